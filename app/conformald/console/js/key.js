// The API key. It lives in this tab, and leaves it only in the Authorization header.

import { byId, onSubmit } from "./dom.js";

const SLOT = "conformald-api-key";
let key = "";

function withStorage(use) {
  try {
    use(sessionStorage);
  } catch {
    // A browser that blocks storage keeps the key until the page is reloaded.
  }
}

function setOpen(open) {
  byId("key-form").hidden = !open;
  byId("key-toggle").setAttribute("aria-expanded", open);
  byId(open ? "key" : "key-toggle").focus();
}

function setKey(value) {
  key = byId("key").value = value;
  byId("key-toggle").textContent = key ? "API key set" : "API key";
}

export const apiKey = () => key;

export const askForKey = () => setOpen(true);

export function setUpKey(onChange) {
  withStorage((storage) => setKey(storage.getItem(SLOT) ?? ""));
  byId("key-toggle").addEventListener("click", () => setOpen(byId("key-form").hidden));
  onSubmit(byId("key-form"), () => {
    setKey(byId("key").value.trim());
    withStorage((storage) => storage.setItem(SLOT, key));
    setOpen(false);
    onChange();
  });
}
