// What was found, and how far to trust it, in words and small drawings.

import { alongAxis, axis, chart, colour, dots } from "./charts.js";
import { button, card, count, html, number, table } from "./dom.js";
import { isList, percent, plainly, plural, simpleTool } from "./words.js";

const MOST_ROWS = 300;
const SECONDS = { ms: 1e-3, s: 1, min: 60, h: 3600, d: 86400, w: 604800 };
const CYCLES = [[3600, "an hourly"], [86400, "a daily"], [604800, "a weekly"], [31557600, "a yearly"]];
const list = (items) => new Intl.ListFormat("en").format(items);

function cycleWords(steps, step) {
  const [, amount, unit] = step?.match(/^([\d.]+) ?([a-z]+)$/) ?? [];
  const known = CYCLES.find(([seconds]) => Math.abs((steps * amount * SECONDS[unit]) / seconds - 1) < 0.03);
  return known ? `${known[1]} cycle` : `a cycle of ${number(steps)} steps`;
}

function structure({ input, result }, patterns) {
  const local = result.choices.local?.used ? result.choices.local : {};
  if (input.cube) return `This is an array of ${input.cube.shape.length} axes, and its gaps were filled from ${local.kind ? "all of them" : "its unfolding"}.${local.empty_places ? ` ${plural(local.empty_places, "place")} with no value at any step, such as land, stayed empty.` : ""}`;
  if (local.kind === "picture") return "This is a picture, so gaps were filled from the pixels around them.";
  if (input.image) return "This is a picture, and its gaps were filled from the rows and columns like them.";
  if (input.complex && local.kind !== "film") return "The frames share a few patterns, from which the gaps were filled.";
  if (local.kind === "film") return "This is a film, so each frame borrowed from the others.";
  const found = [
    ...(local.cycles ?? []).map((steps) => cycleWords(steps, input.time?.step)),
    patterns.length > 0 && `${plural(patterns.length, "main pattern")} that ${input.time ? "the series" : "the columns"} share`,
  ].filter(Boolean);
  // With no times in the file, an order may as well come from sorting.
  const around = input.time ? "Gaps were also filled from the times around them." : `Neighbouring ${local.time} are alike, so gaps were also filled from those around them.`;
  const also = { log: around, records: "Gaps were also filled from similar rows.", flows: "Each series also follows its own course in time." }[local.kind];
  return [found.length ? `The data shows ${list(found)}.` : "The data shows no shared pattern.", also].filter(Boolean).join(" ");
}

// The error over the simple tool's in each series that has gaps, from the least.
const ratios = (series) => series.filter(({ gaps, mae, simple_mae }) => gaps && mae != null && simple_mae).map(({ mae, simple_mae }) => mae / simple_mae).sort((a, b) => a - b);
const middle = (sorted) => sorted[sorted.length >> 1];

// Components that predict no better than each column's median are no patterns.
export const showsNothing = (job, series) => simpleTool(job) === "the median" && middle(ratios(series)) > 0.97;

function trust(job, series) {
  const { input, result: { holdout, holdout_reason, choices } } = job;
  if (!holdout) return `The error could not be measured, so treat the fills as guesses. ${plainly(holdout_reason ?? "")}`;
  if (choices.local?.relative_error != null) return `Judged on lines of k-space that were held back, the film is off by about ${percent(choices.local.relative_error)}.`;
  const trial = "In a trial on hidden values";
  if (input.kind === "sensing") return `${trial}, half of the measurements were predicted to within ${number(holdout.median_error, 2)}.`;
  if (choices.local?.variables) return `${trial}, a fill was off on average by ${list(choices.local.variables.map(({ name, mae }) => `${number(mae, 2)} in ${name}`))}.`;
  // Only pixels and ratings surely share one unit. Elsewhere a pooled error means nothing.
  if (input.image || input.cube || choices.local?.kind === "picture" || (isList(input) && !input.time)) return `${trial}, a fill was off by ${number(holdout.mae, 2)} on average.`;
  const [compared, one, many] = [ratios(series), ...(input.time ? ["series'", "series"] : ["column's", "columns"])];
  if (!compared.length) return `Each ${one} error is beside its chart.`;
  const [usual, worse] = [middle(compared), compared.filter((ratio) => ratio > 1.05).length];
  const verdict = usual < 0.01 ? "over 99% smaller than" : usual < 0.95 ? `${percent(1 - usual)} smaller than` : usual > 1.05 ? "larger than" : "about the same as";
  const several = compared.length > 1;
  return `${trial}, ${several ? `a typical ${one}` : "the"} error was ${verdict} with ${simpleTool(job)}${worse && several ? `, which did better in ${count(worse)} of ${count(compared.length)} ${many}` : ""}.`;
}

export const summary = (job, patterns, series) => html("p", { class: "lead" }, `${structure(job, patterns.patterns)} ${trust(job, series)}`);

export function patternCharts({ unit, x, names, patterns }) {
  const figures = patterns.map(({ share, values, with: alike, against }, index) => {
    const series = [{}, unit === "lines" ? dots("accent", 3) : { stroke: colour("accent"), width: 1.2, points: { show: false } }];
    const axes = [{ ...alongAxis(unit, null, () => ({ x, names })), label: null }, axis({ show: false })];
    const caption = `Strongest in ${list(alike)}${against.length ? `, and opposite in ${list(against)}` : ""}.`;
    return html("figure", {}, html("figcaption", {}, html("strong", {}, `Pattern ${index + 1}, ${percent(share)}. `), caption), chart(`Pattern ${index + 1}`, { height: 130, unit, axes, series, padding: [6, 20, 0, 20] }, [x, values]));
  });
  return figures.length > 0 && html("div", { class: "patterns" }, figures);
}

export function errorCard(job, series, onOpen) {
  const [title, noun] = job.input.time ? ["Each series' error", "Series"] : ["Each column's error", "Column"];
  const rows = series.slice(0, MOST_ROWS).map(({ name, position, gaps, outliers, mae, simple_mae }) => [button(name, () => onOpen(position), "link"), count(gaps), count(outliers), number(mae, 2), number(simple_mae, 2)]);
  const more = series.length > rows.length && html("small", {}, `These are the first ${rows.length} of ${count(series.length)}.`);
  return rows.length > 0 && card(title, table(title, [noun, "Gaps", "Outliers", "Mean error", `With ${simpleTool(job)}`], rows), more);
}
