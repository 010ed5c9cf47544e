// The options that settle how a file is read. Each control is named after its query parameter.

import { button, byId, html } from "./dom.js";

const form = byId("reading");
const controls = [...form.elements].filter((control) => control.name);
const TYPES = ["number", "category", "text"];
// Messages quote users' text as Python does. A quoted cell is never advice.
const QUOTED = /(?<!\w)('(\\.|[^'\\])*'|"(\\.|[^"\\])*")/g;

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

function choice(control, value) {
  const option = [...(control.options ?? [])].find((offered) => offered.value === value);
  return button(`${titleOf(control)}: ${option?.text ?? value}`, () => {
    control.value = value;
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
  const advice = message.replace(QUOTED, "");
  return controls.flatMap((control) => {
    const { name } = control;
    const values = [...advice.matchAll(new RegExp(`\\b${name}=([\\w-]+)`, "g"))].map((match) => match[1]);
    if (values.length) return [...new Set(values)].map((value) => choice(control, value));
    const named = name.includes("_") ? name : `pass (one of|${name})`;
    const isNamed = advice.includes(name) && new RegExp(named, "i").test(advice);
    return isNamed ? [opener(control)] : [];
  });
}
