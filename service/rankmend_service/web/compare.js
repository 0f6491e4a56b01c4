// Two runs on the same input, side by side.

import * as api from "./api.js";
import { alongAxis, chart, colour, dots, key, valueAxis } from "./charts.js";
import { button, card, count, guarded, html, number, problemBox, show, table } from "./dom.js";
import { lineName } from "./words.js";

const flat = (spec, prefix = "") => Object.entries(spec).flatMap(([name, value]) => (value?.constructor === Object ? flat(value, `${prefix}${name} `) : [[prefix + name, typeof value === "string" ? value : JSON.stringify(value)]]));

// What a run set otherwise than by default, in a few words.
export function settings({ spec: { input: _input, columns: _columns, col_operator: _operator, ...spec } }) {
  return flat(spec).filter(([, value]) => value !== "auto").map((pair) => pair.join(" ")).join(", ") || "no settings";
}

function errorTable(columns) {
  const rows = columns[0].flatMap(({ name, role, mae }, index) => {
    const other = columns[1][index].mae;
    const better = mae == null || other == null ? "" : mae < 0.95 * other ? "A" : other < 0.95 * mae ? "B" : "about equal";
    return role === "value" ? [[lineName(name), number(mae), number(other), better]] : [];
  });
  const note = html("small", {}, "Each run hides values of its own choice, so small differences mean little.");
  return card("Mean error of a fill", table("Each column's error in both runs", ["Column", "A", "B", "Better"], rows.slice(0, 300)), note);
}

function overlay(fetchers) {
  const [plot, name, problem] = [html("div"), html("strong"), problemBox()];
  let line = null;
  const load = guarded(problem, async (query) => {
    line = await fetchers[0]("series", query);
    const other = await fetchers[1]("series", { position: line.position });
    if (other.along !== line.along) throw new Error("The two runs read time along different sides of the table, so their series cannot be laid over each other.");
    // Long series are thinned, each in its own way.
    const x = [...new Set([...line.x, ...other.x])].sort((a, b) => a - b);
    const at = (run, field, kinds) => {
      const values = new Map(run.x.map((place, index) => [place, kinds.includes(run.kinds[index]) ? run[field][index] : null]));
      return x.map((place) => values.get(place) ?? null);
    };
    const ring = { ...dots("bad", 7), points: { show: true, size: 7, width: 1.2, stroke: colour("bad"), fill: "transparent" } };
    const axes = [alongAxis(line.unit, line.along === "rows" ? "Row" : "Column", () => line), valueAxis(line.name)];
    const data = [x, at(line, "was", ["measured"]), ...[line, other].map((run) => at(run, "now", ["filled", "estimated"]))];
    name.textContent = line.name;
    show(plot, chart(`${line.name}: the fills of both runs`, { height: 280, unit: line.unit, axes, series: [{}, dots("soft", 2.5), dots("accent", 4), ring], cursor: { drag: { x: true, y: false } } }, data));
  });
  const step = (by) => () => load({ position: (line.position + by + line.count) % line.count });
  load({});
  return card("The fills", html("div", { class: "row centred" }, button("Previous", step(-1)), button("Next", step(1)), name), problem, plot, key([["point", "Measured"], ["dot", "A"], ["ring", "B"]]));
}

export async function compareView(view, ids, signal) {
  const jobs = await Promise.all(ids.map((id) => api.get(`jobs/${id}`, { signal })));
  if (jobs[0].input_key !== jobs[1].input_key || jobs.some(({ result }) => !result)) throw new Error("Only two finished runs on the same upload can be compared.");
  const fetchers = jobs.map((job) => api.partsOf(job, signal));
  const { input } = jobs[0];
  const tabular = !input.image && !input.complex;
  const columns = tabular && input.kind === "completion" && (await Promise.all(fetchers.map(async (fetchPart) => (await fetchPart("columns")).columns)));
  const measures = [
    ["Name", (job) => html("a", { href: `#/jobs/${job.id}` }, api.nameOf(job))],
    ["Settings", settings],
    !columns && ["Mean error on hidden values", ({ result }) => number(result.holdout?.mae) || "not measured"],
    ["Outliers", ({ result }) => count(result.outliers)],
    ["Warnings", ({ result }) => result.warnings.map(({ code }) => code.replaceAll("_", " ")).join(", ") || "none"],
    ["Rank", ({ result }) => String(result.rank)],
    ["Seconds", ({ result }) => number(result.solve_seconds, 2)],
  ];
  document.title = "Two runs · Rankmend";
  const rows = measures.filter(Boolean).map(([name, read]) => [name, ...jobs.map(read)]);
  show(view, html("h1", {}, "Two runs compared"), card("The runs", table("Both runs", ["", "A", "B"], rows)), columns && errorTable(columns), tabular && overlay(fetchers));
}
