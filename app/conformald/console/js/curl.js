// The current question as a command for a POSIX shell.

import { modelRoute, routeUrl } from "./api.js";
import { byId } from "./dom.js";
import { apiKey } from "./key.js";

const LONGEST_ARGUMENT = 30_000; // characters; Linux takes 128 KiB

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** Invisible characters are spelt out, so that what is pasted is what was seen. */
function visibleJson(value) {
  const spelt = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (found) =>
    found.split("").map(spelt).join(""),
  );
}

export function showCurl(model, question) {
  const body = visibleJson(question);
  const parts = [
    `curl ${quoted(routeUrl(modelRoute(model.name, "predict")))}`,
    apiKey() && '-H "Authorization: Bearer $CONFORMALD_API_KEY"',
    "-H 'Content-Type: application/json'",
    body.length > LONGEST_ARGUMENT ? `-d @- <<'JSON'\n${body}\nJSON` : `-d ${quoted(body)}`,
  ];
  byId("curl").textContent = parts.filter(Boolean).join(" \\\n  ");
  byId("copied").textContent = "";
}

byId("copy").addEventListener("click", async () => {
  try {
    await navigator.clipboard.writeText(byId("curl").textContent);
    byId("copied").textContent = "Copied";
  } catch {
    // Browsers offer the clipboard only over HTTPS and on localhost.
    getSelection().selectAllChildren(byId("curl"));
    byId("copied").textContent = "Selected: press Ctrl+C or ⌘C";
  }
});
