// Choosing the stretch of the target's axis to show, and fetching the p-values along it.

import { modelRoute, send } from "./api.js";
import { ends, finiteEnds, totalLength } from "./spans.js";

const MARGIN = 0.45; // on each side, as a share of what must be shown
const FARTHEST = 12; // in lengths of the main piece; a piece further off would squash it to nothing
const LARGE_MODEL_CELLS = 1e6;

/** The length of the piece around the prediction, if that is of use as a scale. */
function mainLength({ intervals, prediction }) {
  const main = intervals.filter((span) => ends(span)[0] <= prediction && prediction <= ends(span)[1]);
  const length = totalLength(main);
  return length > 1e-9 * Math.abs(prediction) && length < Infinity ? length : null;
}

/** A set that is empty, unbounded or cut short has no scale of its own, so the 50% set lends one. */
async function scaleOf(run, model, question, answer) {
  const own = question.bounds ? null : mainLength(answer);
  if (own) return own;
  const half = await send(run, "POST", modelRoute(model.name, "predict"), { x: question.x, alpha: 0.5 });
  return 2.5 * mainLength(half) || Math.abs(answer.prediction) || 1;
}

function mustShow({ intervals, prediction }, scale) {
  const near = finiteEnds(intervals).filter((end) => Math.abs(end - prediction) <= FARTHEST * scale);
  const points = [prediction, ...near];
  const [lower, upper] = [Math.min(...points), Math.max(...points)];
  const lacking = Math.max(0, scale - (upper - lower)) / 2;
  return [lower - lacking, upper + lacking];
}

/**
 * The axis for an answer: its `range`, and a `subject` that names what the curve along it depends on.
 * The `previous` view stays while the set fits it, so that moving α moves the set and not the axis.
 */
export async function viewFor(run, model, question, answer, previous) {
  const subject = JSON.stringify([model.name, answer.version, question.x, question.side]);
  const [lower, upper] = mustShow(answer, await scaleOf(run, model, question, answer));
  const floor = model.target_transform === "log" ? 0 : -Infinity;
  if (previous?.subject === subject) {
    const [from, to] = previous.range;
    if (from <= Math.max(lower, floor) && upper < to && upper - lower > (to - from) / 8) return previous;
  }
  const margin = MARGIN * (upper - lower);
  return { subject, range: [Math.max(lower - margin, floor), upper + margin], points: null };
}

/** Each candidate costs a refit, so large models get fewer. */
export async function fetchCurve(run, model, { x, side }, { prediction }, [from, to]) {
  const steps = model.n_rows * model.features.length > LARGE_MODEL_CELLS ? 30 : 120;
  const even = Array.from({ length: steps + 1 }, (_, step) => from + ((to - from) * step) / steps);
  const candidates = [...even, prediction].filter((z) => z > 0 || model.target_transform !== "log");
  const body = { x, side, candidates: candidates.sort((a, b) => a - b) };
  return (await send(run, "POST", modelRoute(model.name, "p-values"), body)).p_values;
}
