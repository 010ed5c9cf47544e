// An answer as text: the set, its warnings, its proof and its knots.

import { claimsOf, level, piecesText } from "./claims.js";
import { byId, figures, html, table } from "./dom.js";
import { isAboutColumns } from "./importance.js";
import { warningMessages } from "./messages.js";
import { UP, counted, gapText, rounded, significant } from "./numbers.js";
import { hasPlainScale, knotsOf, outerTexts, placeOf, totalLength } from "./spans.js";

const MOST_KNOT_ROWS = 200;

function shapeOf({ intervals, empty }, pieces) {
  if (empty) return ["No value fits. Check the bounds, or lower α"];
  return [
    pieces.length > 1 && `${pieces.length} separate pieces`,
    totalLength(intervals) === Infinity && "Unbounded",
  ];
}

function showHeadline(model, answer, { verdict, tone }) {
  const place = placeOf(answer);
  const pieces = outerTexts(answer.intervals, place);
  const set = answer.empty ? "empty set" : piecesText(pieces);
  const notes = [...shapeOf(answer, pieces), `Point prediction ${rounded(answer.prediction, place)}`].filter(
    Boolean,
  );
  byId("echo").textContent = `${level(answer.alpha)} set: ${set}`;
  byId("headline").replaceChildren(
    html("h2", {}, `${level(answer.alpha)} prediction set for `, html("bdi", {}, model.target)),
    html("p", { id: "set", class: "set" }, set),
    html("p", { class: "notes" }, html("span", { class: `badge ${tone}` }, verdict), notes.join(" · ")),
  );
}

function showProof(model, answer, { proven, open }) {
  const list = (id, title, sentences) =>
    html(
      "div",
      { id },
      html("h3", {}, title),
      html(
        "ul",
        {},
        sentences.map((text) => html("li", {}, text)),
      ),
    );
  byId("claims").replaceChildren(list("proven", "Proven", proven), list("not-proven", "Not proven", open));

  const { slack, max_gap, epsilon, solves } = answer.certificate;
  const texts = {
    Length: significant(totalLength(answer.intervals), 4),
    Undecided: significant(slack ?? Infinity, 2, UP),
    "Largest gap": gapText(max_gap),
    ε: gapText(epsilon),
    Refits: rounded(solves, 0),
  };
  byId("figures").replaceChildren(...figures(texts));

  const knots = knotsOf(model, answer);
  const [heading, place] = hasPlainScale(model)
    ? [model.target, placeOf(answer) - 2]
    : ["On the fitted scale", -5];
  const rows = knots.slice(0, MOST_KNOT_ROWS).map(({ z, gap }) => [rounded(z, place), gapText(gap)]);
  const caption = `${rows.length < knots.length ? `The first ${rows.length} of ` : ""}${counted(knots.length, "knot")}`;
  byId("knots").replaceChildren(table([heading, "Duality gap"], rows, caption));
}

export function showSummary(model, question, answer) {
  const claims = claimsOf(model, question, answer);
  showHeadline(model, answer, claims);
  showProof(model, answer, claims);
  const aboutModel = model.warnings.filter((warning) => !isAboutColumns(warning));
  byId("warnings").replaceChildren(...warningMessages(answer.warnings, aboutModel));
}
