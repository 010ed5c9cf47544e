// How the model has fared on the rows that it has observed: coverage, and the evidence of drift.

import { Activity } from "./activity.js";
import { modelRoute, send } from "./api.js";
import { byId, figures, html, svg } from "./dom.js";
import { counted, percent, rounded, significant } from "./numbers.js";
import { evenTicks, gridLine, label, line, picture, plotter, uprightScale } from "./plot.js";

const ALPHA = 0.1; // the level of the service's curve
const ALARM = 100;
const COVERAGE = { top: 30, bottom: 150 };
const EVIDENCE = { top: 196, bottom: 316 };

const activity = new Activity(byId("monitor-activity"));

function lane(x, y, curve, name, [value, text]) {
  const points = curve.map((point) => [x.at(point.n_observed), y.at(point[name])]);
  const [cx, cy] = points.at(-1);
  return [
    y.ticks.flatMap((tick) => gridLine(x, y.at(tick.value), tick.text)),
    svg("polyline", { class: `curve ${name}`, points: points.join(" ") }),
    svg("circle", { class: "outer", cx, cy, r: 3 }),
    line(x.left, y.at(value), x.right, y.at(value), "alpha-line"),
    label(x.right + 6, y.at(value) + 4, text, "alpha-label"),
  ].flat();
}

function draw(width, { curve, n_observed, drift }) {
  const x = { left: 64, right: width - 42 };
  x.at = (count) => x.left + (count / n_observed) * (x.right - x.left);
  const values = (name) => curve.map((point) => point[name]);
  const lowest = Math.min(0.7, Math.floor(10 * Math.min(...values("coverage"))) / 10);
  const coverage = uprightScale([lowest, 1], COVERAGE);
  for (const tick of coverage.ticks) tick.text = percent(tick.value);
  const evidence = values("evidence");
  const range = [Math.min(0.1, ...evidence), Math.max(10 * ALARM, ...evidence)];
  const counts = evenTicks([0, n_observed], Math.max(1, (70 * n_observed) / (x.right - x.left)));
  const [from, height] = [x.at(drift.since), EVIDENCE.bottom - COVERAGE.top];
  return picture(
    width,
    EVIDENCE.bottom + 44,
    "Coverage and the evidence of drift, over the observed rows",
    drift.alarm && svg("rect", { class: "drifted", x: from, y: COVERAGE.top, width: x.right - from, height }),
    label(0, COVERAGE.top - 16, "Coverage of the last 100 rows", "strong"),
    lane(x, coverage, curve, "coverage", [1 - ALPHA, "aim"]),
    label(0, EVIDENCE.top - 14, "Evidence of drift", "strong"),
    lane(x, uprightScale(range, EVIDENCE, true), curve, "evidence", [ALARM, "alarm"]),
    line(x.left, EVIDENCE.bottom, x.right, EVIDENCE.bottom, "axis"),
    counts.map(({ value, text }) => label(x.at(value), EVIDENCE.bottom + 18, text, "middle")),
    label((x.left + x.right) / 2, EVIDENCE.bottom + 38, "Rows observed", "middle"),
  );
}

const plot = plotter(byId("monitor-plot"), draw);

function show(monitor) {
  const { n_observed, n_recent, drift } = monitor;
  byId("monitor").hidden = !n_observed; // the model may have been fitted again meanwhile
  if (!n_observed) return;
  const { overall, recent, adapted } = monitor.coverage.find(({ alpha }) => alpha === ALPHA);
  byId("drift").replaceChildren(
    html(
      "span",
      { class: `badge ${drift.alarm ? "bad" : "good"}` },
      drift.alarm ? "Drift alarm" : "No alarm",
    ),
    drift.alarm
      ? `The data most likely changed after ${counted(drift.since, "observed row")} (tinted). Fit again on recent rows, or tick “Adapt to recent misses”.`
      : "There is no strong evidence that the data have changed.",
  );
  byId("monitor-figures").replaceChildren(
    ...figures({
      "Rows observed": rounded(n_observed, 0),
      "Covered by 90% sets": percent(overall),
      [`Of the last ${n_recent}`]: percent(recent),
      "Had α been adapted": percent(adapted),
      "Peak evidence": significant(drift.evidence, 2),
    }),
  );
  byId("monitor-plot").hidden = false;
  plot(monitor);
}

export function showMonitor(model) {
  activity.stop();
  for (const id of ["drift", "monitor-figures"]) byId(id).replaceChildren();
  byId("monitor-plot").hidden = true;
  byId("monitor").hidden = !model.n_observed;
  if (byId("monitor").hidden) return;
  activity.run("Loading…", async (run) => show(await send(run, "GET", modelRoute(model.name, "monitor"))));
}
