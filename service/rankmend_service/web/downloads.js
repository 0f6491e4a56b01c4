// The main button, its choices, and the other downloads.

import * as api from "./api.js";
import { button, guarded, html, problemBox, select } from "./dom.js";
import { isList, plural } from "./words.js";

const FORMATS = [["csv", "CSV"], ["tsv", "Tab-separated"], ["xlsx", "Excel"], ["parquet", "Parquet"], ["json", "JSON"]];
const check = (control, text) => html("label", { class: "check" }, control, text);
const given = (fields) => Object.fromEntries(Object.entries(fields).filter(([, value]) => value));

// `onChange` is called when outliers are to be shown otherwise.
export function downloads(job, fetchPart, verdicts, onChange) {
  const problem = problemBox();
  const save = (text, path, query, kind) => button(text, guarded(problem, () => api.download(job, path, query(), problem)), kind);
  const part = job.input.complex && select([["", "Complex in NumPy, else the magnitude"], ["abs", "Magnitude"], ["real", "Real part"], ["imag", "Imaginary part"]], { name: "part" });
  const matrix = (text, format, kind) => save(text, "matrix", () => given({ format, part: part?.value }), kind);
  const others = (...buttons) => html("details", {}, html("summary", {}, "Other downloads"), html(
    "div", { class: "row" }, buttons,
    job.result.outliers > 0 && save(job.result.outliers > 10_000 ? "The worst 10,000 outliers" : "The outliers", "outliers", () => ({ format: "csv", limit: 10_000 })),
    save("The factors", "factors", () => ({})),
  ));
  if (job.input.kind !== "completion") {
    const main = matrix(job.input.complex ? "Download the film" : "Download the matrix", job.input.complex ? "npy" : "csv", "primary");
    const rest = others(matrix("CSV", "csv"), matrix("Excel", "xlsx"), matrix("NumPy", "npy"), matrix("PNG", "png"));
    return { element: html("div", { class: "stack" }, html("div", { class: "row" }, main, part && html("label", {}, "Values", part)), problem, rest), isCleaned: () => false };
  }

  const [cleaned, absent, censored] = ["observed", "absent", "censored"].map((name) => html("input", { type: "checkbox", name }));
  const [longest, draw, draws] = ["max_gap", "draw", "draws"].map((name) => html("input", { type: "number", name, min: name === "draws" ? 1 : 0, step: 1, class: "short", placeholder: { max_gap: "any", draw: "none", draws: "20" }[name] }));
  const format = select([["", "As uploaded"], ...FORMATS], { name: "format" });
  const flags = select([["", "None"], ["qartod", "QARTOD codes"], ["words", "In words"]], { name: "flags" });
  const note = html("p", { class: "soft", role: "status" });
  const choices = () => given({ observed: cleaned.checked && "cleaned", absent: absent.checked && "add", max_gap: longest.value, draw: draw.value, censored: censored.checked && "fill", ...verdicts.query() });
  let latest = 0;
  const recount = guarded(problem, async () => {
    const ticket = ++latest;
    note.textContent = "Counting the changes…";
    const { count } = await fetchPart("changes", { ...choices(), limit: 1 }).finally(() => {
      if (ticket === latest) note.textContent = "";
    });
    const reason = longest.value ? `With only gaps of up to ${plural(Number(longest.value), "step")} filled, nothing in the file changes.` : "Nothing in the file changes.";
    const none = isList(job.input) ? `${reason} For the pairs that it does not list, download the whole grid.` : reason;
    if (ticket !== latest) return;
    // The main button must not give back the very same file.
    for (const each of grid ? [main, grid] : []) each.className = (each === main) === count > 0 ? "primary large" : "";
    note.textContent = count ? `${plural(count, job.input.image ? "value" : "cell")} will change${draw.value ? `, to random draw ${draw.value}` : ""}, and nothing else.` : none;
  });
  for (const control of [cleaned, absent, censored, longest, draw]) control.addEventListener("change", recount);
  cleaned.addEventListener("change", onChange);
  recount();
  const tabular = !job.input.image && !job.input.cube;
  const whole = (text, kind) => save(text, "matrix", () => given({ format: kind ?? (format.value || "csv"), observed: cleaned.checked ? "cleaned" : "kept", max_gap: longest.value, draw: draw.value, ...verdicts.query() }));
  const main = save("Download the mended file", "table", () => given({ ...choices(), format: format.value, flags: flags.value }), "primary large");
  const grid = isList(job.input) && whole("Download the whole grid");
  const controls = html(
    "div", { class: "row" },
    main,
    grid,
    tabular && [html("label", {}, "Format", format), (!isList(job.input) || job.input.time) && html("label", {}, "Longest gap to fill", longest)],
    html("div", {}, check(cleaned, `Replace outliers (${job.result.outliers.toLocaleString("en")})`), job.input.time?.absent > 0 && !job.input.unfolding && check(absent, `Add rows for skipped times (${job.input.time.absent.toLocaleString("en")})`), job.input.warnings.some(({ code }) => code === "censored") && check(censored, "Replace limits such as <0.5")),
  );
  const stacked = () => given({ ...choices(), draw: null, draws: draws.value || 20, format: format.value });
  const forAnalysis = html(
    "details", {}, html("summary", {}, "For an analysis"),
    html("div", { class: "row" }, tabular && html("label", {}, "Flag columns", flags), html("label", {}, "Random draw", draw), html("small", {}, "These change the mended file. Each number gives another draw, in place of the best guess.")),
    html("div", { class: "row" }, tabular && [html("label", {}, "Number of draws", draws), save("The draws in one table", "table", stacked)], save("A report for a methods section", "report", () => ({}))),
  );
  const rest = others(save("The list of changes", "changes", () => ({ ...choices(), format: "csv" })), whole("The numbers for Excel", "xlsx"), whole("The numbers for NumPy", "npy"));
  // A verdict on a fault bears only on a cleaned file.
  const clean = () => {
    cleaned.checked = true;
    cleaned.dispatchEvent(new Event("change"));
  };
  return { element: html("div", {}, controls, note, problem, forAnalysis, rest), isCleaned: () => cleaned.checked, clean };
}
