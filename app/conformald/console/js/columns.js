// A file's columns as the service read them, each with a way to read it otherwise.

import { byId, html, setOptions, table } from "./dom.js";
import { counted } from "./numbers.js";
import { forceType, forcedType } from "./reading.js";

const MOST_COLUMNS = 200;
const SAMPLES = 4;

function typeControl({ name, type }, index) {
  const forced = forcedType(name);
  const pairs = [
    ["", forced ? "detect" : type],
    ["number", "as numbers"],
    ["category", "as categories"],
    ["text", "leave out"],
  ];
  const control = setOptions(
    html("select", { id: `type-${index}`, "aria-label": `Read ${name} as` }),
    pairs,
    forced,
  );
  control.addEventListener("change", () => forceType(name, control.value));
  return control;
}

function notes({ missing, categories, left_out }) {
  const found = [
    left_out && `Left out: ${left_out}`,
    categories.length > 0 && counted(categories.length, "value"),
    missing > 0 && `${counted(missing, "cell")} missing`,
  ];
  return found.filter(Boolean).join(" · ");
}

export function showColumns({ columns, rows }) {
  const sample = (cell) =>
    html("bdi", { class: cell === null ? "cell absent" : "cell" }, String(cell ?? "missing"));
  const lines = columns
    .slice(0, MOST_COLUMNS)
    .map((column, index) => [
      html("bdi", {}, column.name),
      typeControl(column, index),
      rows.slice(0, SAMPLES).map((row) => sample(row[index])),
      notes(column),
    ]);
  const caption =
    lines.length < columns.length && `The first ${lines.length} of ${counted(columns.length, "column")}`;
  const focused = document.activeElement.id;
  byId("columns").replaceChildren(table(["Column", "Read as", "First cells", "Notes"], lines, caption));
  byId(focused)?.focus(); // a keyboard user keeps their place in the new table
}
