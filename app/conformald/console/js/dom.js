// Building elements. Strings only ever become text nodes or attribute values, so users' text stays text.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat()) if (child) element.append(child);
  return element;
}

/** Children may come in arrays; falsy ones are skipped. */
export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function button(text, onClick) {
  const element = html("button", { type: "button" }, text);
  element.addEventListener("click", onClick);
  return element;
}

/** Fill a select from [value, label] pairs, choosing `wanted` if it is among them. */
export function setOptions(select, pairs, wanted) {
  select.replaceChildren();
  for (const [value, label] of pairs) select.append(new Option(label, value, false, value === wanted));
  return select;
}

/** A table whose first cell names each row. */
export function table(headings, rows, caption) {
  const row = ([name, ...cells]) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, name),
      cells.map((cell) => html("td", {}, cell)),
    );
  return html(
    "table",
    {},
    caption && html("caption", {}, caption),
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        headings.map((heading) => html("th", { scope: "col" }, heading)),
      ),
    ),
    html("tbody", {}, rows.map(row)),
  );
}

/** A table that may be wider than the screen. */
export const scrolling = (name, content) =>
  html("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": name }, content);

/** The entries of a description list, from an object of texts by name. */
export const figures = (texts) =>
  Object.entries(texts).map(([name, text]) => html("div", {}, html("dt", {}, name), html("dd", {}, text)));

export function onSubmit(form, handler) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    handler();
  });
}
