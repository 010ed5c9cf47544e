// From a file of rows to a CSV of their sets.

import { Activity } from "./activity.js";
import { modelRoute, sendForFile } from "./api.js";
import { level } from "./claims.js";
import { button, byId, html } from "./dom.js";
import { message } from "./messages.js";
import { counted } from "./numbers.js";
import { watchPicker } from "./picking.js";
import { currentQuestion } from "./question.js";
import { suggestionsIn } from "./reading.js";

let model = null;
let chosen = null; // the file, and the reading options that it has needed
let address = null;

const remedies = (text) =>
  suggestionsIn(text).map(({ name, value, title }) =>
    button(title, () => predict(chosen.file, { ...chosen.reading, [name]: value })),
  );

const activity = new Activity(byId("queries-activity"), { remedies });

function clear() {
  if (address) URL.revokeObjectURL(address);
  byId("queries-result").replaceChildren();
}

function offer(file, sets, { rows, warnings }, { alpha, side }) {
  const name = `${file.name.replace(/\.\w+$/, "")}-sets.csv`;
  const kind = side ? `${side} limit` : "set";
  const warning = ({ message: text, first_row, n_rows }) =>
    message(
      "warning",
      first_row === null ? text : `In ${counted(n_rows, "row")}, first in row ${first_row + 1}: ${text}`,
    );
  address = URL.createObjectURL(sets);
  byId("queries-result").replaceChildren(
    html(
      "p",
      { class: "notes" },
      html("a", { class: "download", href: address, download: name }, `Download ${name}`),
      `${counted(rows, "row")}, each with its ${level(alpha)} ${kind}.`,
    ),
    ...warnings.map(warning),
  );
}

function predict(file, reading = {}) {
  chosen = { file, reading };
  clear();
  activity.run("Predicting each row…", async (run) => {
    const question = currentQuestion();
    const { alpha, side, method, epsilon, adapt, bounds } = question;
    const options = { side, method, epsilon, adapt, lower_bound: bounds?.lower, upper_bound: bounds?.upper };
    const given = Object.entries({ ...options, ...reading }).filter(([, value]) => (value ?? null) !== null);
    const query = new URLSearchParams([["alpha", alpha], ...given]);
    const { sets, summary } = await sendForFile(
      run,
      `${modelRoute(model.name, "predict-file")}?${query}`,
      file,
    );
    offer(file, sets, summary, question);
  });
}

export function resetQueryFile(description) {
  model = description;
  activity.stop();
  clear();
}

watchPicker(byId("queries"), byId("queries-card"), predict);
