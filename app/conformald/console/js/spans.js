// Intervals as the service sends them, where a null end is infinite.

import { DOWN, UP, placeFor, rounded } from "./numbers.js";

export const ends = ({ lower, upper }) => [lower ?? -Infinity, upper ?? Infinity];

export const finiteEnds = (spans) => spans.flatMap(ends).filter(Number.isFinite);

export const totalLength = (spans) =>
  spans.map(ends).reduce((sum, [lower, upper]) => sum + (upper - lower), 0);

/** The power of ten to which an answer is printed: four digits of its reach from the prediction. */
export function placeOf({ intervals, prediction }) {
  const reaches = finiteEnds(intervals).map((end) => Math.abs(end - prediction));
  const nearest = reaches
    .filter(Boolean)
    .sort((a, b) => a - b)
    .slice(0, 2);
  return placeFor(2 * nearest.at(-1) || prediction, 4);
}

function inWords(lower, upper, [from, to]) {
  if (lower === -Infinity) return upper === Infinity ? "any value" : `${to} or less`;
  return upper === Infinity ? `${from} or more` : `${from} to ${to}`;
}

/** A set's pieces in words, rounded so that they only grow. A hole too small to print is closed. */
export function outerTexts(spans, place) {
  const pieces = [];
  for (const [lower, upper] of spans.map(ends)) {
    if (pieces.length && lower - pieces.at(-1)[1] < 2 * 10 ** place) pieces.at(-1)[1] = upper;
    else pieces.push([lower, upper]);
  }
  return pieces.map(([lower, upper]) =>
    inWords(lower, upper, [rounded(lower, place, DOWN), rounded(upper, place, UP)]),
  );
}

/** A span in words, rounded so that it only shrinks. One too short for that is given in full. */
export function innerText(span, place) {
  const [lower, upper] = ends(span);
  if (upper - lower < 2 * 10 ** place) return inWords(lower, upper, [lower, upper]);
  return inWords(lower, upper, [rounded(lower, place, UP), rounded(upper, place, DOWN)]);
}

/** The level that the set is for, which `adapt` moves away from the one that was asked for. */
export const alphaUsed = (answer) => answer.effective_alpha ?? answer.alpha;

/** False if the model fits each row on a scale of its own, or on a learnt one. Its knots are on that scale. */
export const hasPlainScale = ({ learnt, offset, noise_column }) =>
  !learnt && (offset ?? noise_column ?? null) === null;

/** The knots, in the target's own units if the scale is plain: a model of logarithms reports logarithms. */
export function knotsOf(model, { certificate }) {
  const inUnits = model.target_transform === "log" && hasPlainScale(model) ? Math.exp : (z) => z;
  return (certificate.path?.knots ?? []).map(({ z, gap }) => ({ z: inUnits(z), gap }));
}
