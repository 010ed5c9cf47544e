// The service's warnings and errors, as it worded them.

import { html } from "./dom.js";

// Messages quote users' text as Python does.
export const QUOTED = /(?<!\w)('(\\.|[^'\\])*'|"(\\.|[^"\\])*")/g;

export const firstQuoted = (text) => text.match(QUOTED)?.[0].slice(1, -1).replace(/\\(.)/g, "$1");

/** `kind` is "warning" or "error"; `actions` are buttons that deal with it. */
export function message(kind, text, actions = []) {
  // Messages set field names in backticks.
  const parts = text.split(/`([\w.: ]+)`/).map((part, index) => (index % 2 ? html("code", {}, part) : part));
  return html(
    "div",
    { class: `message ${kind}`, role: kind === "error" ? "alert" : "note" },
    html("p", {}, parts),
    actions.length > 0 && html("div", { class: "actions" }, actions),
  );
}

/** One message for each kind of warning in `later` that `first` does not already give. */
export function warningMessages(first, later = []) {
  const given = new Set(first.map(({ code }) => code));
  return [...first, ...later.filter(({ code }) => !given.has(code))].map((warning) =>
    message("warning", warning.message),
  );
}
