// One line of work with its progress and its error. Starting it again abandons the earlier run,
// so an answer to an earlier question can never be shown.

import { Problem } from "./api.js";
import { button, html } from "./dom.js";
import { explain as explainPlainly } from "./faults.js";
import { askForKey } from "./key.js";
import { message } from "./messages.js";

const PASSING = new Set([0, 429, 500, 502, 503, 504]);
const activities = [];

export class Activity {
  #place;
  #remedies;
  #explain;
  #marked = null;
  #controller = new AbortController();
  #awaitingKey = null;

  /** `remedies` turns an error's text into buttons that settle it. `explain` is one of those in faults.js. */
  constructor(place, { remedies = () => [], explain = explainPlainly } = {}) {
    this.#place = place;
    this.#remedies = remedies;
    this.#explain = explain;
    activities.push(this);
  }

  static retryWithNewKey() {
    for (const activity of activities) activity.#awaitingKey?.();
  }

  stop() {
    this.#controller.abort();
    this.#awaitingKey = null;
    this.#mark(null);
    this.#place.replaceChildren();
  }

  /** `work` gets the run to pass to `send`. `onFailure` gets what is said if it fails or is cancelled. */
  async run(label, work, onFailure = () => {}) {
    this.stop();
    const { signal } = (this.#controller = new AbortController());
    const again = () => this.run(label, work, onFailure);
    const bar = html("progress", { "aria-label": "Progress" });
    const text = html("span", { role: "status" }, label);
    const cancel = button("Cancel", () => {
      this.stop();
      onFailure("Cancelled.");
      this.#place.append(message("warning", "Cancelled.", [button("Try again", again)]));
    });
    this.#place.append(html("div", { class: "progress" }, bar, text, cancel));
    const say = (stage) => (text.textContent = stage);
    const onProgress = (share) =>
      share > 0 && share < 1 ? (bar.value = share) : bar.removeAttribute("value");
    try {
      await work({ signal, say, onProgress });
      if (!signal.aborted) this.#place.replaceChildren();
    } catch (error) {
      if (signal.aborted) return;
      const { text: said, control } = this.#explain(error);
      onFailure(said);
      this.#mark(control);
      this.#place.replaceChildren(message("error", said, this.#actions(error, again)));
      if (!(error instanceof Problem)) throw error;
    }
  }

  #mark(control) {
    for (const name of ["aria-invalid", "aria-errormessage"]) this.#marked?.removeAttribute(name);
    this.#marked = control;
    if (!control) return;
    control.setAttribute("aria-invalid", true);
    control.setAttribute("aria-errormessage", this.#place.id);
    control.closest("details")?.setAttribute("open", "");
  }

  #actions({ status, message: text }, again) {
    if (status !== 401 && status !== 403) {
      return PASSING.has(status) ? [button("Try again", again)] : this.#remedies(text);
    }
    this.#awaitingKey = again;
    return [button("Enter a key", askForKey)];
  }
}

/** Wait within a run, so that a burst of changes costs one request. */
export async function pause({ signal }, milliseconds) {
  await new Promise((resolve) => setTimeout(resolve, milliseconds));
  signal.throwIfAborted();
}
