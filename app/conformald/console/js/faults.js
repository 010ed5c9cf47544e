// The service's refusals in the words of the forms, each with the control to correct.

import { byId } from "./dom.js";
import { firstQuoted } from "./messages.js";
import { cellControl } from "./row.js";

// By the request's field.
const BAD_FIELDS = {
  alpha: ["alpha", "The miss rate must be a number between 0 and 1, such as 0.1."],
  epsilon: ["epsilon", "The duality gap must be a number above 0, or empty."],
  bounds: ["lower-bound", "The smallest possible value must be below the largest."],
  "bounds.lower": ["lower-bound", "The smallest possible value must be a plain number, such as 0, or empty."],
  "bounds.upper": [
    "upper-bound",
    "The largest possible value must be a plain number, such as 1500, or empty.",
  ],
  thresholds: ["threshold", "Type a plain number, such as 1500."],
};
// What a route for files, or for several levels, calls the same fields.
const ALIASES = { alphas: "alpha", lower_bound: "bounds.lower", upper_bound: "bounds.upper" };

// By the problem's code: the control, and phrases of the API with what the form calls them.
const REWORDED = {
  invalid_bounds: ["upper-bound", [/^`bounds.upper`/, "The largest possible value"], [/, as all.*/, "."]],
  invalid_candidate: ["threshold", [/^.*Give thresholds/, "Type a number"]],
  invalid_target: ["target"],
  target_not_positive: [
    "transform",
    [/^`target_transform: log`/, "A logarithm"],
    [/use `target_transform: none`\.$/, "fit the target another way."],
  ],
};
const ABOUT_A_CELL = [
  [/^x, column (.*?['"]),/, "$1"],
  [/^Row 0 /, "This row "],
  [/or null if it is missing\.$/, "or leave it empty."],
  [/send null;(?=[^'"]*$)/, "leave it empty;"],
];

const reworded = (text, phrases) => phrases.reduce((result, [from, to]) => result.replace(from, to), text);

/** The `text` to show for an error, and the `control` that caused it if that is known. */
export function explain({ message, code, fields = [] }) {
  const field = fields[0]?.replace(/\[\d+\]$|\.\d+$/, "");
  const known = BAD_FIELDS[ALIASES[field] ?? field];
  if (known) return { control: byId(known[0]), text: known[1] };
  if (code in REWORDED) {
    const [id, ...phrases] = REWORDED[code];
    return { control: byId(id), text: reworded(message, phrases) };
  }
  if (code === "limit_exceeded" && message.includes("max_groups"))
    return { control: byId("group-by"), text: message };
  return { text: message };
}

/** The same for a request with the row, whose errors name a column before anything else. */
export function explainWithRow(error) {
  const fault = explain(error);
  if (fault.control || error.status !== 422) return fault;
  return { control: cellControl(firstQuoted(error.message)), text: reworded(error.message, ABOUT_A_CELL) };
}
