// Held-out targets against their sets, and coverage by slice.

import { byId, html, scrolling, svg, table } from "./dom.js";
import { percent, significant } from "./numbers.js";
import { CHARACTER, clipped, gridLine, label, line, picture, plotter, uprightScale } from "./plot.js";
import { ends } from "./spans.js";

const LANE = { top: 30, bottom: 280 };
const LOG_RATIO = 30; // targets that span this much would crowd the floor of an even axis

/** The axis holds every target. A set that reaches far past them is cut at its edge. */
function rangeOf(rows) {
  const targets = rows.map(({ target }) => target);
  const [least, most] = [Math.min(...targets), Math.max(...targets)];
  const isLog = least > 0 && most > LOG_RATIO * least;
  const margin = (most - least) / 3 || Math.abs(most) || 1;
  const [floor, ceiling] = isLog ? [least / 2, most * 2] : [least - margin, most + margin];
  const near = rows.flatMap(ends).map((end) => Math.min(Math.max(end, floor), ceiling));
  const [from, to] = [Math.min(least, ...near), Math.max(most, ...near)];
  return [from < to ? [from, to] : [floor, ceiling], isLog];
}

function draw(width, target, rows) {
  const [range, isLog] = rangeOf(rows);
  const y = uprightScale(range, LANE, isLog);
  const x = { left: 12 + CHARACTER * Math.max(4, ...y.ticks.map(({ text }) => text.length)), right: width };
  const step = (x.right - x.left) / rows.length;
  const sorted = rows.toSorted((a, b) => a.prediction - b.prediction);
  const across = (index) => x.left + (index + 0.5) * step;
  const bars = sorted.map((row, index) => {
    // An empty set has no ends, like the whole line, but only it can miss.
    if (row.lower === null && row.upper === null && !row.covered) return null;
    const [bottom, top] = ends(row).map(y.at);
    const bar = line(across(index), bottom, across(index), top, "held-set");
    bar.setAttribute("stroke-width", Math.min(8, step > 3 ? step - 1 : step));
    return bar;
  });
  const dots = sorted.map((row, index) =>
    svg(
      "circle",
      {
        class: row.covered ? "covered" : "missed",
        cx: across(index),
        cy: y.at(row.target),
        r: (step > 3 ? 2 : 1.3) + (row.covered ? 0 : 1.3),
      },
      svg("title", {}, `True ${significant(row.target, 5)}, predicted ${significant(row.prediction, 5)}`),
    ),
  );
  return picture(
    width,
    LANE.bottom + 28,
    `The true ${target} of each held-out row, against its set`,
    label(0, 14, `${clipped(target, width / 2)}${isLog ? " (logarithmic scale)" : ""}`, "strong"),
    y.ticks.flatMap(({ value, text }) => gridLine(x, y.at(value), text)),
    bars,
    dots,
    label((x.left + x.right) / 2, LANE.bottom + 22, "Rows, from low to high prediction", "middle"),
  );
}

export const plotHeldOut = plotter(byId("held-out"), draw);

/** A coverage with its interval, on a line from 0 to 1 that marks the aim. */
function coverageMark({ alpha, coverage, coverage_interval: { lower, upper } }) {
  const at = (share) => `${100 * share}%`;
  return svg(
    "svg",
    { class: "coverage-mark", "aria-hidden": true },
    line(0, 9, at(1), 9, "rule"),
    line(at(lower), 9, at(upper), 9, "held-set"),
    line(at(1 - alpha), -6, at(1 - alpha), 24, "alpha-line"),
    svg("circle", { class: upper < 1 - alpha ? "missed" : "covered", cx: at(coverage), cy: 9, r: 3.5 }),
  );
}

export const coverageCell = ({ coverage, coverage_interval: { lower, upper } }) => [
  percent(coverage),
  html("span", { class: "hint" }, ` (${percent(lower, 2)} to ${percent(upper, 2)})`),
];

export function showSlices(model, slices) {
  const name = ({ by, label: text }) =>
    by === "group" ? `${model.group_by}: ${text ?? "(missing)"}` : `Predicted ${text}`;
  const isShort = ({ alpha, coverage_interval }) => coverage_interval.upper < 1 - alpha;
  const rows = slices.map((slice) => [
    html("bdi", {}, name(slice)),
    String(slice.n_test),
    [html("span", { class: "chart" }, coverageMark(slice)), ...coverageCell(slice)],
    significant(slice.mean_length ?? Infinity, 4),
  ]);
  const short = slices.filter(isShort).map(name);
  const verdict = short.length
    ? `Clearly below the aim: ${short.join("; ")}.`
    : "No slice is clearly below the aim.";
  const promised = model.group_by === null ? "over all rows" : "for each group";
  byId("slices").replaceChildren(
    html("p", {}, `${verdict} Coverage is promised ${promised}, not for each range of predictions.`),
    scrolling("Coverage by slice", table(["Slice", "Rows", "Coverage (95% interval)", "Mean length"], rows)),
  );
}
