// The request that the row, α and the set options add up to.

import { byId, onSubmit } from "./dom.js";
import { typedNumber } from "./numbers.js";
import { currentRow, showRow } from "./row.js";

const typed = (id) => typedNumber(byId(id).value);

export const currentAlpha = () => typed("alpha");

/** Defaults are left undefined, which keeps them out of the JSON and so out of the curl line. */
export function currentQuestion() {
  const chosen = (id) => (byId(id).selectedIndex ? byId(id).value : undefined);
  const [lower, upper] = [typed("lower-bound"), typed("upper-bound")];
  return {
    x: currentRow(),
    alpha: currentAlpha(),
    side: chosen("side"),
    method: chosen("method"),
    epsilon: typed("epsilon") ?? undefined,
    bounds: lower === null && upper === null ? undefined : { lower, upper },
    detail: "path",
  };
}

/** Bounds and ε are in one target's units, so they do not carry over to another model. */
export function resetQuestion(model) {
  for (const id of ["lower-bound", "upper-bound", "epsilon"]) byId(id).value = "";
  showRow(model);
}

/** `onChange` gets the milliseconds to wait for more changes: typing is slower than dragging. */
export function watchQuestion(onChange) {
  const [form, alpha, slider] = ["question", "alpha", "alpha-slider"].map(byId);
  onSubmit(form, () => {
    onChange(0);
    slider.closest("section").scrollIntoView({ block: "nearest" });
  });
  form.addEventListener("input", () => onChange(300));
  slider.addEventListener("input", () => {
    alpha.value = slider.value;
    onChange(40);
  });
  alpha.addEventListener("input", () => {
    if (typeof currentAlpha() === "number") slider.value = currentAlpha();
    onChange(500);
  });
}
