// Numbers to and from text.

export const DOWN = -1;
export const UP = 1;

const SMALLEST_POWER = -307; // below it, floats lose digits
const PLAIN = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** Null if empty, a number if plainly one, and otherwise the text, for the service to read or refuse. */
export function typedNumber(typed) {
  const text = typed.trim();
  return PLAIN.test(text) && Number.isFinite(Number(text)) ? Number(text) : text || null;
}

const magnitude = (value) => Math.floor(Math.log10(Math.abs(value)));

/** The power of ten to round to, so that a length of `size` keeps `digits` digits. */
export const placeFor = (size, digits) => (size ? magnitude(size) : 0) - digits + 1;

/**
 * A number rounded to a multiple of 10^place: to the nearest, or DOWN or UP.
 * Sets are rounded so that what is claimed of them also holds for the printed ends.
 */
export function rounded(value, place, direction = 0) {
  if (!Number.isFinite(value)) return value < 0 ? "−∞" : "∞";
  const power = Math.max(place, magnitude(value) - 14, SMALLEST_POWER);
  const times = (units) => Number(`${units}e${power}`);
  let units = Math.round(value / 10 ** power) || 0;
  if (direction * (times(units) - value) < 0) units += direction;
  const result = times(units);
  const isPlain = result === 0 || (Math.abs(result) < 1e15 && Math.abs(result) >= 1e-4);
  const text = isPlain
    ? result.toLocaleString("en-US", { maximumFractionDigits: 20 })
    : result.toExponential();
  return text.replace(/^-/, "−");
}

export const significant = (value, digits, direction) => rounded(value, placeFor(value, digits), direction);

/** A gap is an upper bound, so it is rounded up. */
export const gapText = (gap) => significant(gap, 2, UP);

export const percent = (share, digits = 3) => `${significant(100 * share, digits)}%`;

export const counted = (count, noun) => `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
