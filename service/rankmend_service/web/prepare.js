// See how the chosen files read, correct that, and start the job.

import * as api from "./api.js";
import { button, card, html, select, show } from "./dom.js";
import { FIELDS } from "./files.js";
import { fields, specForm } from "./options.js";
import { firstRows, outline } from "./preview.js";
import { merged, refusal, warnings } from "./remedies.js";
import { READING } from "./words.js";

// A preview uploads the file one more time, so a large file is previewed only on request.
const PREVIEW_BYTES = 50e6;

// `files` are [file, field] pairs.
export function prepare(catalogue, files, given, signal) {
  const options = specForm(catalogue, given);
  const [summary, problem, listed, readingBox] = ["stack", null, "stack", null].map((kind) => html("div", { class: kind }));
  const bar = html("progress", { hidden: true, "aria-label": "Upload" });
  // All that bears on how the files are read, and its earlier states.
  let [spec, transfer] = [{ input: given.input ?? {}, columns: given.columns, col_operator: given.col_operator }, new AbortController()];
  const history = [];

  async function send(path, more) {
    transfer.abort();
    const mine = new AbortController();
    [transfer, bar.hidden, stop.hidden] = [mine, false, false];
    show(problem);
    try {
      const unplaced = files.find(([, field], index) => !field || files.findIndex((each) => each[1] === field) !== index);
      if (unplaced) throw new Error(`Say what ${unplaced[0].name} is, or remove it. Each kind can be given once.`);
      if (!files.some(([, field]) => field === "observations")) throw new Error("Say which file is the data.");
      const progress = (share) => (share < 1 ? bar.setAttribute("value", share) : bar.removeAttribute("value"));
      return await api.upload(path, files, { ...more, ...spec }, progress, AbortSignal.any([signal, mine.signal]));
    } catch (error) {
      if (error.name !== "AbortError") show(problem, refusal(error, apply));
      corrections.open ||= error.status === 422 && !error.help;
      return null;
    } finally {
      if (mine === transfer) bar.hidden = stop.hidden = true;
    }
  }

  async function preview() {
    const found = await send("previews", {});
    if (!found && !problem.firstChild) return;
    show(summary, found && [outline(found.input), warnings(found.input.warnings, apply, found.first_rows?.columns), found.first_rows && firstRows(found.first_rows, spec, apply)]);
    // The control that was used is gone, and the keyboard should not start again from the top.
    if (document.activeElement === document.body) (problem.querySelector("button") ?? start).focus({ preventScroll: true });
  }

  function refresh() {
    undo.hidden = !history.length;
    if (files.reduce((bytes, [file]) => bytes + file.size, 0) < PREVIEW_BYTES) preview();
    else show(summary, html("p", {}, "This is a large file. ", button("Check how it reads", preview, "link")));
  }

  function change(next, redraw = true) {
    history.push(spec);
    spec = next;
    if (redraw) drawReading();
    refresh();
  }

  function apply(more) {
    change(merged(spec, more));
  }

  function drawReading() {
    const reading = fields(catalogue.spec.$defs.InputSpec.properties, spec.input, READING);
    const frame = html("input", { name: "fourier", placeholder: "such as 128 × 128", value: spec.col_operator?.fourier.join(" × ") });
    reading.element.append(html("label", {}, "Frame size, for k-space", frame));
    reading.element.addEventListener("change", () => {
      const fourier = frame.value.match(/\d+/g)?.map(Number);
      change({ ...spec, input: reading.read(), col_operator: fourier ? { fourier } : undefined }, false);
    });
    show(readingBox, reading.element);
  }

  function drawFiles() {
    show(listed, files.length > 1 && files.map((entry) => {
      const onchange = ({ target }) => {
        entry[1] = target.value;
        refresh();
      };
      const role = Object.assign(select([["", "Choose…"], ...Object.entries(FIELDS)], { onchange, "aria-label": `What ${entry[0].name} is` }), { value: entry[1] });
      const remove = () => {
        files.splice(files.indexOf(entry), 1);
        if (files.length === 1) files[0][1] = "observations";
        drawFiles();
        refresh();
      };
      return html("div", { class: "row centred" }, role, html("span", {}, entry[0].name), button("Remove", remove, "link"));
    }));
  }

  function add(file, field) {
    const earlier = files.findIndex((entry) => entry[1] === field);
    files.splice(earlier < 0 ? files.length : earlier, 1, [file, field]);
    drawFiles();
    refresh();
  }

  const companion = ([field, text]) => html("label", {}, `${text} file`, html("input", { type: "file", name: field, onchange: ({ target }) => target.files[0] && add(target.files[0], field) }));
  const corrections = html("details", {}, html("summary", {}, "Correct how the file is read"), readingBox);
  const more = html("details", {}, html("summary", {}, "Add a mask, weights or an operator"), html("div", { class: "fields" }, Object.entries(FIELDS).slice(1).map(companion)));
  const start = button("Mend", async () => {
    start.disabled = true;
    const job = await send("jobs", options.read());
    start.disabled = false;
    if (job) api.open(job);
  }, "primary large");
  const stop = Object.assign(button("Stop the upload", () => transfer.abort()), { hidden: true });
  const undo = button("Undo", () => {
    spec = history.pop();
    drawReading();
    refresh();
  });
  drawFiles();
  drawReading();
  refresh();
  const folded = html("details", {}, html("summary", {}, "Options"), options.element);
  const [{ name }] = files.find(([, field]) => field === "observations");
  return { add, element: card(name, html("div", { class: "stack" }, listed, summary, problem, bar, html("div", { class: "row centred" }, start, undo, stop), html("div", {}, corrections, more, folded))) };
}
