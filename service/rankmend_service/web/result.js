// A finished job: what was found, the download, the table, each series, and last the fit itself.

import * as api from "./api.js";
import { rulesCard, totalsCard } from "./analysis.js";
import { barChart, convergenceChart } from "./charts.js";
import { card, count, facts, html, number, table } from "./dom.js";
import { downloads } from "./downloads.js";
import { faultsCard, review } from "./faults.js";
import { columnTable, patternCharts, showsNothing, summary } from "./findings.js";
import { gridView } from "./grid.js";
import { heatMaps } from "./heat.js";
import { beforeAndAfter, film } from "./pictures.js";
import { warnings } from "./remedies.js";
import { seriesView } from "./series.js";
import { isList, lineName } from "./words.js";

const MOST_LISTED = 5000;

export async function resultView(job, signal) {
  const fetchPart = api.partsOf(job, signal);
  const { input, result } = job;
  const [isPicture, isFilm] = [Boolean(input.image ?? input.cube) || result.choices.local?.kind === "picture", Boolean(job.spec.col_operator)];
  const isTable = !isPicture && !isFilm;
  const hasColumns = isTable && input.kind === "completion" && (input.layout === "triplets" || input.shape[1] <= MOST_LISTED);
  const [overview, patterns, { columns }, { outliers }, trace] = await Promise.all([
    isTable && fetchPart("overview"),
    isTable ? fetchPart("patterns") : { patterns: [] },
    hasColumns ? fetchPart("columns") : { columns: [] },
    fetchPart("outliers", { limit: 50 }),
    fetchPart("trace"),
  ]);
  if (showsNothing(job, columns)) patterns.patterns = [];
  let shown = null;
  const verdicts = review();
  const saving = downloads(job, fetchPart, verdicts, () => shown.redraw());
  const sections = [];
  if (isFilm) sections.push(film(job, signal));
  else if (isPicture) {
    shown = beforeAndAfter(job, saving.isCleaned, signal);
    sections.push(shown.element, input.cube && outlierCard(outliers));
  } else {
    const alongColumns = input.time ? input.time.axis === "columns" : Boolean(result.choices.local?.used) && result.choices.local.time === "columns";
    const names = alongColumns ? overview.row_names : overview.col_names;
    const series = seriesView(job, fetchPart, names.length === input.shape[alongColumns ? 0 : 1] && names);
    let faults = null;
    [shown, faults] = await Promise.all([
      gridView(job, fetchPart, saving.isCleaned, series.pick),
      input.kind === "completion" && faultsCard(job, fetchPart, verdicts, series.showFault, saving.clean),
      series.ready,
    ]);
    const ownErrors = !alongColumns && !isList(input) && columns.length > 0;
    sections.push(shown.element, series.element, faults);
    if (input.kind === "completion") sections.push(html("div", { class: "pair" }, ownErrors && card("Each column's error", columnTable(job, columns, series.open)), outlierCard(outliers)));
    if (input.kind === "completion") sections.push(rulesCard(job), (!isList(input) || input.time) && totalsCard(job, fetchPart, saving.isCleaned, verdicts));
    sections.push(heatMaps(job, overview, alongColumns, series.pick));
  }
  return [
    html("section", { class: "card stack", "aria-label": "Summary" }, summary(job, patterns, columns), warnings(result.warnings), saving.element),
    sections,
    patterns.patterns.length > 0 && card("The shared patterns", patternCharts(patterns)),
    input.kind === "sensing" && outlierCard(outliers),
    fitCard(result, trace),
  ];
}

function outlierCard(outliers) {
  if (!outliers.length) return card("Worst outliers", html("p", {}, "None: the noise explains every value."));
  const names = outliers[0].cell ? ["Cell"] : "row" in outliers[0] ? ["Row", "Column"] : ["Measurement"];
  const place = ({ cell, row, col, index }) => (cell ? [cell.split(" ").map(Number).map(lineName).join(", ")] : (row == null ? [index] : [row, col]).map(lineName));
  const header = [...names, "Measured", "Expected"];
  return card("Worst outliers", table("Worst outliers", header, outliers.map((each) => [...place(each), number(each.observed, 4), number(each.fitted, 4)])));
}

function fitCard(result, trace) {
  const ending = { tolerance: "Converged", stalled: "Stalled" }[result.stop_reason] ?? `Stopped at its ${result.stop_reason.replace("_", " ")}`;
  return card(
    "The fit",
    facts([["Rank", result.rank], ["Iterations", count(result.iterations)], ["Ending", ending], ["Time", `${number(result.solve_seconds, 2)} s`]]),
    html("div", { class: "pair" }, result.rank > 0 && barChart("The singular values", result.singular_values), trace.iteration.length > 0 && convergenceChart(trace)),
  );
}
