// What an analysis needs besides the table: the rules that the fills obey, and totals by period.

import * as api from "./api.js";
import { button, card, count, guarded, html, once, problemBox, select, show, table } from "./dom.js";
import { beside, cellText, lineName, rangeText } from "./words.js";

const PERIODS = [["all", "The whole table"], ["year", "Year"], ["month", "Month"], ["week", "Week"], ["day", "Day"], ["hour", "Hour"]];
const MOST_SHOWN = 200;

export function rulesCard(job) {
  const { rules } = job.result;
  if (!rules.length) return null;
  const problem = problemBox();
  const { add = [], lift = [], find = true } = job.spec.rules ?? {};
  const without = ({ rule, declared }) => guarded(problem, once(async () => {
    const changed = { add: add.filter((text) => text.trim() !== rule), lift: declared ? lift : [...lift, rule], find };
    api.open(await api.get(`jobs/${job.id}/rerun`, { json: { spec: { ...job.spec, rules: changed } } }));
  }));
  const breaking = ({ broken, broken_rows }) => (broken ? `${count(broken)}: ${broken_rows.slice(0, 8).map(lineName).join(", ")}${broken > 8 ? ", …" : ""}` : "None");
  const rows = rules.map((each) => [html("code", {}, each.rule), each.declared ? "You" : "The data", count(each.tested), breaking(each), button("Rerun without it", without(each), "link")]);
  return card("Rules that the fills obey", table("The rules", ["Rule", "From", "Rows that test it", "Rows that break it", "Change"], rows), problem);
}

export function totalsCard(job, fetchPart, isCleaned, verdicts) {
  const [problem, body] = [problemBox(), html("div")];
  const every = select(job.input.time ? PERIODS : PERIODS.slice(0, 1), { name: "every" });
  const of = select([["sum", "Sum"], ["mean", "Mean"]], { name: "of" });
  const query = () => ({ every: every.value, of: of.value, observed: isCleaned() ? "cleaned" : "kept", ...verdicts.query() });
  let latest = 0;
  const load = guarded(problem, async () => {
    const ticket = ++latest;
    show(body, html("p", { class: "soft", role: "status" }, "Drawing the gaps…"));
    const { totals, count: all } = await fetchPart("totals", { ...query(), limit: MOST_SHOWN }).finally(() => ticket === latest && show(body));
    if (ticket !== latest) return;
    const rows = totals.map(({ unit, period, col, value, lower, upper, filled, count: cells }) => [
      [unit, period?.replace("T", " ")].filter(Boolean).join(", "), lineName(col), filled ? beside(value, upper) : cellText(value && Number(value.toPrecision(10))), filled && lower != null ? rangeText(lower, upper) : "", `${count(filled)} of ${count(cells)}`,
    ]);
    const more = all > totals.length && html("p", { class: "soft" }, `These are the first ${count(totals.length)} of ${count(all)}. The download has them all.`);
    show(body, table("The totals", ["From", "Series", "Value", "90% interval", "Cells filled"], rows), more);
  });
  for (const control of [every, of]) control.addEventListener("change", load);
  const save = guarded(problem, () => api.download(job, "totals", { ...query(), format: "csv" }, problem));
  const controls = html("div", { class: "row" }, html("label", {}, "Period", every), html("label", {}, "Compute", of), button("Show the totals", load), button("Download the totals", save));
  return html("details", { class: "card" }, html("summary", {}, "Totals by period"), html("p", { class: "soft" }, "Best guesses can sum to too little. These totals allow for that."), controls, problem, body);
}
