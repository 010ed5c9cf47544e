// The form that turns a previewed file into a dataset and a model of the same name.

import { modelRoute, send, sendLong } from "./api.js";
import { byId, setOptions } from "./dom.js";
import { readingQuery } from "./reading.js";

const LONGEST_STEM = 80;
const TARGET_NAMES = /^(target|label|outcome|response|(sale_?)?price)$/i;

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

/** The name of the only column that could be meant, if there is one. A wrong guess would go unnoticed. */
function likelyTarget(columns) {
  const numbers = columns
    .filter(({ type, left_out }) => type === "number" && !left_out)
    .map(({ name }) => name);
  const isCoordinate = numbers.some((name) => /^[xz]$/i.test(name)); // then y is one too
  const named = numbers.filter((name) => TARGET_NAMES.test(name) || (/^y$/i.test(name) && !isCoordinate));
  return [named, numbers].find((names) => names.length === 1)?.[0];
}

/** Leave only the options that go with the kind of model. */
function followPreset() {
  const isAuto = byId("preset").value === "auto";
  byId("penalty").disabled = isAuto;
  if (isAuto) byId("penalty").value = "ridge";
  if (byId("transform").value !== "log") byId("transform").value = isAuto ? "auto" : "none";
}

function offerGroups() {
  for (const option of byId("group-by").options) {
    option.disabled = option.index > 0 && option.value === byId("target").value;
    if (option.disabled && option.selected) byId("group-by").value = "";
  }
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
  const targets = named("number", "boolean");
  const prompt = ["", targets.length ? "Choose a column" : "(no column of numbers)"];
  setOptions(byId("target"), [prompt, ...targets], byId("target").value || likelyTarget(columns));
  setOptions(
    byId("group-by"),
    [["", "(no groups)"], ...named("category", "boolean")],
    byId("group-by").value,
  );
  offerGroups();
}

export function resetFit() {
  byId("fit").reset();
  followPreset();
  for (const id of ["target", "group-by"]) byId(id).replaceChildren();
}

/** Returns the descriptions of the model and of its dataset. */
export async function fit(run, file) {
  const name = byId("model-name").value;
  const query = readingQuery();
  query.set("target", byId("target").value);
  const settings = {
    dataset: name,
    preset: byId("preset").value,
    loss: { kind: byId("loss").value },
    penalty: { kind: byId("penalty").value },
    target_transform: byId("transform").value,
    group_by: byId("group-by").value || null,
  };
  const dataset = await send(run, "PUT", `datasets/${name}/file?${query}`, file);
  run.say("Fitting…");
  const model = await sendLong(run, "PUT", modelRoute(name), settings);
  taken.add(name);
  warnIfTaken();
  return { model, dataset };
}

byId("model-name").addEventListener("input", warnIfTaken);
byId("preset").addEventListener("change", followPreset);
byId("target").addEventListener("change", offerGroups);
