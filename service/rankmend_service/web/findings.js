// What was found, and how far to trust it, in words and small drawings.

import { alongAxis, axis, chart, colour, dots } from "./charts.js";
import { button, count, html, number, table } from "./dom.js";
import { lineName, plural, simpleTool } from "./words.js";

const SECONDS = { ms: 1e-3, s: 1, min: 60, h: 3600, d: 86400, w: 604800 };
const CYCLES = [[3600, "an hourly"], [86400, "a daily"], [604800, "a weekly"], [31557600, "a yearly"]];
const list = (items) => new Intl.ListFormat("en").format(items);
const percent = (share) => `${number(100 * share, 2)}%`;

function cycleWords(steps, step) {
  const [, amount, unit] = step?.match(/^([\d.]+) ?([a-z]+)$/) ?? [];
  const known = CYCLES.find(([seconds]) => Math.abs((steps * amount * SECONDS[unit]) / seconds - 1) < 0.03);
  return known ? `${known[1]} cycle` : `a cycle of ${number(steps)} steps`;
}

function structure({ input, result }, patterns) {
  const local = result.choices.local?.used ? result.choices.local : {};
  if (local.kind === "picture") return "This is a picture, so gaps were filled from the pixels around them.";
  if (local.kind === "film") return "This is a film, so each frame borrowed from the others.";
  const found = [
    ...(local.cycles ?? []).map((steps) => cycleWords(steps, input.time?.step)),
    patterns.length > 0 && `${plural(patterns.length, "main pattern")} that ${input.kind === "sensing" ? "the columns" : "the series"} share`,
  ].filter(Boolean);
  const also = { log: "Gaps were also filled from the steps around them.", records: "Gaps were also filled from similar rows.", flows: "Each series also follows its own course in time." }[local.kind];
  return [found.length ? `The data shows ${list(found)}.` : "The data shows no shared pattern.", also].filter(Boolean).join(" ");
}

const judged = (columns) => columns.filter(({ role, gaps, mae, simple_mae }) => role === "value" && gaps && mae != null && simple_mae);

function trust(job, columns) {
  const { holdout, holdout_reason, choices } = job.result;
  if (!holdout) return `The error could not be measured, so treat the fills as guesses. ${holdout_reason}`;
  if (choices.local?.relative_error != null) return `Judged on lines of k-space that were held back, the film is off by about ${percent(choices.local.relative_error)}.`;
  const trial = `In a trial on ${plural(holdout.count, "hidden value")}`;
  if (job.input.kind === "sensing") return `${trial}, half of the measurements were predicted to within ${number(holdout.median_error, 2)}.`;
  const compared = judged(columns);
  if (compared.length < 2) {
    const { mae, simple_mae } = compared[0] ?? holdout;
    const where = compared.length ? ` in ${typeof compared[0].name === "number" ? "column " : ""}${lineName(compared[0].name)}` : "";
    // Columns may differ in their units, and then a pooled error means nothing.
    if (!compared.length && columns.filter(({ role }) => role === "value").length > 1) return "Each column's error is beside its chart.";
    return `${trial}, a fill${where} was off by ${number(mae, 2)} on average${simple_mae ? `, against ${number(simple_mae, 2)} with ${simpleTool(job)}` : ""}.`;
  }
  const ratios = compared.map(({ mae, simple_mae }) => mae / simple_mae).sort((a, b) => a - b);
  const [middle, worse] = [ratios[ratios.length >> 1], ratios.filter((ratio) => ratio > 1.05).length];
  const verdict = middle < 0.95 ? `${percent(1 - middle)} smaller than` : middle > 1.05 ? "larger than" : "about the same as";
  return `${trial}, a typical column's error was ${verdict} with ${simpleTool(job)}${worse ? `, which did better in ${count(worse)} of ${plural(ratios.length, "column")}` : ""}.`;
}

export const summary = (job, patterns, columns) => html("p", { class: "lead" }, `${structure(job, patterns.patterns)} ${trust(job, columns)}`);

export function patternCharts({ unit, x, names, patterns }) {
  const figures = patterns.map(({ share, values, with: alike, against }, index) => {
    const series = [{}, unit === "lines" ? dots("accent", 3) : { stroke: colour("accent"), width: 1.2, points: { show: false } }];
    const axes = [{ ...alongAxis(unit, null, () => ({ x, names })), label: null }, axis({ show: false })];
    const caption = `Strongest in ${list(alike)}${against.length ? `, and opposite in ${list(against)}` : ""}.`;
    return html("figure", {}, html("figcaption", {}, html("strong", {}, `Pattern ${index + 1}, ${percent(share)}. `), caption), chart(`Pattern ${index + 1}`, { height: 130, unit, axes, series, padding: [6, 20, 0, 20] }, [x, values]));
  });
  return figures.length > 0 && html("div", { class: "patterns" }, figures);
}

export function columnTable(job, columns, onOpen) {
  const rows = columns.filter(({ role }) => role === "value").slice(0, 300).map(({ name, type, gaps, outliers, mae, simple_mae }) => [
    type === "text" || !onOpen ? lineName(name) : button(lineName(name), () => onOpen(lineName(name)), "link"), count(gaps), count(outliers), number(mae, 2), number(simple_mae, 2),
  ]);
  return table("Each column's error", ["Column", "Gaps", "Outliers", "Mean error", `With ${simpleTool(job)}`], rows);
}
