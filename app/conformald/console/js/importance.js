// Which columns move the model's predictions most.

import { byId, html } from "./dom.js";
import { message } from "./messages.js";
import { counted, percent } from "./numbers.js";

const MOST_BARS = 7;
const ABOUT_COLUMNS = new Set(["missing_values", "columns_left_out"]);

/** Such a warning is shown here once, and not over every answer. */
export const isAboutColumns = ({ code }) => ABOUT_COLUMNS.has(code);

/** Pairs of a name and a share, largest first. An object would put names such as "2020" first. */
export const byImportance = ({ importance = {} }) => Object.entries(importance).sort((a, b) => b[1] - a[1]);

export function showImportance(model) {
  const shares = byImportance(model).filter(([, share]) => share > 0);
  const rest = shares.length > MOST_BARS + 1 ? shares.splice(MOST_BARS) : [];
  const restShare = rest.reduce((sum, [, share]) => sum + share, 0);
  const longest = Math.max(shares[0]?.[1] ?? 0, restShare);
  const bar = (name, share, kind) =>
    html(
      "li",
      {},
      html("bdi", { title: name }, name),
      html("meter", { class: kind, max: longest, value: share, "aria-hidden": true }),
      html("span", {}, share < 0.005 ? "<1%" : percent(Math.round(100 * share) / 100)),
    );
  const bars = shares.map(([name, share]) => bar(name, share, "full"));
  if (rest.length) bars.push(bar(counted(rest.length, "other"), restShare, "rest"));
  const none = model.importance ? "No column moves the predictions." : "Fit this model again to see them.";
  byId("importance").replaceChildren(...(bars.length ? bars : [html("li", { class: "plain" }, none)]));

  const notes = model.warnings.filter(isAboutColumns);
  byId("column-notes").hidden = !notes.length;
  byId("column-warnings").replaceChildren(...notes.map((note) => message("warning", note.message)));
}
