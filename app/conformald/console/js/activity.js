// One line of work with its progress and its error. Starting it again abandons the earlier run,
// so an answer to an earlier question can never be shown.

import { Problem } from "./api.js";
import { button, html } from "./dom.js";
import { askForKey } from "./key.js";
import { message } from "./messages.js";

const PASSING = new Set([0, 429, 500, 502, 503, 504]);
const activities = [];

export class Activity {
  #place;
  #remedies;
  #controller = new AbortController();
  #awaitingKey = null;

  /** `remedies` turns an error's text into buttons that settle it. */
  constructor(place, remedies = () => []) {
    this.#place = place;
    this.#remedies = remedies;
    activities.push(this);
  }

  static retryWithNewKey() {
    for (const activity of activities) activity.#awaitingKey?.();
  }

  stop() {
    this.#controller.abort();
    this.#awaitingKey = null;
    this.#place.replaceChildren();
  }

  /** `work` gets the run to pass to `send`. `onFailure` is called if it fails or the user cancels it. */
  async run(label, work, onFailure = () => {}) {
    this.stop();
    const { signal } = (this.#controller = new AbortController());
    const again = () => this.run(label, work, onFailure);
    const bar = html("progress", { "aria-label": "Progress" });
    const text = html("span", { role: "status" }, label);
    const cancel = button("Cancel", () => {
      this.stop();
      onFailure();
      this.#place.append(message("warning", "Cancelled.", [button("Try again", again)]));
    });
    this.#place.append(html("div", { class: "progress" }, bar, text, cancel));
    const say = (stage) => (text.textContent = stage);
    const onUpload = (share) => (share < 1 ? (bar.value = share) : bar.removeAttribute("value"));
    try {
      await work({ signal, say, onUpload });
      if (!signal.aborted) this.#place.replaceChildren();
    } catch (error) {
      if (signal.aborted) return;
      onFailure();
      this.#place.replaceChildren(message("error", error.message, this.#actions(error, again)));
      if (!(error instanceof Problem)) throw error;
    }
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
