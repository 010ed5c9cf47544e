// Keeping the answer in step with the question.

import { Activity, pause } from "./activity.js";
import { modelRoute, send } from "./api.js";
import { showChart } from "./chart.js";
import { showCurl } from "./curl.js";
import { fetchCurve, viewFor } from "./curve.js";
import { resetDistribution, showDistribution } from "./distribution.js";
import { byId } from "./dom.js";
import { explainWithRow } from "./faults.js";
import { showOverview } from "./overview.js";
import { currentQuestion, resetQuestion, watchQuestion } from "./question.js";
import { showSummary } from "./summary.js";

const activity = new Activity(byId("answer-activity"), { explain: explainWithRow });
let model = null;
let view = null;

/** "stale" dims an answer to an earlier question, and "none" hides it. */
const setState = (state) => (byId("page").dataset.answer = state);

async function answerQuestion(run, question) {
  const answer = await send(run, "POST", modelRoute(model.name, "predict"), question);
  // What may be claimed depends on the model, which someone may have replaced.
  if (answer.version !== model.version) {
    model = await send(run, "GET", modelRoute(model.name));
    showOverview(model);
  }
  view = await viewFor(run, model, question, answer, view);
  setState("current");
  showSummary(model, question, answer);
  showChart(model, question, answer, view);
  showDistribution(model, question, answer);
  if (view.points || answer.certificate.encloses === "unproven") return;
  run.say("Bounding p-values…");
  view.points = await fetchCurve(run, model, question, answer, view.range);
  showChart(model, question, answer, view);
}

function ask(delay) {
  const state = () => byId("page").dataset.answer;
  const question = currentQuestion();
  if (state() === "current") setState("stale");
  const work = async (run) => {
    showCurl(model, question);
    await pause(run, delay);
    await answerQuestion(run, question);
  };
  activity.run("Proving the set…", work, (reason) => {
    if (state() === "current") return; // the set stays if only its curve fails
    setState("none");
    byId("echo").textContent = reason;
  });
}

export function stopAnswering() {
  activity.stop();
  resetDistribution();
}

export function answerFor(description) {
  [model, view] = [description, null];
  setState("none");
  byId("echo").textContent = "";
  resetDistribution();
  resetQuestion(model);
  showOverview(model);
  ask(0);
}

watchQuestion(ask);
