// The options that settle how a file is read. Each control is named after its query parameter.

import { button, byId, html } from "./dom.js";
import { QUOTED } from "./messages.js";

const form = byId("reading");
const controls = [...form.elements].filter((control) => control.name);
const TYPES = ["number", "category", "text"];

const valuesOf = (control) => control.value.split("\n").filter(Boolean);
const titleOf = (control) => control.labels[0].firstChild.textContent.replace(/\(.*/, "").trim();
const columnsOf = (type) => form.elements[`${type}_columns`];

export const readingQuery = () =>
  new URLSearchParams(controls.flatMap((control) => valuesOf(control).map((value) => [control.name, value])));

export const forcedType = (name) => TYPES.find((type) => valuesOf(columnsOf(type)).includes(name));

/** Read a column as one of TYPES, or as detected if `wanted` is none of them. */
export function forceType(name, wanted) {
  for (const type of TYPES) {
    const others = valuesOf(columnsOf(type)).filter((other) => other !== name);
    columnsOf(type).value = [...others, ...(type === wanted ? [name] : [])].join("\n");
  }
  form.requestSubmit();
}

export function setSheets(sheets) {
  byId("sheets").replaceChildren(...sheets.map((value) => html("option", { value })));
}

/** A quoted cell is never advice. */
const adviceIn = (message) => message.replace(QUOTED, "");

/** Each `option=value` that a message suggests, with a title for its button. */
export function suggestionsIn(message) {
  return controls.flatMap((control) => {
    const { name, options = [] } = control;
    const found = adviceIn(message).matchAll(new RegExp(`\\b${name}=([\\w-]+)`, "g"));
    return [...new Set([...found].map((match) => match[1]))].map((value) => {
      const option = [...options].find((offered) => offered.value === value);
      return { name, value, title: `${titleOf(control)}: ${option?.text ?? value}` };
    });
  });
}

function choice({ name, value, title }) {
  return button(title, () => {
    form.elements[name].value = value;
    byId("file-name").focus(); // this button is about to go
    form.requestSubmit();
  });
}

function opener(control) {
  return button(`${titleOf(control)}…`, () => {
    byId("reading-options").open = true;
    control.focus();
  });
}

/** A button for each `option=value` that a message suggests, and for each option that it only names. */
export function remediesFor(message) {
  const [advice, suggestions] = [adviceIn(message), suggestionsIn(message)];
  return controls.flatMap((control) => {
    const { name } = control;
    const offered = suggestions.filter((suggestion) => suggestion.name === name);
    if (offered.length) return offered.map(choice);
    const named = name.includes("_") ? name : `pass (one of|${name})`;
    const isNamed = advice.includes(name) && new RegExp(named, "i").test(advice);
    return isNamed ? [opener(control)] : [];
  });
}
