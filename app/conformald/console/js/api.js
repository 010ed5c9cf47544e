// Calls to the service that serves this page.

import { apiKey } from "./key.js";

/** A refusal by the service, or a failure to reach it (status 0). */
export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** Relative to this file, so that the console also works behind a path prefix. */
export const routeUrl = (route) => new URL(`../../v1/${route}`, import.meta.url).href;

export const modelRoute = (name, action) => `models/${encodeURIComponent(name)}${action ? `/${action}` : ""}`;

function problemOf({ status, response }, body) {
  if (status)
    return new Problem(status, response?.detail ?? `The answer, with status ${status}, could not be read.`);
  const file = body instanceof Blob ? " If the file has changed since you chose it, choose it again." : "";
  return new Problem(0, `The service could not be reached. Check that it is running.${file}`);
}

/**
 * Send a file as it is, or any other body as JSON, as part of a run of an Activity.
 * Aborting closes the connection, which stops the work in the service.
 * It uses XMLHttpRequest because fetch cannot report the progress of an upload.
 */
export function send({ signal, onUpload }, method, route, body) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const request = new XMLHttpRequest();
    const isFile = body instanceof Blob;
    request.open(method, routeUrl(route));
    request.responseType = "json";
    if (apiKey()) request.setRequestHeader("Authorization", `Bearer ${apiKey()}`);
    if (body) request.setRequestHeader("Content-Type", `application/${isFile ? "octet-stream" : "json"}`);
    if (isFile) request.upload.onprogress = ({ loaded, total }) => onUpload(loaded / total);
    request.onloadend = () => {
      if (signal.aborted) reject(signal.reason);
      else if (request.status < 300 && request.response) resolve(request.response);
      else reject(problemOf(request, body));
    };
    signal.addEventListener("abort", () => request.abort());
    request.send(isFile ? body : JSON.stringify(body));
  });
}
