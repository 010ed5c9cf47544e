// The p-value curve, the two sets and the knots, over one axis of candidate targets.

import { byId, svg } from "./dom.js";
import { curveLane, knotLane, label, line, setLane, shading } from "./lanes.js";
import { counted, placeFor, rounded } from "./numbers.js";
import { ends, finiteEnds, knotsOf } from "./spans.js";

const LEFT = 56;
const RIGHT = 12;
const NARROW = 500;
const MOST_KNOTS = 400;
const CHARACTER = 7; // pixels, roughly

let shown = null;

function ticks(x, [from, to]) {
  const longest = Math.max(...[from, to].map((end) => rounded(end, placeFor(x.size, 2)).length));
  const rough = (x.size * (CHARACTER * longest + (x.right > NARROW ? 48 : 8))) / (x.right - x.left);
  const place = placeFor(rough, 1);
  const step = [1, 2, 5, 10].map((factor) => factor * 10 ** place).find((size) => size >= rough);
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step).map(
    (z) => ({
      at: x.at(z),
      text: rounded(z, place),
    }),
  );
}

function axis(x, y, range, target) {
  const room = Math.floor((x.right - x.left) / CHARACTER) - 4;
  const fitting = ticks(x, range).filter(
    ({ at, text }) => at + (text.length * CHARACTER) / 2 <= x.right + RIGHT,
  );
  return [
    line(x.left, y, x.right, y, "axis"),
    ...fitting.flatMap(({ at, text }) => [
      line(at, y, at, y + 5, "axis"),
      label(at, y + 19, text, "middle tick"),
    ]),
    label(
      (x.left + x.right) / 2,
      y + 38,
      target.length > room ? `${target.slice(0, room)}…` : target,
      "middle strong",
    ),
  ];
}

function beyond({ lower = null, upper = null } = {}) {
  return [
    lower !== null && { lower: null, upper: lower },
    upper !== null && { lower: upper, upper: null },
  ].filter(Boolean);
}

function caption({ question, answer, view }, knots, drawn) {
  const [from, to] = view.range;
  const { encloses, searched } = answer.certificate;
  const isOutside = (z) => z < from || z > to;
  const sentences = [
    encloses === "unproven" &&
      "Without a proof there is no curve and no inner or outer set, only an approximate one.",
    view.points &&
      `The set is where the p-value is above α. The p-value's bounds are proven at ${view.points.length} points, which the line joins.`,
    answer.intervals.flatMap(ends).some(isOutside) && "The set goes on beyond the chart.",
    finiteEnds([searched]).some((z) => !isOutside(z)) && "The grey area was not searched.",
    question.bounds && "Your bounds rule out the tinted area beyond them.",
    drawn.length < knots.length && `${drawn.length} of ${counted(knots.length, "knot")} are drawn.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

function draw() {
  const width = byId("chart").clientWidth;
  if (!shown || width <= LEFT + RIGHT) return;
  const { model, question, answer, view } = shown;
  const [from, to] = view.range;
  const x = { left: LEFT, right: width - RIGHT, size: to - from };
  x.at = (z) => x.left + ((z - from) / x.size) * (x.right - x.left);

  const curve = { top: 26, bottom: width < NARROW ? 190 : 322 };
  const gaps = { top: curve.bottom + 78, bottom: curve.bottom + 122 };
  const [axisAt, height] = [gaps.bottom + 12, gaps.bottom + 56];
  const knots = knotsOf(model, answer);
  const visible = knots.filter(({ z }) => from <= z && z <= to);
  const drawn = visible.filter((_, index) => index % Math.ceil(visible.length / MOST_KNOTS) === 0);
  const whole = { top: curve.top, bottom: axisAt };
  const isProven = answer.certificate.encloses !== "unproven";
  byId("chart").replaceChildren(
    svg(
      "svg",
      {
        viewBox: `0 0 ${width} ${height}`,
        height,
        role: "img",
        "aria-label": `The p-value and the sets along ${model.target}`,
      },
      shading(x, whole, beyond(answer.certificate.searched), "unsearched"),
      shading(x, whole, beyond(question.bounds), "ruled-out"),
      curveLane(x, curve, answer, view.points ?? []),
      setLane(x, curve.bottom + 18, isProven ? "outer" : "rough", answer.intervals, "outer"),
      setLane(x, curve.bottom + 40, "inner", answer.certificate.inner, "inner"),
      knotLane(x, gaps, drawn),
      axis(x, axisAt, view.range, model.target),
    ),
  );
  byId("chart-caption").textContent = caption(shown, knots, drawn);
}

export function showChart(model, question, answer, view) {
  shown = { model, question, answer, view };
  draw();
}

// Drawn at its real size rather than scaled, so that its text stays readable on a narrow screen.
// Drawing changes the height, which an observer may not do within its own frame.
new ResizeObserver(() => requestAnimationFrame(draw)).observe(byId("chart"));
