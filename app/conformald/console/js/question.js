// The request that the row, α and the set options add up to.

import { byId, onSubmit } from "./dom.js";
import { typedNumber } from "./numbers.js";
import { currentRow, showRow } from "./row.js";

let modelBounds = null;

const typed = (id) => typedNumber(byId(id).value);

export const currentAlpha = () => typed("alpha");

/** Defaults are left undefined, which keeps them out of the JSON and so out of the curl line. */
export function currentQuestion() {
  const chosen = (id) => (byId(id).selectedIndex ? byId(id).value : undefined);
  const [lower, upper] = ["lower", "upper"].map((end) => typed(`${end}-bound`) ?? modelBounds?.[end] ?? null);
  return {
    x: currentRow(),
    alpha: currentAlpha(),
    side: chosen("side"),
    method: chosen("method"),
    epsilon: typed("epsilon") ?? undefined,
    bounds: lower === null && upper === null ? undefined : { lower, upper },
    adapt: (byId("adapt").checked && !byId("adapt").disabled) || undefined,
    detail: "path",
  };
}

/** Bounds and ε are in one target's units, so they do not carry over to another model. */
export function resetQuestion(model) {
  for (const id of ["lower-bound", "upper-bound", "epsilon"]) byId(id).value = "";
  byId("adapt").checked = false;
  showRow(model);
}

/** What the options depend on can change while a model is open, as it observes rows or is replaced. */
export function offerOptions({ bounds, n_observed }) {
  modelBounds = bounds;
  for (const end of ["lower", "upper"]) byId(`${end}-bound`).placeholder = bounds?.[end] ?? "no bound";
  byId("adapt").labels[0].hidden = !n_observed && !byId("adapt").checked;
}

/** `onChange` gets the milliseconds to wait for more changes: typing is slower than dragging. */
export function watchQuestion(onChange) {
  const [form, alpha, slider] = ["question", "alpha", "alpha-slider"].map(byId);
  onSubmit(form, () => {
    onChange(0);
    slider.closest("section").scrollIntoView({ block: "nearest" });
  });
  form.addEventListener("input", () => {
    byId("adapt").disabled = byId("side").value !== "both"; // it follows the misses of two-sided sets
    onChange(300);
  });
  slider.addEventListener("input", () => {
    alpha.value = slider.value;
    onChange(40);
  });
  alpha.addEventListener("input", () => {
    if (typeof currentAlpha() === "number") slider.value = currentAlpha();
    onChange(500);
  });
}
