// What an answer proves and what it does not, in plain words.

import { UP, percent, significant } from "./numbers.js";
import { alphaUsed, innerText, placeOf, totalLength } from "./spans.js";

const MOST_PIECES = 4;

/** The first few pieces of a set in words. */
export function piecesText(pieces) {
  const rest = pieces.length - MOST_PIECES;
  return [...pieces.slice(0, MOST_PIECES), ...(rest > 0 ? [`${rest} more, not listed`] : [])].join("; ");
}

export const level = (alpha) => percent(1 - alpha, 12);

function enclosure(answer, question, proven, open) {
  const { encloses, searched, inner, slack } = answer.certificate;
  const place = placeOf(answer);
  const within = question.bounds ? " within your bounds" : "";
  if (encloses === "everywhere") {
    proven.push(
      answer.empty
        ? `No value${within} is in the exact full conformal set.`
        : `The answer contains every value of the exact full conformal set${within}.`,
    );
  } else {
    const range = innerText(searched, place);
    proven.push(
      `Among the values searched (${range}), the answer contains all of the exact full conformal set.`,
    );
    open.push(
      "Nothing is proven beyond the values searched. The exact set may have more there, which can cost coverage.",
    );
  }
  if (inner.length) {
    proven.push(
      `These values are all in the exact set: ${piecesText(inner.map((span) => innerText(span, place)))}.`,
    );
  }
  if (slack === null) {
    open.push("An unbounded stretch of the answer is undecided, and is included to be safe.");
  } else if (slack > 0) {
    const share = slack / totalLength(answer.intervals);
    const amount =
      share > 0 ? `${significant(100 * share, 2, UP)}%` : `A length of ${significant(slack, 2, UP)}`;
    open.push(
      `${share > 0 && share < 1e-5 ? "Under 0.001%" : amount} of the answer is undecided, and is included to be safe.`,
    );
  }
}

function coverage(model, answer, question, proven, open) {
  const rows = `${level(answer.alpha)} of new rows${model.group_by === null ? "" : ` in each group of ${model.group_by}`}`;
  if (question.adapt) {
    open.push(
      `The set is for α = ${significant(alphaUsed(answer), 3)}, adapted from the misses so far. That aims at ${level(answer.alpha)} in the long run, over rows that are each observed in turn, and at nothing over a short stretch.`,
    );
  } else if (model.guarantee === "finite_sample") {
    proven.push(
      `The exact set holds the true ${model.target} for at least ${rows}, if they are exchangeable with the training rows.`,
    );
  } else {
    open.push(`Coverage of ${rows} is only approximate, because the ranked rows also tuned the model.`);
  }
  if (question.bounds)
    open.push(`The bounds are taken on trust: a true ${model.target} beyond them is always missed.`);
  open.push("Coverage is an average over rows and training sets, not a promise about this row.");
  if (!question.adapt)
    open.push(
      "Exchangeability is assumed: new rows are like the old. It fails for time series and for data that drift.",
    );
}

/** A verdict of a few words with its tone, and the sentences on either side of the proof. */
export function claimsOf(model, question, answer) {
  const { encloses } = answer.certificate;
  const proven = [];
  const open = [];
  if (encloses === "unproven") {
    proven.push("Only the duality gap of each refit. For this model a small gap says nothing about the set.");
    open.push("The answer is approximate: it may miss part of the exact full conformal set.");
    open.push(`Its coverage may therefore fall short of ${level(answer.alpha)}.`);
    return { verdict: "Not proven", tone: "bad", proven, open };
  }
  enclosure(answer, question, proven, open);
  coverage(model, answer, question, proven, open);
  if (encloses !== "everywhere") return { verdict: "Proven where searched", tone: "partial", proven, open };
  if (model.guarantee !== "finite_sample")
    return { verdict: "Proven set, approximate coverage", tone: "partial", proven, open };
  if (model.drift?.alarm)
    return { verdict: "Proven set, but the data have drifted", tone: "partial", proven, open };
  if (answer.warnings.some(({ code }) => code === "far_query"))
    return { verdict: "Proven set, but an unusual row", tone: "partial", proven, open };
  return { verdict: "Proven to contain the exact set", tone: "good", proven, open };
}
