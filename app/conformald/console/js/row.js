// The form for one row of a model's inputs.

import { byId, html, setOptions } from "./dom.js";
import { byImportance } from "./importance.js";
import { counted, typedNumber } from "./numbers.js";

const MOST_FIELDS = 40;
const DAY = 86_400_000;
const OTHER = "other";

let inputs = [];
let cells = new Map();

/** For a description that version 0.1 stored, which has no typical row: the holdout's medians. */
function medianCells({ features, design, groups, group_by, inputs: columns }) {
  const usual = new Map(features.map((name, index) => [name, design.fill[index] ?? design.centre[index]]));
  const typical = ({ name, type, categories }) => {
    const group = name === group_by ? groups.reduce((a, b) => (b.n_scored > a.n_scored ? b : a)) : null;
    if (group) return type === "boolean" && group.value !== null ? group.value === "true" : group.value;
    if (type === "category") return categories[0] ?? null;
    const value = usual.get(name);
    if (type === "boolean") return value >= 0.5;
    return type === "date"
      ? new Date(value * DAY).toISOString().split("T")[0]
      : Number(value.toPrecision(10));
  };
  return new Map(columns.map((column) => [column.name, typical(column)]));
}

function textControl({ name, type }) {
  const control = html("input", { placeholder: "missing", autocomplete: "off" });
  const read = type === "number" ? typedNumber : (text) => text.trim() || null;
  control.value = cells.get(name) ?? "";
  control.addEventListener("input", () => cells.set(name, read(control.value)));
  return control;
}

function choiceControl(column) {
  const { name, type, categories } = column;
  const values = [...(type === "boolean" ? [true, false] : categories), null];
  if (!values.includes(cells.get(name))) return textControl(column);
  const pairs = values.map((value, index) => [String(index), String(value ?? "(missing)")]);
  if (type === "category") pairs.push([OTHER, "(another value…)"]);
  const control = setOptions(html("select"), pairs, String(values.indexOf(cells.get(name))));
  control.addEventListener("input", () => {
    cells.set(name, values[control.value] ?? null);
    if (control.value !== OTHER) return;
    const typed = textControl(column);
    control.replaceWith(typed);
    typed.focus();
  });
  return control;
}

function showFields() {
  const sought = byId("find").value.toLowerCase();
  const fields = inputs
    .filter(({ name }) => name.toLowerCase().includes(sought))
    .slice(0, MOST_FIELDS)
    .map((column) => {
      const control = ["category", "boolean"].includes(column.type)
        ? choiceControl(column)
        : textControl(column);
      return html("label", {}, html("bdi", { title: column.name }, column.name), control);
    });
  byId("row").replaceChildren(...fields);
}

export function showRow(model) {
  inputs = model.inputs;
  cells = model.typical_row ? new Map(Object.entries(model.typical_row)) : medianCells(model);
  if (inputs.length > MOST_FIELDS) {
    const shares = new Map(byImportance(model));
    const share = ({ name }) => shares.get(name) ?? 1; // a group or an offset is no feature, and comes first
    inputs = inputs.toSorted((a, b) => share(b) - share(a));
  }
  byId("find").value = "";
  byId("finder").hidden = inputs.length <= MOST_FIELDS;
  byId("finder-label").textContent =
    `Find among ${counted(inputs.length, "column")} (the ${MOST_FIELDS} that matter most are shown)`;
  showFields();
}

/** Undefined if the column is not on the form just now. */
export const cellControl = (name) =>
  [...byId("row").children].find((field) => field.firstChild.title === name)?.lastChild;

export const currentRow = () => Object.fromEntries(cells);

byId("find").addEventListener("input", (event) => {
  event.stopPropagation(); // the row has not changed
  showFields();
});
