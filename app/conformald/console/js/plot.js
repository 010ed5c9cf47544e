// What every plot shares: scales, ticks, and redrawing to fit.

import { svg } from "./dom.js";
import { placeFor, rounded, significant } from "./numbers.js";

export const CHARACTER = 7; // pixels, roughly

const TICK_SPACING = 45;

export const label = (x, y, text, kind = "") => svg("text", { x, y, class: kind }, text);

export const line = (x1, y1, x2, y2, kind) => svg("line", { x1, y1, x2, y2, class: kind });

/** A rule across the plot, named in the left margin. */
export const gridLine = (x, y, text) => [
  line(x.left, y, x.right, y, "rule"),
  label(x.left - 8, y + 4, text, "end"),
];

export const picture = (width, height, description, ...parts) =>
  svg("svg", { viewBox: `0 0 ${width} ${height}`, height, role: "img", "aria-label": description }, ...parts);

/** Text cut to a width in pixels. */
export function clipped(text, width) {
  const room = Math.floor(width / CHARACTER);
  return text.length > room ? `${text.slice(0, room)}…` : text;
}

/** Round values in a range, at least `rough` apart. */
export function evenTicks([from, to], rough) {
  const place = placeFor(rough, 1);
  const step = [1, 2, 5, 10].map((factor) => factor * 10 ** place).find((size) => size >= rough);
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step).map(
    (value) => ({ value, text: rounded(value, place) }),
  );
}

function logTicks([from, to], most) {
  const [least, greatest] = [Math.floor(Math.log10(from)), Math.ceil(Math.log10(to))];
  const stride = Math.ceil((greatest - least) / most);
  const factors = 3 * Math.log10(to / from) <= most + 1 ? [1, 2, 5] : [1];
  return Array.from({ length: greatest - least + 1 }, (_, index) => least + index)
    .filter((power) => power % stride === 0)
    .flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`)))
    .filter((value) => from <= value && value <= to)
    .map((value) => ({ value, text: value < 1e7 ? significant(value, 1) : value.toExponential() }));
}

/** An upright axis: its `ticks`, and `at`, which gives a value's height and keeps it within the lane. */
export function uprightScale([from, to], { top, bottom }, isLog = false) {
  const place = isLog ? Math.log : (value) => value;
  const share = (value) => (place(value) - place(from)) / (place(to) - place(from));
  const most = (bottom - top) / TICK_SPACING + 1;
  return {
    at: (value) => bottom - share(Math.min(Math.max(value, from), to)) * (bottom - top),
    ticks: isLog ? logTicks([from, to], most) : evenTicks([from, to], (to - from) / (most + 1)),
  };
}

/**
 * Returns a function that shows its arguments in `place`, as `draw(width, ...arguments)` draws them.
 * A plot is drawn at its real size rather than scaled, so that its text stays readable on a narrow screen.
 */
export function plotter(place, draw) {
  let shown = null;
  const redraw = () =>
    shown && place.clientWidth > 100 && place.replaceChildren(draw(place.clientWidth, ...shown));
  // Drawing changes the height, which an observer may not do within its own frame.
  new ResizeObserver(() => requestAnimationFrame(redraw)).observe(place);
  return (...subject) => {
    shown = subject;
    redraw();
  };
}
