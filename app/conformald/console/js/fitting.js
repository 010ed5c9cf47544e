// The form that turns a previewed file into a dataset and a model of the same name.

import { modelRoute, send } from "./api.js";
import { byId, setOptions } from "./dom.js";
import { readingQuery } from "./reading.js";

const LONGEST_STEM = 80;

let taken = new Set();

function warnIfTaken() {
  const isTaken = taken.has(byId("model-name").value);
  byId("replacing").hidden = !isTaken;
  byId("fit-button").textContent = isTaken ? "Replace and fit" : "Fit";
}

/** A valid name after the file's that replaces nothing. */
function freeName(fileName) {
  const words = fileName
    .replace(/\.\w+$/, "")
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .match(/[a-z0-9]+/gi);
  const stem = (words ?? ["model"]).join("-").toLowerCase().slice(0, LONGEST_STEM);
  let name = stem;
  for (let number = 2; taken.has(name); number++) name = `${stem}-${number}`;
  return name;
}

/** Offer a preview's columns, keeping what was chosen for an earlier reading of the same file. */
export async function prepareFit(run, file, { columns }) {
  const [{ datasets }, { models }] = await Promise.all(
    ["datasets", "models"].map((route) => send(run, "GET", route)),
  );
  taken = new Set([...datasets, ...models].map(({ name }) => name));
  byId("model-name").value ||= freeName(file.name);
  warnIfTaken();

  const named = (...types) =>
    columns.filter(({ type }) => types.includes(type)).map(({ name }) => [name, name]);
  const targets = [...named("boolean"), ...named("number")];
  const chosen = targets.find(([name]) => name === byId("target").value) ?? targets.at(-1);
  setOptions(byId("target"), chosen ? targets : [["", "(no column of numbers)"]], chosen?.[0]);
  setOptions(
    byId("group-by"),
    [["", "(no groups)"], ...named("category", "boolean")],
    byId("group-by").value,
  );
}

export function resetFit() {
  byId("fit").reset();
  for (const id of ["target", "group-by"]) byId(id).replaceChildren();
}

/** Returns the descriptions of the model and of its dataset. */
export async function fit(run, file) {
  const name = byId("model-name").value;
  const query = readingQuery();
  query.set("target", byId("target").value);
  const settings = {
    dataset: name,
    loss: { kind: byId("loss").value },
    penalty: { kind: byId("penalty").value },
    target_transform: byId("transform").value,
    group_by: byId("group-by").value || null,
  };
  const dataset = await send(run, "PUT", `datasets/${name}/file?${query}`, file);
  run.say("Tuning and fitting…");
  const model = await send(run, "PUT", modelRoute(name), settings);
  taken.add(name);
  warnIfTaken();
  return { model, dataset };
}

byId("model-name").addEventListener("input", warnIfTaken);
