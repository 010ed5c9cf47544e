// Coverage and length on held-out rows, against split conformal.

import { Activity } from "./activity.js";
import { modelRoute, send } from "./api.js";
import { level } from "./claims.js";
import { byId, html, table } from "./dom.js";
import { warningMessages } from "./messages.js";
import { counted, percent, significant } from "./numbers.js";
import { currentAlpha } from "./question.js";

const NAMES = { full: "Full conformal", split: "Split conformal", oracle: "Oracle" };

const activity = new Activity(byId("compare-activity"));
let model = null;

function row(result, longest) {
  const { method, coverage, coverage_interval: interval, mean_length: length, n_unbounded } = result;
  const bar =
    length !== null && html("meter", { class: method, max: longest, value: length, "aria-hidden": true });
  return [
    NAMES[method],
    [
      percent(coverage),
      html("span", { class: "hint" }, ` (${percent(interval.lower, 2)} to ${percent(interval.upper, 2)})`),
    ],
    [bar, length === null ? `∞ (${n_unbounded} unbounded)` : significant(length, 4)],
    `${significant(1000 * result.seconds_per_row, 2)} ms`,
  ];
}

function conclusion(results) {
  const [full, split] = ["full", "split"].map(
    (name) => results.find(({ method }) => method === name).mean_length,
  );
  if (full === null || !split) return "The lengths cannot be compared on this draw of rows.";
  const change = Math.round(100 * (full / split - 1));
  const verdict = change ? `${Math.abs(change)}% ${change < 0 ? "shorter" : "longer"} than` : "as long as";
  return `On this draw of rows, full conformal's sets are ${verdict} split conformal's.`;
}

async function compare(run) {
  const body = { alphas: [currentAlpha()] };
  const { results, n_train, n_test, warnings } = await send(
    run,
    "POST",
    modelRoute(model.name, "evaluate"),
    body,
  );
  const longest = Math.max(...results.map((result) => result.mean_length ?? 0));
  const { alpha } = results[0];
  const figures = table(
    ["Method", "Coverage (95% interval)", "Mean length", "Time a row"],
    results.map((result) => row(result, longest)),
    `Aiming at ${level(alpha)} (α = ${alpha}): fitted on ${counted(n_train, "row")}, tested on ${n_test}`,
  );
  byId("comparison").replaceChildren(
    html("p", {}, conclusion(results)),
    html(
      "div",
      { class: "scroll", tabindex: 0, role: "region", "aria-label": "Coverage and length" },
      figures,
    ),
    ...warningMessages(warnings),
  );
}

export function resetComparison(description) {
  model = description;
  activity.stop();
  byId("comparison").replaceChildren();
}

byId("compare").addEventListener("click", () => {
  resetComparison(model);
  activity.run("Fitting and testing each method…", compare);
});
