// Choose files or an example.

import * as api from "./api.js";
import { button, guarded, html, problemBox, show } from "./dom.js";
import { assign, fieldByName } from "./files.js";
import { prepare } from "./prepare.js";

export async function newJob(view, signal) {
  const [catalogue, examples] = await Promise.all([api.getMethods(), api.get("examples")]);
  const [chosen, problem] = [html("div", { class: "stack" }), problemBox()];
  let form = null;
  const choose = (files, spec = {}) => {
    form = prepare(catalogue, files, spec, signal);
    show(chosen, form.element).querySelector(".primary").focus({ preventScroll: true });
    drop.classList.add("used");
  };
  const take = guarded(problem, async (files) => {
    // A mask that follows its picture joins it.
    if (form && files.length === 1 && fieldByName(files[0]) === "mask") form.add(files[0], "mask");
    else if (files.length) choose(await assign(files));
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
    html("small", {}, "CSV, Excel, Parquet, JSON, Stata, SPSS, SAS, NumPy, MATLAB, Matrix Market or an image, with its mask if it has one. Leave gaps empty."),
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
  if (signal.aborted) return;
  show(
    view,
    html("div", {}, html("h1", {}, "Fill the gaps, find the bad values"), html("p", { class: "soft" }, "You get your own file back, with an interval for each fill. There is nothing to tune.")),
    drop,
    chosen,
    problem,
    html("section", {}, html("h2", {}, "Or try an example"), html("div", { class: "examples" }, tiles)),
  );
}
