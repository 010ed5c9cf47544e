// From a chosen or dropped file, through its preview, to a fitted model.

import { Activity } from "./activity.js";
import { send } from "./api.js";
import { showColumns } from "./columns.js";
import { byId, onSubmit } from "./dom.js";
import { fit, prepareFit, resetFit } from "./fitting.js";
import { message } from "./messages.js";
import { counted } from "./numbers.js";
import { watchPicker } from "./picking.js";
import { readingQuery, remediesFor, setSheets } from "./reading.js";

const reading = new Activity(byId("read-activity"), { remedies: remediesFor });
const fitting = new Activity(byId("fit-activity"), { remedies: remediesFor });
let file = null;
let previewWarnings = new Set();

function clearPreview() {
  byId("preview").hidden = true;
  byId("file-facts").textContent = "";
  byId("file-warnings").replaceChildren();
}

async function preview(run) {
  byId("fit-button").disabled = true; // only what has been shown may be fitted
  const found = await send(run, "POST", `previews?${readingQuery()}`, file);
  await prepareFit(run, file, found);
  const facts = [found.format, counted(found.n_rows, "row"), counted(found.columns.length, "column")];
  byId("file-facts").textContent = facts.join(" · ");
  previewWarnings = new Set(found.warnings.map((warning) => warning.message));
  byId("file-warnings").replaceChildren(
    ...[...previewWarnings].map((text) => message("warning", text, remediesFor(text))),
  );
  byId("preview").hidden = byId("fit-button").disabled = false;
  setSheets(found.sheets);
  showColumns(found);
}

function read() {
  fitting.stop();
  reading.run("Reading the file…", preview, clearPreview);
}

export const stopFitting = () => fitting.stop();

/** The model that `onFitted` gets also carries those warnings about its file that the preview did not give. */
export function setUpUpload(onOpen, onFitted) {
  watchPicker(byId("file"), window, (chosen) => {
    file = chosen;
    byId("file-name").textContent = file.name;
    byId("back-to-file").textContent = `Back to ${file.name}`;
    byId("reading").reset();
    resetFit();
    clearPreview();
    onOpen();
    read();
  });
  byId("back-to-file").addEventListener("click", onOpen);
  onSubmit(byId("reading"), read);
  byId("reading").addEventListener("change", read);
  onSubmit(byId("fit"), () =>
    fitting.run("Uploading the file…", async (run) => {
      const { model, dataset } = await fit(run, file);
      const unseen = dataset.warnings.filter((warning) => !previewWarnings.has(warning.message));
      await onFitted(run, { ...model, warnings: [...unseen, ...model.warnings] });
    }),
  );
}
