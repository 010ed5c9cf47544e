// What the page shows of a model whatever the row, again for each new version of it.

import { byId } from "./dom.js";
import { showImportance } from "./importance.js";
import { showMonitor } from "./monitor.js";
import { counted } from "./numbers.js";
import { offerOptions } from "./question.js";

export function showOverview(model) {
  const { n_rows, learnt, loss, penalty } = model;
  const kind = learnt?.smooth ? "automatic" : `linear · ${penalty.kind}`;
  byId("model-facts").textContent = `${counted(n_rows, "row")} · ${kind} · ${loss.kind} loss`;
  offerOptions(model);
  showImportance(model);
  showMonitor(model);
}
