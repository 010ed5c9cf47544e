// Choosing a model or a file, and showing the part of the page that goes with it.

import { Activity } from "./activity.js";
import { answerFor, stopAnswering } from "./answer.js";
import { modelRoute, send } from "./api.js";
import { byId, setOptions } from "./dom.js";
import { resetEvaluation } from "./evaluation.js";
import { setUpKey } from "./key.js";
import { resetQueryFile } from "./query-file.js";
import { setUpUpload, stopFitting } from "./upload.js";

const loading = new Activity(byId("model-activity"));

/** `page` is "welcome", "upload" or "model". Work for the page that is left stops. */
function showPage(page) {
  byId("welcome").hidden = page !== "welcome";
  byId("upload").hidden = page !== "upload";
  for (const id of ["answer", "question", "results"]) byId(id).hidden = page !== "model";
  byId("page").dataset.page = page;
  byId("back-to-file").hidden = page === "upload" || !byId("back-to-file").textContent;
  if (page !== "model") {
    byId("models").value = byId("model-facts").textContent = "";
    stopAnswering();
    resetEvaluation(null);
    resetQueryFile(null);
  }
}

function showModel(model) {
  const { name } = model;
  showPage("model");
  byId("models").value = name;
  history.replaceState(null, "", `?${new URLSearchParams({ model: name })}`);
  resetEvaluation(model);
  resetQueryFile(model);
  answerFor(model);
}

async function listModels(run) {
  const names = (await send(run, "GET", "models")).models.map(({ name }) => name);
  const prompt = ["", names.length ? "Choose a model" : "No models yet"];
  setOptions(byId("models"), [prompt, ...names.map((name) => [name, name])]).options[0].disabled = true;
  return names;
}

async function openModel(run, name) {
  const model = await send(run, "GET", modelRoute(name));
  if (byId("upload").hidden) showModel(model); // a file may have been dropped meanwhile
}

function showWelcome() {
  if (byId("upload").hidden) showPage("welcome");
}

const load = (work) => loading.run("Loading…", work, showWelcome);

function start() {
  load(async (run) => {
    const names = await listModels(run);
    const name = new URLSearchParams(location.search).get("model") || names[0];
    if (name) await openModel(run, name);
    else showWelcome();
  });
}

byId("models").addEventListener("change", ({ target: { value } }) => {
  stopFitting();
  byId("upload").hidden = true;
  load((run) => openModel(run, value));
});

setUpKey(Activity.retryWithNewKey);
setUpUpload(
  () => {
    showPage("upload");
    byId("file-name").focus();
  },
  async (run, model) => {
    await listModels(run);
    showModel(model);
    byId("answer").focus();
  },
);
start();
