// A finished job: what was found, the download, the table, each series, and last the fit itself.

import * as api from "./api.js";
import { rulesCard, totalsCard } from "./analysis.js";
import { barChart, convergenceChart } from "./charts.js";
import { card, count, facts, html, number, table } from "./dom.js";
import { downloads } from "./downloads.js";
import { faultsCard, review } from "./faults.js";
import { errorCard, patternCharts, showsNothing, summary } from "./findings.js";
import { gridView } from "./grid.js";
import { heatMaps } from "./heat.js";
import { outagesCard } from "./outages.js";
import { beforeAndAfter, film } from "./pictures.js";
import { warnings } from "./remedies.js";
import { seriesView } from "./series.js";
import { beside, cellText, isList, lineName } from "./words.js";

// These losses bend the fit towards an outlier, which can then pass for a good value.
const FRAGILE_LOSSES = ["l2", "expectile"];

export async function resultView(job, signal) {
  const fetchPart = api.partsOf(job, signal);
  const { input, result } = job;
  const [isPicture, isFilm] = [Boolean(input.image ?? input.cube) || result.choices.local?.kind === "picture", Boolean(job.spec.col_operator)];
  const isTable = !isPicture && !isFilm;
  const [overview, patterns, errors, { outliers }, trace] = await Promise.all([
    isTable && fetchPart("overview"),
    isTable ? fetchPart("patterns") : { patterns: [] },
    isTable ? fetchPart("series-errors") : { series: [] },
    fetchPart("outliers", { limit: 50 }),
    fetchPart("trace"),
  ]);
  if (showsNothing(job, errors.series)) patterns.patterns = [];
  let shown = null;
  const verdicts = review();
  const saving = downloads(job, fetchPart, verdicts, () => shown.redraw());
  const sections = [];
  if (isFilm) sections.push(film(job, signal));
  else if (isPicture) {
    shown = beforeAndAfter(job, saving.isCleaned, signal);
    sections.push(shown.element, input.cube && outlierCard(job, outliers));
  } else {
    const alongColumns = errors.along === "columns";
    const [names, all] = [alongColumns ? overview.row_names : overview.col_names, input.shape[alongColumns ? 0 : 1]];
    const series = seriesView(job, fetchPart, names.length === all && names, (row, col) => shown.showCell(row, col));
    // The table and the series go to the same place, and come into view together.
    const leadTo = (move) => (...place) => {
      move(...place);
      shown.element.scrollIntoView();
    };
    const toFault = leadTo((id) => [series, shown].map((view) => view.showFault(id)));
    const toOutage = leadTo(({ cell, position, span }) => [shown.centre(cell), series.showSpan(position, span)]);
    const toCell = leadTo((row, col) => [shown.showCell(row, col), series.pick(row, col)]);
    const isObserved = input.kind === "completion";
    let [faults, outages] = [];
    [shown, faults, outages] = await Promise.all([
      gridView(job, fetchPart, saving.isCleaned, series.pick),
      isObserved && faultsCard(job, fetchPart, verdicts, toFault, saving.clean),
      outagesCard(fetchPart, errors.series.length, toOutage),
      series.ready,
    ]);
    sections.push(shown.element, series.element, faults, outages);
    if (isObserved) sections.push(html("div", { class: "pair" }, errorCard(job, errors.series, series.open), outlierCard(job, outliers)), rulesCard(job));
    if (isObserved && (!isList(input) || input.time)) sections.push(totalsCard(job, fetchPart, saving.isCleaned, verdicts));
    sections.push(heatMaps(job, overview, alongColumns, toCell));
  }
  return [
    html("section", { class: "card stack", "aria-label": "Summary" }, summary(job, patterns, errors.series), warnings(result.warnings), saving.element),
    sections,
    patterns.patterns.length > 0 && card("The shared patterns", patternCharts(patterns)),
    input.kind === "sensing" && outlierCard(job, outliers),
    fitCard(result, trace),
  ];
}

function outlierCard({ spec, result: { loss } }, outliers) {
  const wasChosen = (spec.method ?? "auto") !== "auto" || (spec.loss?.name ?? spec.loss ?? "auto") !== "auto";
  const caveat = wasChosen && FRAGILE_LOSSES.includes(loss.name) && html("p", { class: "warning" }, `The loss ${loss.name} follows every value, so a spike can pass unnoticed here. Rerun with the loss auto to find outliers.`);
  if (!outliers.length) return card("Worst outliers", caveat || html("p", {}, "None was found."));
  const names = outliers[0].cell ? ["Cell"] : "row" in outliers[0] ? ["Row", "Column"] : ["Measurement"];
  const place = ({ cell, row, col, index }) => (cell ? [cell.split(" ").map(Number).map(lineName).join(", ")] : (row == null ? [index] : [row, col]).map(lineName));
  const header = [...names, "Measured", "Expected"];
  return card("Worst outliers", caveat, table("Worst outliers", header, outliers.map((each) => [...place(each), cellText(each.observed), beside(each.fitted, each.observed)])));
}

function fitCard(result, trace) {
  const ending = { tolerance: "Converged", stalled: "Stalled" }[result.stop_reason] ?? `Stopped at its ${result.stop_reason.replace("_", " ")}`;
  return card(
    "The fit",
    facts([["Rank", result.rank], ["Iterations", count(result.iterations)], ["Ending", ending], ["Time", `${number(result.solve_seconds, 2)} s`]]),
    html("div", { class: "pair" }, result.rank > 0 && barChart("The singular values", result.singular_values), trace.iteration.length > 0 && convergenceChart(trace)),
  );
}
