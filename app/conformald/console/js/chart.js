// The p-value curve, the two sets and the knots, over one axis of candidate targets.

import { byId } from "./dom.js";
import { curveLane, knotLane, setLane, shading } from "./lanes.js";
import { counted, placeFor, rounded } from "./numbers.js";
import { CHARACTER, clipped, evenTicks, label, line, picture, plotter } from "./plot.js";
import { ends, finiteEnds, hasPlainScale, knotsOf } from "./spans.js";

const LEFT = 56;
const RIGHT = 12;
const NARROW = 500;
const MOST_KNOTS = 400;

function ticks(x, [from, to]) {
  const longest = Math.max(...[from, to].map((end) => rounded(end, placeFor(x.size, 2)).length));
  const rough = (x.size * (CHARACTER * longest + (x.right > NARROW ? 48 : 8))) / (x.right - x.left);
  return evenTicks([from, to], rough).map(({ value, text }) => ({ at: x.at(value), text }));
}

function axis(x, y, range, target) {
  const fitting = ticks(x, range).filter(
    ({ at, text }) => at + (text.length * CHARACTER) / 2 <= x.right + RIGHT,
  );
  return [
    line(x.left, y, x.right, y, "axis"),
    ...fitting.flatMap(({ at, text }) => [
      line(at, y, at, y + 5, "axis"),
      label(at, y + 19, text, "middle tick"),
    ]),
    label((x.left + x.right) / 2, y + 38, clipped(target, x.right - x.left - 30), "middle strong"),
  ];
}

function beyond({ lower = null, upper = null } = {}) {
  return [
    lower !== null && { lower: null, upper: lower },
    upper !== null && { lower: upper, upper: null },
  ].filter(Boolean);
}

function caption(question, answer, view, knots, drawn) {
  const [from, to] = view.range;
  const { encloses, searched } = answer.certificate;
  const isOutside = (z) => z < from || z > to;
  const sentences = [
    encloses === "unproven" &&
      "Without a proof there is no curve and no inner or outer set, only an approximate one.",
    view.points &&
      `The higher the curve, the more plausible the value. The set is where it is above α. Its bounds are proven at ${view.points.length} points, which the line joins.`,
    answer.intervals.flatMap(ends).some(isOutside) && "The set goes on beyond the chart.",
    finiteEnds([searched]).some((z) => !isOutside(z)) && "The grey area was not searched.",
    question.bounds && "The bounds rule out the tinted area beyond them.",
    drawn.length < knots.length && `${drawn.length} of ${counted(knots.length, "knot")} are drawn.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

function draw(width, model, question, answer, view) {
  const [from, to] = view.range;
  const x = { left: LEFT, right: width - RIGHT, size: to - from };
  x.at = (z) => x.left + ((z - from) / x.size) * (x.right - x.left);

  const curve = { top: 26, bottom: width < NARROW ? 170 : 250 };
  const gaps = { top: curve.bottom + 78, bottom: curve.bottom + 122 };
  const hasKnots = hasPlainScale(model);
  const axisAt = hasKnots ? gaps.bottom + 12 : curve.bottom + 66;
  const knots = hasKnots ? knotsOf(model, answer) : [];
  const visible = knots.filter(({ z }) => from <= z && z <= to);
  const drawn = visible.filter((_, index) => index % Math.ceil(visible.length / MOST_KNOTS) === 0);
  const whole = { top: curve.top, bottom: axisAt };
  const isProven = answer.certificate.encloses !== "unproven";
  byId("chart-caption").textContent = caption(question, answer, view, knots, drawn);
  byId("knot-key").hidden = !hasKnots;
  return picture(
    width,
    axisAt + 44,
    `The p-value and the sets along ${model.target}`,
    shading(x, whole, beyond(answer.certificate.searched), "unsearched"),
    shading(x, whole, beyond(question.bounds), "ruled-out"),
    curveLane(x, curve, answer, view.points ?? []),
    setLane(x, curve.bottom + 18, isProven ? "outer" : "rough", answer.intervals, "outer"),
    setLane(x, curve.bottom + 40, "inner", answer.certificate.inner, "inner"),
    hasKnots && knotLane(x, gaps, drawn),
    axis(x, axisAt, view.range, model.target),
  );
}

export const showChart = plotter(byId("chart"), draw);
