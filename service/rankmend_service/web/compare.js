// Two runs on the same input, side by side.

import * as api from "./api.js";
import { alongAxis, chart, colour, dots, key, valueAxis } from "./charts.js";
import { button, card, count, guarded, html, number, problemBox, show, table } from "./dom.js";

const flat = (spec, prefix = "") => Object.entries(spec).flatMap(([name, value]) => (value?.constructor === Object ? flat(value, `${prefix}${name} `) : [[prefix + name, typeof value === "string" ? value : JSON.stringify(value)]]));

// What a run set otherwise than by default, in a few words.
export function settings({ spec: { input: _input, columns: _columns, col_operator: _operator, ...spec } }) {
  return flat(spec).filter(([, value]) => !["auto", "[]", "null"].includes(value)).map((pair) => pair.join(" ")).join(", ");
}

function errorTable(series) {
  const rows = series[0].flatMap(({ name, mae }, index) => {
    const other = series[1][index].mae;
    const better = mae == null || other == null ? "" : mae < 0.95 * other ? "A" : other < 0.95 * mae ? "B" : "about equal";
    return (mae ?? other) != null ? [[name, number(mae), number(other), better]] : [];
  });
  const note = html("small", {}, "Each run hides values of its own choice, so small differences mean little.");
  return card("Mean error of a fill", table("Each series' error in both runs", ["Series", "A", "B", "Better"], rows.slice(0, 300)), note);
}

function overlay(fetchers) {
  const [plot, name, problem] = [html("div"), html("strong"), problemBox()];
  let line = null;
  const load = guarded(problem, async (query) => {
    line = await fetchers[0]("series", { ...query, even: true });
    const other = await fetchers[1]("series", { ...query, position: line.position, even: true });
    if (other.along !== line.along) throw new Error("The two runs read time along different sides of the table, so their series cannot be laid over each other.");
    const x = [...new Set([...line.x, ...other.x])].sort((a, b) => a - b);
    const at = (run, field, kinds) => {
      const values = new Map(run.x.map((place, index) => [place, kinds.includes(run.kinds[index]) ? run[field][index] : null]));
      return x.map((place) => values.get(place) ?? null);
    };
    const onSpan = (span) => load({ position: line.position, ...(span && { start: span[0], stop: span[1] }) });
    const ring = { ...dots("bad", 7), points: { show: true, size: 7, width: 1.2, stroke: colour("bad"), fill: "transparent" } };
    const axes = [alongAxis(line.unit, line.along === "rows" ? "Row" : "Column", () => line), valueAxis(line.name)];
    const data = [x, at(line, "was", ["measured"]), ...[line, other].map((run) => at(run, "now", ["filled", "skipped", "estimated"]))];
    name.textContent = line.name;
    show(plot, chart(`${line.name}: the fills of both runs`, { height: 280, unit: line.unit, axes, series: [{}, dots("soft", 2.5), dots("accent", 4), ring], onSpan }, data));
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
  const errors = tabular ? await Promise.all(fetchers.map((fetchPart) => fetchPart("series-errors"))) : [];
  const hasErrors = errors[0]?.along === errors[1]?.along && errors.some(({ series }) => series.some(({ mae }) => mae != null));
  const measures = [
    ["Name", (job) => html("a", { href: `#/jobs/${job.id}` }, api.nameOf(job))],
    ["Settings", (job) => settings(job) || "none"],
    !hasErrors && ["Mean error on hidden values", ({ result }) => number(result.holdout?.mae) || "not measured"],
    ["Outliers", ({ result }) => count(result.outliers)],
    ["Warnings", ({ result }) => result.warnings.map(({ code }) => code.replaceAll("_", " ")).join(", ") || "none"],
    ["Rank", ({ result }) => String(result.rank)],
    ["Seconds", ({ result }) => number(result.solve_seconds, 2)],
  ];
  document.title = "Two runs · Rankmend";
  const rows = measures.filter(Boolean).map(([name, read]) => [name, ...jobs.map(read)]);
  show(view, html("h1", {}, "Two runs compared"), card("The runs", table("Both runs", ["", "A", "B"], rows)), hasErrors && errorTable(errors.map(({ series }) => series)), tabular && overlay(fetchers));
}
