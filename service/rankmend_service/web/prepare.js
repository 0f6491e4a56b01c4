// See how the chosen files read, correct that, and start the job.

import * as api from "./api.js";
import { columnEditor, markerEditor } from "./column-editor.js";
import { button, html, keepFocus, problemBox, reveal, show } from "./dom.js";
import { asMarker } from "./entries.js";
import { checkPlaces, FIELDS, fileRows } from "./files.js";
import { specForm } from "./options.js";
import { firstRows, maskCheck, outline } from "./preview.js";
import { readingForm, settingsByTable } from "./reading.js";
import { merged, refusal, warnings } from "./remedies.js";

// A preview uploads the file one more time. So a large file is previewed only on request, and typing is waited out.
const [PREVIEW_BYTES, TYPING_PAUSE] = [50e6, 400];

// `files` are [file, field] pairs.
export function prepare(catalogue, files, given) {
  const [summary, problem, listed, readingBox, editor] = ["stack", null, "stack", null, null].map((kind) => html("div", { class: kind }));
  const [title, bar] = [html("h2"), html("progress", { hidden: true, "aria-label": "Upload" })];
  // All that bears on how the files are read, and its earlier states.
  let spec = { input: given.input ?? {}, columns: given.columns, col_operator: given.col_operator };
  const [history, forItsTable, doubt] = [[], settingsByTable(), problemBox()];
  // What the latest preview found, and whether the spec has changed since.
  let [known, isStale] = [{}, true];
  let [transfer, pause, typedInto, opener, reading] = [new AbortController(), 0, null, null, null];
  const options = specForm(catalogue, given, () => known.mark);

  function halt() {
    clearTimeout(pause);
    transfer.abort();
  }

  // `more()` gives the rest of the spec.
  async function send(path, more) {
    halt();
    const mine = new AbortController();
    [transfer, bar.hidden] = [mine, false];
    show(problem);
    try {
      checkPlaces(files);
      const progress = (share) => (share < 1 ? bar.setAttribute("value", share) : bar.removeAttribute("value"));
      stop.hidden = false;
      return await api.upload(path, files, { ...more(), ...spec }, progress, mine.signal);
    } catch (error) {
      if (error.name !== "AbortError") show(problem, refusal(error, apply), wayOut(error, path));
      corrections.open ||= error.status === 422 && !error.help && path === "previews";
      if (error.control) reveal(error.control);
      return null;
    } finally {
      if (mine === transfer) bar.hidden = stop.hidden = true;
    }
  }

  function wayOut({ message, status, control }, path) {
    if (spec.columns && /^There is no column/.test(message)) return button("Drop the columns' settings", () => change({ ...spec, columns: undefined }));
    return path === "previews" && !control && files.every(([, field]) => field) && !(status < 500) && button("Try again", preview);
  }

  async function preview() {
    const found = await send("previews", () => ({}));
    if (found || problem.firstChild) {
      const columns = found?.first_rows?.columns;
      if (found) known = { mark: found.input.decimal ?? ".", columns, headings: columns?.map(({ name }) => name) };
      isStale = false;
      show(summary, found && [outline(found.input), maskCheck(found, spec, apply), warnings(found.input.warnings, apply, columns), columns && firstRows(found.first_rows, (column) => spec.columns?.[keyOf(column)], editColumn, editCell)]);
    }
    keepFocus(openerNow() ?? problem.querySelector("button") ?? start);
  }

  function refresh(delay = 0) {
    halt();
    [undo.hidden, isStale] = [!history.length, true];
    if (files.reduce((bytes, [file]) => bytes + file.size, 0) < PREVIEW_BYTES) pause = setTimeout(preview, delay);
    else show(summary, html("p", {}, "This is a large file. ", button("Check how it reads", preview, "link")));
  }

  // Keystrokes in one `control` are undone together.
  function change(next, control = null) {
    if (!control || control !== typedInto) history.push(spec);
    [spec, typedInto] = [forItsTable(next, spec), control];
    if (spec !== next || !control) show(editor);
    if (!control) drawReading();
    else if (spec !== next) reading.showColumnsOf(spec);
    refresh(control ? TYPING_PAUSE : 0);
  }

  // A remedy names columns by position.
  function apply({ columns = {}, ...more }) {
    const named = Object.entries(columns).map(([position, wish]) => [keyOf(known.columns?.[position] ?? { position }), wish]);
    change(merged(spec, named.length ? { ...more, columns: Object.fromEntries(named) } : more));
  }

  // By its heading, so that the settings follow the column into a corrected file.
  const keyOf = ({ name, position }) => (name && known.headings.indexOf(name) === known.headings.lastIndexOf(name) ? name : position);
  // The table is drawn anew after each change, so the button that opened the editor is found by its mark.
  const openerNow = () => opener && summary.querySelector(`[data-opens="${opener}"]`);

  function closeEditor() {
    if (editor.querySelector("form")?.reportValidity() === false) return false;
    show(editor);
    keepFocus(openerNow() ?? start);
    return true;
  }

  function edit(from, content) {
    if (!closeEditor()) return;
    opener = from.dataset.opens;
    show(editor, content).querySelector("select, button").focus();
  }

  function editColumn(from, column) {
    const set = (wish, control) => change({ ...spec, columns: { ...spec.columns, [keyOf(column)]: wish } }, control);
    edit(from, columnEditor(column, spec.columns?.[keyOf(column)] ?? {}, known.mark, set, closeEditor));
  }

  function editCell(from, text) {
    edit(from, markerEditor(text, () => apply({ input: { missing: [asMarker(text, known.mark)] } }), closeEditor));
  }

  // A field that makes no sense is left out, and named until it is corrected.
  function readForm() {
    const faults = [];
    const read = reading.read(faults);
    doubt.textContent = faults[0]?.message ?? "";
    return read;
  }

  function drawReading() {
    const earlier = reading;
    reading = readingForm(catalogue, spec, () => known);
    reading.keepFaultsOf(earlier);
    reading.element.addEventListener("input", ({ target }) => change({ ...spec, ...readForm() }, target));
    show(readingBox, reading.element, doubt);
    readForm();
  }

  function setFiles(next, focused) {
    const maskOf = (entries) => entries.find(([, field]) => field === "mask")?.[0].name;
    if (maskOf(next) !== maskOf(files)) {
      spec = merged(spec, { input: { invert_mask: undefined } });
      drawReading();
    }
    files = next;
    title.textContent = (files.find(([, field]) => field === "observations") ?? files[0])[0].name;
    show(listed, fileRows(files, setFiles));
    listed.querySelectorAll("select")[files.findIndex(([file]) => file === focused)]?.focus();
    refresh();
  }

  // It takes the place of the file that had that field.
  const add = (file, field) => setFiles([...files.filter(([, own]) => !field || own !== field), [file, field]]);

  async function mend() {
    if (!closeEditor()) return;
    start.disabled = true;
    const job = await send("jobs", () => {
      spec = { ...spec, ...reading.read() };
      return options.read();
    });
    start.disabled = false;
    if (job) api.open(job);
    else keepFocus(start);
  }

  const companion = ([field, text]) => html("label", {}, `${text} file`, html("input", { type: "file", name: field, onchange: ({ target }) => target.files[0] && add(target.files[0], field) }));
  const corrections = html("details", {}, html("summary", {}, "Correct how the file is read"), readingBox);
  const more = html("details", {}, html("summary", {}, "Add a mask, weights or an operator"), html("div", { class: "fields" }, Object.entries(FIELDS).slice(1).map(companion)));
  const folded = html("details", {}, html("summary", {}, "Options"), options.element);
  const start = button("Mend", mend, "primary large");
  const stop = Object.assign(button("Stop the upload", halt), { hidden: true });
  const undo = button("Undo", () => {
    [spec, typedInto] = [history.pop(), null];
    show(editor);
    drawReading();
    refresh();
  });
  editor.addEventListener("keydown", ({ key }) => key === "Escape" && closeEditor());
  drawReading();
  setFiles(files);
  const body = html("div", { class: "stack" }, listed, summary, editor, problem, bar, html("div", { class: "row centred" }, start, undo, stop), html("div", {}, corrections, more, folded));
  return { element: html("section", { class: "card" }, title, body), files: () => files, add, halt, resume: () => isStale && refresh() };
}
