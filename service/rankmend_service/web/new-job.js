// Choose files or an example.

import * as api from "./api.js";
import { button, guarded, html, problemBox, show } from "./dom.js";
import { assign } from "./files.js";
import { prepare } from "./prepare.js";

// The forms of this tab's earlier visits, so that Back finds the files and their settings.
const drafts = new Map();

export async function newJob(view, signal) {
  const [catalogue, examples] = await Promise.all([api.getMethods(), api.get("examples")]);
  if (signal.aborted) return;
  const [question, chosen, problem] = [html("div"), html("div", { class: "stack" }), problemBox()];
  const visit = history.state?.visit ?? Math.random();
  history.replaceState({ visit }, "");
  const form = () => drafts.get(visit);
  signal.addEventListener("abort", () => form()?.halt());
  const showForm = () => {
    show(question);
    show(chosen, form().element).querySelector(".primary").focus({ preventScroll: true });
    drop.classList.add("used");
  };
  const choose = (files, spec = {}) => {
    form()?.halt();
    drafts.set(visit, prepare(catalogue, files, spec));
    showForm();
  };
  const add = (file, field) => {
    form().add(file, field);
    showForm();
  };
  const ask = (file) => show(question, html(
    "div", { class: "row centred editor", role: "group", "aria-label": "Another file" }, html("strong", {}, `What is ${file.name}?`),
    button("Other data: start again", () => choose([[file, "observations"]])), button("The mask", () => add(file, "mask")), button("Weights or an operator", () => add(file, "")), button("Cancel", showForm),
  )).querySelector("button").focus();
  const take = guarded(problem, async (files) => {
    if (!form() || files.length !== 1) {
      const placed = await assign(files);
      const areCompanions = form() && placed.every(([, field]) => field && field !== "observations");
      return areCompanions ? placed.map((entry) => add(...entry)) : placed.length && choose(placed);
    }
    // A file that comes again has been corrected, and keeps its settings.
    const [, field] = form().files().find(([{ name }]) => name === files[0].name) ?? [];
    return field ? add(files[0], field) : ask(files[0]);
  });
  const picker = html("input", {
    type: "file", id: "file", multiple: true,
    onchange: () => {
      take([...picker.files]);
      picker.value = "";
    },
  });
  const drop = html(
    "label", { class: "card drop" },
    html("strong", {}, "Drop a file here, or choose one"),
    html("small", {}, "CSV, Excel, Parquet, JSON, Stata, SPSS, SAS, NumPy, MATLAB, netCDF or an image, with its mask if it has one. Leave gaps empty."),
    picker,
  );
  // The whole window takes drops, because a near miss would make the browser open the file.
  const hover = (event) => {
    event.preventDefault();
    drop.classList.toggle("over", event.type === "dragover");
    if (event.type === "drop") take([...event.dataTransfer.files]);
  };
  for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, hover, { signal });

  const load = guarded(problem, async ({ name, files, spec }) => {
    const fetchFile = async ([field, fileName]) => [new File([await (await api.request(`examples/${name}/${field}`)).blob()], fileName), field];
    choose(await Promise.all(Object.entries(files).map(fetchFile)), spec);
  });
  const tiles = examples.map((example) => button([html("strong", {}, example.title), html("small", {}, example.summary)], () => load(example)));
  show(
    view,
    html("div", {}, html("h1", {}, "Fill the gaps, find the bad values"), html("p", { class: "soft" }, "You get your own file back, with an interval for each fill. There is nothing to tune.")),
    drop,
    question,
    chosen,
    problem,
    html("section", {}, html("h2", {}, "Or try an example"), html("div", { class: "examples" }, tiles)),
  );
  if (!form()) return;
  showForm();
  form().resume();
}
