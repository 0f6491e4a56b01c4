// Choose a file or an example, see how it was read, and start a job.

import * as api from "./api.js";
import { button, card, count, guarded, html, number, problemBox, show, table, warnings } from "./dom.js";
import { fields, specForm } from "./options.js";

// A preview uploads the file one more time, so a large file is previewed only on request.
const PREVIEW_BYTES = 50e6;
const SEPARATORS = { "\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons" };

export function describeInput(input) {
  const [rows, cols] = input.shape;
  const size = `${count(rows)} × ${count(cols)}`;
  if (input.kind === "sensing") return `${count(input.observed)} measurements of a ${size} matrix.`;
  const gaps = Math.max(0, 100 * (1 - input.observed / (rows * cols)));
  return `A ${size} matrix with ${count(input.observed)} values; ${number(gaps)}% of its cells are gaps.`;
}

function describeGuesses(input) {
  const guesses = [
    `format ${input.format}`,
    input.sheet && `sheet “${input.sheet}”`,
    input.variable && `variable “${input.variable}”`,
    input.encoding,
    input.separator && `separated by ${SEPARATORS[input.separator] ?? input.separator}`,
    input.decimal === "," && "decimal commas",
    input.skip_rows && `${input.skip_rows} lines skipped`,
    input.header != null && (input.header ? "a header" : "no header"),
    input.label_columns != null && `${input.label_columns} label column${input.label_columns === 1 ? "" : "s"}`,
    input.layout === "triplets" && "one value on each line",
  ];
  return `Read with: ${guesses.filter(Boolean).join(", ")}.`;
}

function cornerTable({ row_labels, col_labels, values }) {
  const header = col_labels && [...(row_labels ? [""] : []), ...col_labels];
  const cell = (value) => (value == null ? html("span", { class: "soft" }, "gap") : number(value, 7));
  return table("The first cells", header, values.map((row, index) => [...(row_labels ? [row_labels[index]] : []), ...row.map(cell)]));
}

export async function newJob(view, signal) {
  const [catalogue, examples] = await Promise.all([api.getMethods(), api.get("examples")]);
  const [chosen, problem] = [html("div", { class: "stack" }), problemBox()];
  const choose = (files, spec) => {
    show(chosen, prepare(catalogue, files, spec, signal));
    chosen.querySelector(".primary").focus();
  };
  const picker = html("input", { type: "file", id: "file", onchange: () => picker.files[0] && choose({ observations: picker.files[0] }) });
  const drop = html(
    "label",
    { class: "card drop" },
    html("strong", {}, "Drop a file here, or choose one"),
    html("small", {}, "CSV, Excel, Parquet, JSON, NumPy, MATLAB, Matrix Market or an image. Leave gaps empty."),
    picker,
  );
  // The whole window takes drops, because a near miss would make the browser open the file.
  const hover = (event) => {
    event.preventDefault();
    drop.classList.toggle("over", event.type === "dragover");
    if (event.type === "drop" && event.dataTransfer.files[0]) choose({ observations: event.dataTransfer.files[0] });
  };
  for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, hover, { signal });

  const load = guarded(problem, async ({ name, files, spec }) => {
    const fetchFile = async ([field, fileName]) => [field, new File([await (await api.request(`examples/${name}/${field}`)).blob()], fileName)];
    picker.value = "";
    choose(Object.fromEntries(await Promise.all(Object.entries(files).map(fetchFile))), spec);
  });
  const tiles = examples.map((example) => button([html("strong", {}, example.title), html("small", {}, example.summary)], () => load(example)));
  if (signal.aborted) return;
  show(
    view,
    html("div", {}, html("h1", {}, "Fill the gaps, find the bad values"), html("p", { class: "soft" }, "Nothing to tune: the rank and the noise are found from your data.")),
    drop,
    chosen,
    problem,
    html("section", {}, html("h2", {}, "Or try an example"), html("div", { class: "examples" }, tiles)),
  );
}

function prepare(catalogue, files, spec, signal) {
  const reading = fields(catalogue.spec.$defs.InputSpec.properties);
  const options = specForm(catalogue, spec);
  const [summary, problem] = [html("div", { class: "stack", "aria-live": "polite" }), problemBox()];
  const bar = html("progress", { hidden: true, "aria-label": "Upload" });
  let transfer = new AbortController();

  async function send(path, fieldsOfSpec) {
    transfer.abort();
    const mine = (transfer = new AbortController());
    bar.hidden = stop.hidden = false;
    try {
      const progress = (share) => (share < 1 ? (bar.value = share) : bar.removeAttribute("value"));
      return await api.upload(path, files, { ...fieldsOfSpec, input: reading.read() }, progress, AbortSignal.any([signal, mine.signal]));
    } finally {
      if (mine === transfer) bar.hidden = stop.hidden = true;
    }
  }

  const preview = guarded(problem, async () => {
    show(summary);
    const { input, corner } = await send("previews", {}).catch((error) => {
      corrections.open ||= error.status === 422;
      throw error;
    });
    show(summary, html("div", {}, html("p", {}, describeInput(input)), html("small", {}, describeGuesses(input))), warnings(input.warnings), cornerTable(corner));
  });
  const isSmall = () => Object.values(files).reduce((bytes, file) => bytes + file.size, 0) < PREVIEW_BYTES;
  const refresh = () => (isSmall() ? preview() : show(summary, html("p", {}, "This is a large file. ", button("Check how it reads", preview, "link"))));
  const companion = (field) =>
    html("label", {}, `${field[0].toUpperCase()}${field.slice(1).replace("_", " ")} file`, html("input", {
      type: "file",
      name: field,
      onchange: ({ target }) => (target.files[0] ? (files[field] = target.files[0]) : delete files[field]),
    }));
  const corrections = html(
    "details",
    { onchange: refresh },
    html("summary", {}, "Correct how the file is read"),
    reading.element,
    html("div", { class: "fields" }, ["mask", "weights", "sensing", "row_operator", "col_operator"].map(companion)),
  );
  const start = button("Recover", guarded(problem, async () => {
    start.disabled = true;
    const job = await send("jobs", options.read()).finally(() => (start.disabled = false));
    api.open(job, files.observations.name);
  }), "primary");
  const stop = button("Stop the upload", () => transfer.abort());
  stop.hidden = true;
  refresh();
  const folded = html("details", {}, html("summary", {}, "Options"), options.element);
  const names = Object.values(files).map(({ name }) => name).join(" and ");
  return card(names, html("div", { class: "stack" }, summary, problem, corrections, folded, bar, html("div", { class: "row" }, start, stop)));
}
