// Files that are chosen or dropped.

/** `onFile` gets what is chosen in `input` or dropped on `area`. An area within another keeps its drops. */
export function watchPicker(input, area, onFile) {
  input.addEventListener("change", () => {
    if (input.files.length) onFile(input.files[0]);
    input.value = ""; // so that the same file can be chosen again once it is corrected
  });
  for (const type of ["dragover", "dragleave", "drop"]) {
    area.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      event.stopPropagation();
      input.labels[0].classList.toggle("dragging", type === "dragover");
      if (type === "drop") onFile(event.dataTransfer.files[0]);
    });
  }
}
