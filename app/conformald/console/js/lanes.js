// The chart's three lanes. Each gets the shared axis `x` and its own `top` and `bottom`, in pixels.

import { svg } from "./dom.js";
import { gapText, placeFor, rounded, significant, DOWN, UP } from "./numbers.js";
import { gridLine, label, line } from "./plot.js";
import { alphaUsed, ends } from "./spans.js";

const BAR = 14;
const ARROW = 8;

/** The spans that are in view, in pixels, each with whether it runs on past the left and right edges. */
function inView(x, spans) {
  return spans
    .map((span) => ends(span).map(x.at))
    .filter(([left, right]) => right >= x.left && left <= x.right)
    .map(([left, right]) => [
      Math.max(left, x.left),
      Math.min(right, x.right),
      left < x.left,
      right > x.right,
    ]);
}

export function shading(x, { top, bottom }, spans, kind) {
  return inView(x, spans).map(([left, right]) =>
    svg("rect", { x: left, y: top, width: right - left, height: bottom - top, class: kind }),
  );
}

function readout(x, y, points, top) {
  const step = (x.right - x.left) / points.length;
  return points.map(({ z, lower, upper }) => {
    const bounds =
      lower === upper
        ? significant(lower, 3)
        : `${significant(lower, 3, DOWN)} to ${significant(upper, 3, UP)}`;
    return svg(
      "g",
      { class: "sample" },
      svg("rect", { x: x.at(z) - step / 2, y: top, width: step + 1, height: y(0) - top }),
      line(x.at(z), y(lower), x.at(z), y(upper)),
      label(x.right, top - 8, `At ${rounded(z, placeFor(x.size, 4))}, p is ${bounds}`, "end strong"),
    );
  });
}

export function curveLane(x, lane, answer, points) {
  const y = (p) => lane.bottom - p * (lane.bottom - lane.top);
  const alpha = alphaUsed(answer);
  const trace = (bound) => points.map((point) => `${x.at(point.z).toFixed(1)},${y(point[bound]).toFixed(1)}`);
  return [
    ...shading(x, lane, answer.intervals, "wash"),
    ...[0, 0.25, 0.5, 0.75, 1].flatMap((p) => gridLine(x, y(p), String(p))),
    label(0, lane.top - 14, "p-value", "strong"),
    answer.certificate.encloses === "unproven" &&
      label((x.left + x.right) / 2, y(0.6), "No proven p-values", "middle"),
    svg("polygon", { class: "band", points: [...trace("upper"), ...trace("lower").reverse()].join(" ") }),
    ...["lower", "upper"].map((bound) =>
      svg("polyline", { class: `curve ${bound}`, points: trace(bound).join(" ") }),
    ),
    line(x.left, y(alpha), x.right, y(alpha), "alpha-line"),
    label(x.right - 4, y(alpha) - 7, `α = ${significant(alpha, 4)}`, "end alpha-label"),
    ...readout(x, y, points, lane.top),
  ];
}

/** A set as bars. A pointed end runs on past the edge. */
export function setLane(x, top, name, spans, kind) {
  const [middle, bottom] = [top + BAR / 2, top + BAR];
  const bars = inView(x, spans).map(([left, end, runsLeft, runsRight]) => {
    const right = Math.max(end, left + 1.5); // a single point stays visible
    const corners = [
      [left, top],
      [right, top],
      [right + ARROW * runsRight, middle],
      [right, bottom],
      [left, bottom],
      [left - ARROW * runsLeft, middle],
    ];
    return svg("polygon", { class: kind, points: corners.join(" ") });
  });
  return [
    line(x.left, middle, x.right, middle, "rule"),
    label(x.left - 12, middle + 4, name, "end strong"),
    ...bars,
  ];
}

/** Gaps on a logarithmic scale. A gap of exactly 0 lies on the lane's floor. */
export function knotLane(x, { top, bottom }, knots) {
  const powers = knots.filter(({ gap }) => gap > 0).map(({ gap }) => Math.log10(gap));
  const title = label(x.left - 8, (top + bottom) / 2 + 4, "gap", "end strong");
  const [least, most] = [Math.ceil(Math.min(...powers)) - 1, Math.floor(Math.max(...powers)) + 1];
  const y = (gap) =>
    gap > 0 ? bottom - ((Math.log10(gap) - least) / (most - least)) * (bottom - top) : bottom;
  const marks = knots.map(({ z, gap }) =>
    svg(
      "g",
      { class: "knot" },
      svg("title", {}, `At ${rounded(z, placeFor(x.size, 6))}, the gap is ${gapText(gap)}`),
      line(x.at(z), bottom, x.at(z), y(gap)),
      svg("circle", { cx: x.at(z), cy: y(gap), r: knots.length > 60 ? 2 : 3.5 }),
    ),
  );
  const scale = powers.length
    ? [...gridLine(x, top, `1e${most}`), ...gridLine(x, bottom, `1e${least}`)]
    : gridLine(x, bottom, "0");
  return [title, ...scale, ...marks];
}
