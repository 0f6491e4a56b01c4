// A finished job: what was found, how far to trust it, and the downloads.

import * as api from "./api.js";
import { barChart, convergenceChart, heatMap, legend, lineChart } from "./charts.js";
import { button, card, count, guarded, html, number, problemBox, select, show, table, warnings } from "./dom.js";

export async function resultView(job, problem, signal) {
  const fetchPart = (part) => api.get(`jobs/${job.id}/${part}`, { signal });
  const [overview, { outliers }, trace] = await Promise.all(["overview", "outliers?limit=50", "trace"].map(fetchPart));
  const { result } = job;
  const line = lineExplorer(job, fetchPart);
  const spectrum = result.rank ? barChart("The singular values", result.singular_values) : html("p", {}, "Offsets alone describe this data.");
  const ending = { tolerance: "Converged", stalled: "Stalled" }[result.stop_reason] ?? `Stopped at its ${result.stop_reason.replace("_", " ")}`;
  return [
    html("section", { class: "card stack", "aria-label": "Summary" }, facts(result), html("p", {}, trust(job)), warnings(result.warnings), downloads(job, problem)),
    job.input.image && (await picture(job, signal)),
    maps(job, overview, line),
    line.element,
    html("div", { class: "pair" }, card("Worst outliers", outlierTable(outliers, line)), card("Singular values", spectrum)),
    card("Convergence", html("small", {}, `${ending} after ${count(result.iterations)} iterations. The line is the fit's change at each.`), convergenceChart(trace)),
  ];
}

function facts(result) {
  const entries = [
    ["Rank", result.rank],
    ["Noise", `± ${number(result.noise_scale, 2)}`],
    ["Typical error", result.holdout ? number(result.holdout.median_error, 2) : "unknown"],
    ["Outliers", count(result.outliers)],
    ["Time", `${number(result.solve_seconds, 2)} s`],
  ];
  return html("dl", { class: "facts" }, entries.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));
}

function trust({ result: { rank, holdout, holdout_reason, outliers, choices } }) {
  const patterns = rank === 1 ? "One underlying pattern was fitted." : `${rank} underlying patterns were fitted.`;
  if (!holdout) return `${patterns} The error could not be measured. ${holdout_reason}`;
  if (choices.local?.used && choices.local.kind === "picture") {
    return `This is a picture, so gaps were also filled from the pixels around them. In a trial on ${count(holdout.count)} values, ` +
      `hidden in the shapes of your gaps, the mean error was ${number(holdout.mae, 2)} and the RMSE ${number(holdout.rmse, 2)}.`;
  }
  if (choices.local?.used && choices.local.kind === "records") {
    return `These are records, so gaps were also filled from similar rows. In a trial on ${count(holdout.count)} values, ` +
      `the mean error was ${number(holdout.mae, 2)} and half were within ${number(holdout.median_error, 2)}.`;
  }
  if (choices.local?.used && holdout.simple_mae != null) {
    return `This is a log, so gaps were also filled from the steps around them. In a trial on ${count(holdout.count)} values, ` +
      `hidden in the shapes of your gaps, the mean error was ${number(holdout.mae, 2)} and half were within ` +
      `${number(holdout.median_error, 2)}. Linear interpolation's mean error was ${number(holdout.simple_mae, 2)}.`;
  }
  return `${patterns} Of ${count(holdout.count)} values that were hidden from a trial fit, half were predicted to within ` +
    `${number(holdout.median_error, 2)}. The mean error was ${number(holdout.mae, 2)} and the RMSE ${number(holdout.rmse, 2)}` +
    `${outliers ? ", outliers included" : ""}.`;
}

function downloads(job, problem) {
  const choices = [["cleaned", "Fill gaps, replace outliers"], ["kept", "Fill gaps only"], ["fitted", "The fit in every cell"]];
  const observed = select(job.input.kind === "completion" ? choices : choices.slice(2), { name: "observed" });
  const stem = api.nameOf(job).replace(/\.[^.]*$/, "");
  const save = (text, path, suffix, kind) => button(text, guarded(problem, () => api.download(`jobs/${job.id}/${path()}`, `${stem}-${suffix}`)), kind);
  const formats = [...(job.input.image ? [["PNG", "png"]] : []), ["CSV", "csv"], ["Excel", "xlsx"], ["NumPy", "npy"]];
  return html(
    "div",
    { class: "row" },
    html("label", {}, "Download", observed),
    formats.map(([text, format], index) => save(text, () => `matrix?format=${format}&observed=${observed.value}`, `recovered.${format}`, index ? null : "primary")),
    save("Factors", () => "factors", "factors.npz"),
    job.result.outliers > 0 && save(job.result.outliers > 10_000 ? "Worst 10,000 outliers" : "Outliers", () => "outliers?format=csv&limit=10000", "outliers.csv"),
  );
}

async function picture(job, signal) {
  const src = URL.createObjectURL(await (await api.request(`jobs/${job.id}/matrix?format=png&observed=cleaned`, { signal })).blob());
  signal.addEventListener("abort", () => URL.revokeObjectURL(src));
  return card("Mended image", html("img", { class: "picture", src, alt: "The mended image" }));
}

function maps(job, overview, line) {
  const pick = (...shares) => line.pick(shares.map((share, side) => Math.min(Math.floor(Math.max(share, 0) * job.input.shape[side]), job.input.shape[side] - 1)));
  const figure = (name, grid, outliers) => grid && html("figure", {}, html("h2", {}, name), heatMap(`${name} matrix`, grid, overview, outliers, pick));
  const reduced = overview.shape.some((blocks, side) => blocks < job.input.shape[side]);
  const notes = [reduced && "Each pixel is the mean of a block of cells.", job.input.image?.channels > 1 && "Red, green and blue lie side by side."];
  const pair = html("div", { class: "pair" }, figure("Observed", overview.observed, overview.outliers), figure("Recovered", overview.recovered));
  return html("section", { class: "card", "aria-label": "Heat maps" }, pair, legend(overview), html("small", {}, notes.filter(Boolean).join(" ")));
}

function lineExplorer(job, fetchPart) {
  const [rows, cols] = job.input.shape;
  const axis = select([["col", "Column"], ["row", "Row"]], { name: "axis" });
  const name = html("input", { name: "line", autocomplete: "off" });
  const [plot, problem] = [html("div"), problemBox()];
  let [position, latest] = [0, 0];
  axis.value = rows >= cols ? "col" : "row";

  const load = guarded(problem, async (query) => {
    const ticket = ++latest;
    const line = await fetchPart(`line?${new URLSearchParams({ axis: axis.value, ...query })}`);
    if (ticket !== latest) return;
    [position, name.value] = [line.position, line.name];
    show(plot, lineChart(`The fit, its interval and the observed values along ${line.name}`, line));
  });
  const step = (by) => {
    const length = axis.value === "row" ? rows : cols;
    load({ position: (position + by + length) % length });
  };
  axis.addEventListener("change", () => load({ position: 0 }));
  name.addEventListener("change", () => load({ label: name.value }));
  load({ position });
  const controls = html("div", { class: "row" }, html("label", {}, "Along one", axis), html("label", {}, "Named", name), button("Previous", () => step(-1)), button("Next", () => step(1)));
  const note = job.input.kind === "completion"
    ? "The band should hold 90% of new values, if gaps are like the observed cells. Dots are observed values, and red ones outliers."
    : "The band should hold 90% of the true cells.";
  const element = html("section", { class: "card", "aria-label": "One row or column" }, controls, problem, plot, html("small", {}, note));
  return {
    element,
    pick: (cell) => load({ position: cell[axis.value === "row" ? 0 : 1] }),
    visit: (outlier) => {
      load({ label: outlier[axis.value] });
      element.scrollIntoView({ block: "nearest" });
    },
  };
}

function outlierTable(outliers, line) {
  if (!outliers.length) return html("p", {}, "None: the noise explains every value.");
  const cells = "row" in outliers[0];
  const place = (each) => (cells ? [button(String(each.row), () => line.visit(each), "link"), String(each.col)] : [each.index]);
  const header = [...(cells ? ["Row", "Column"] : ["Measurement"]), "Observed", "Expected"];
  return table("Worst outliers", header, outliers.map((each) => [...place(each), number(each.observed, 4), number(each.fitted, 4)]));
}
