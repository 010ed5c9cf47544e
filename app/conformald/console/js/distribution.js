// Quantiles of the row's target, and the chance that it passes a value.

import { Activity, pause } from "./activity.js";
import { modelRoute, send } from "./api.js";
import { byId, figures, onSubmit } from "./dom.js";
import { warningMessages } from "./messages.js";
import { DOWN, UP, percent, placeFor, rounded, typedNumber } from "./numbers.js";
import { ends, placeOf } from "./spans.js";

const activity = new Activity(byId("distribution-activity"));
let subject = null; // the model, question and answer that the card goes with
let shown = null; // what the figures on the card were asked with

const range = (from, to) => (from === to ? from : `${from} to ${to}`);

/** Rounded outwards to a tenth of a percent. */
function chanceOver({ lower, upper }) {
  const over = (atMost, direction) => `${rounded(Number((100 - 100 * atMost).toFixed(9)), -1, direction)}%`;
  return range(over(upper, DOWN), over(lower, UP));
}

function show({ quantiles, probabilities: [probability], warnings }, answer) {
  const place = placeOf(answer) + 1;
  const quantile = (limits) => [
    `${percent(limits.level)} chance of at most`,
    range(...ends(limits).map((end) => rounded(end, place))),
  ];
  byId("quantiles").replaceChildren(...figures(Object.fromEntries(quantiles.map(quantile))));
  const own = warnings.filter(({ code }) => !answer.warnings.some((given) => given.code === code));
  byId("distribution-warnings").replaceChildren(...warningMessages(own));
  byId("chance").textContent = probability ? chanceOver(probability) : "";
  byId("distribution").classList.remove("stale");
}

function clear() {
  shown = null;
  for (const id of ["quantiles", "chance", "distribution-warnings"]) byId(id).replaceChildren();
  byId("distribution").classList.remove("stale");
}

function ask(delay) {
  if (!subject) return;
  const { model, question, answer } = subject;
  const threshold = typedNumber(byId("threshold").value);
  const body = { x: question.x, bounds: question.bounds, thresholds: threshold === null ? [] : [threshold] };
  const asked = JSON.stringify([answer.version, body]);
  if (asked === shown) return; // α and the side change nothing here
  shown = null;
  byId("distribution").classList.add("stale");
  const work = async (run) => {
    await pause(run, delay);
    show(await send(run, "POST", modelRoute(model.name, "distribution"), body), answer);
    shown = asked;
  };
  activity.run("Finding quantiles…", work, clear);
}

/** A round value in the upper part of the set, so that the card opens with an example. */
function exampleThreshold({ prediction, upper }) {
  if (upper === null || upper <= prediction) return "";
  const text = rounded((prediction + upper) / 2, placeFor((upper - prediction) / 2, 1));
  return text.replaceAll(",", "").replace("−", "-");
}

export function showDistribution(model, question, answer) {
  if (!subject) byId("threshold").value = exampleThreshold(answer);
  subject = { model, question, answer };
  byId("threshold-target").textContent = model.target;
  // Without a proof, the bounds on a probability are 0 and 1.
  byId("distribution").hidden = answer.certificate.encloses === "unproven";
  if (!byId("distribution").hidden) ask(0);
}

export function resetDistribution() {
  subject = null;
  activity.stop();
  clear();
}

byId("threshold").addEventListener("input", () => ask(300));
onSubmit(byId("threshold-form"), () => ask(0));
