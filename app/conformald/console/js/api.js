// Calls to the service that serves this page.

import { apiKey } from "./key.js";

const POLL_MILLISECONDS = 700;

/** A refusal by the service, or a failure to reach it (status 0). */
export class Problem extends Error {
  constructor(status, { detail, code, errors = [] }) {
    super(detail);
    this.status = status;
    this.code = code;
    this.fields = errors.map(({ field }) => field);
  }
}

/** Relative to this file, so that the console also works behind a path prefix. */
export const routeUrl = (route) => new URL(`../../v1/${route}`, import.meta.url).href;

export const modelRoute = (name, action) => `models/${encodeURIComponent(name)}${action ? `/${action}` : ""}`;

async function problemOf({ status, response }, body) {
  if (!status) {
    const file = body instanceof Blob ? " If the file has changed since you chose it, choose it again." : "";
    return new Problem(0, { detail: `The service could not be reached. Check that it is running.${file}` });
  }
  const stated = response instanceof Blob ? await new Response(response).json().catch(() => null) : response;
  const unread = { detail: `The answer, with status ${status}, could not be read.` };
  return new Problem(status, stated?.detail ? stated : unread);
}

/**
 * Aborting closes the connection, which stops the work in the service.
 * It uses XMLHttpRequest because fetch cannot report the progress of an upload.
 */
function exchange({ signal, onProgress }, method, route, body, { responseType = "json", id } = {}) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const request = new XMLHttpRequest();
    const isFile = body instanceof Blob;
    request.open(method, routeUrl(route));
    request.responseType = responseType;
    if (id) request.setRequestHeader("X-Request-ID", id);
    if (apiKey()) request.setRequestHeader("Authorization", `Bearer ${apiKey()}`);
    if (body) request.setRequestHeader("Content-Type", `application/${isFile ? "octet-stream" : "json"}`);
    if (isFile) request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
    request.onloadend = () => {
      if (signal.aborted) reject(signal.reason);
      else if (request.status < 300 && request.response) resolve(request);
      else problemOf(request, body).then(reject);
    };
    signal.addEventListener("abort", () => request.abort());
    request.send(isFile ? body : JSON.stringify(body));
  });
}

/** Send a file as it is, or any other body as JSON, as part of a run of an Activity. */
export const send = async (run, method, route, body) => (await exchange(run, method, route, body)).response;

/** The same, while the run shows how far the service has come. */
export async function sendLong(run, method, route, body) {
  const id = `console-${crypto.getRandomValues(new Uint32Array(2)).join("-")}`;
  let isOpen = true;
  const poll = async () => {
    const progress = isOpen && (await send(run, "GET", `progress/${id}`).catch(() => null));
    if (!isOpen || !progress) return; // the request itself reports any failure
    const stage = progress.state === "queued" ? "waiting for a worker" : progress.stage;
    if (stage) run.say(`${stage[0].toUpperCase()}${stage.slice(1)}…`);
    run.onProgress(progress.fraction);
    setTimeout(poll, POLL_MILLISECONDS);
  };
  setTimeout(poll, POLL_MILLISECONDS);
  try {
    return (await exchange(run, method, route, body, { id })).response;
  } finally {
    isOpen = false;
  }
}

export async function sendForFile(run, route, file) {
  const request = await exchange(run, "POST", route, file, { responseType: "blob" });
  return { sets: request.response, summary: JSON.parse(request.getResponseHeader("Conformald-Summary")) };
}
