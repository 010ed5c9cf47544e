// Testing the model on held-out rows, beside other methods.

import { Activity } from "./activity.js";
import { modelRoute, sendLong } from "./api.js";
import { level } from "./claims.js";
import { byId, html, scrolling, table } from "./dom.js";
import { coverageCell, plotHeldOut, showSlices } from "./held-out.js";
import { warningMessages } from "./messages.js";
import { counted, percent, significant } from "./numbers.js";
import { currentAlpha } from "./question.js";

const NAMES = { full: "This model", linear: "Linear model", split: "Split conformal", oracle: "Oracle" };
// The service's own words for these name fields that the page does not have.
const WARNINGS = {
  few_test_rows: "With so few held-out rows the coverage is rough. Go by its 95% interval.",
  unbounded_sets: "Some sets are unbounded, mostly for want of rows. Try a larger miss rate.",
};

const activity = new Activity(byId("evaluation-activity"));
let model = null;

function row(result, longest) {
  const { method, mean_length: length, n_unbounded, interval_score } = result;
  const bar =
    length !== null && html("meter", { class: method, max: longest, value: length, "aria-hidden": true });
  return [
    NAMES[method],
    coverageCell(result),
    [bar, length === null ? `∞ (${n_unbounded} unbounded)` : significant(length, 4)],
    interval_score === null ? "none" : significant(interval_score, 4),
  ];
}

function lengthAgainst(own, { method, mean_length: length }) {
  if (own === null || !length) return null;
  const change = Math.round(100 * (own / length - 1));
  const verdict = change ? `${Math.abs(change)}% ${change < 0 ? "shorter" : "longer"} than` : "as long as";
  return `${verdict} ${method === "split" ? "split conformal" : "the linear model"}'s`;
}

function showMethods(results) {
  const [own, ...others] = Object.keys(NAMES).flatMap((name) =>
    results.filter(({ method }) => method === name),
  );
  const longest = Math.max(...results.map((result) => result.mean_length ?? 0));
  const lengths = others
    .filter(({ method }) => method !== "oracle")
    .map((other) => lengthAgainst(own.mean_length, other))
    .filter(Boolean);
  const conclusion = lengths.length
    ? `On these rows, this model's sets are ${lengths.join(", and ")}.`
    : "The lengths cannot be compared on these rows.";
  const rows = [own, ...others].map((result) => row(result, longest));
  byId("comparison").replaceChildren(
    html("p", {}, conclusion),
    scrolling("Methods", table(["Method", "Coverage (95% interval)", "Mean length", "Score"], rows)),
  );
}

async function evaluate(run) {
  const found = await sendLong(run, "POST", modelRoute(model.name, "evaluate"), { alphas: [currentAlpha()] });
  const {
    alpha,
    coverage,
    coverage_interval: interval,
  } = found.results.find(({ method }) => method === "full");
  const remark = coverage < 1 - alpha && (interval.upper < 1 - alpha ? "more than" : "within");
  byId("tested").replaceChildren(
    html(
      "strong",
      {},
      `${percent(coverage)} of ${counted(found.n_test, "held-out target")} fell in their sets.`,
    ),
    ` The aim is ${level(alpha)}${remark ? `, and the shortfall is ${remark} the usual sampling error` : ""}.`,
  );
  const warnings = found.warnings.map(({ code, message }) => ({ code, message: WARNINGS[code] ?? message }));
  byId("evaluation-warnings").replaceChildren(...warningMessages(warnings));
  byId("evaluation").hidden = false;
  plotHeldOut(model.target, found.held_out);
  showSlices(model, found.slices);
  showMethods(found.results);
}

export function resetEvaluation(description) {
  model = description;
  activity.stop();
  byId("evaluation").hidden = true;
}

byId("evaluate").addEventListener("click", () => {
  resetEvaluation(model);
  activity.run("Fitting again without some rows…", evaluate);
});
