// The faults that were found, each leading to its place in its series, and the user's own verdict on it.

import * as api from "./api.js";
import { button, card, count, guarded, html, number, problemBox, show, table } from "./dom.js";
import { cellText, lineName } from "./words.js";

const PAGE = 100;
export const KINDS = { spike: "Spike", stuck: "Stuck", noise: "Noise", offset: "Offset", drift: "Drift", scale: "Another unit", range: "Impossible" };

export function sizeWords({ kind, size }) {
  if (kind === "scale") return `× ${number(size)}`;
  if (kind === "stuck" || kind === "range") return `at ${cellText(size)}`;
  return `${kind === "noise" ? "± " : size > 0 ? "+" : ""}${number(size)}`;
}

// The faults whose verdict the user has changed, as the API's `accept` and `reject`.
export function review() {
  const [accept, reject] = [new Set(), new Set()];
  return {
    repairs: ({ id, verdict }) => (verdict === "fail" ? !reject.has(id) : accept.has(id)),
    set({ id, verdict }, repaired) {
      const changed = verdict === "fail" ? reject : accept;
      if (repaired === (verdict === "fail")) changed.delete(id);
      else changed.add(id);
    },
    query: () => Object.fromEntries(Object.entries({ accept, reject }).filter(([, ids]) => ids.size).map(([name, ids]) => [name, [...ids].join()])),
  };
}

export async function faultsCard(job, fetchPart, verdicts, onShow, onReview) {
  const first = await fetchPart("faults", { order: "longest", limit: PAGE });
  if (!first.count) return null;
  const [problem, body, rows] = [problemBox(), html("div"), []];
  const row = (fault) => {
    const name = `${KINDS[fault.kind]} in ${lineName(fault.col)} from ${lineName(fault.first)}`;
    const repair = html("input", { type: "checkbox", checked: verdicts.repairs(fault), "aria-label": `Repair: ${name}` });
    repair.addEventListener("change", () => {
      verdicts.set(fault, repair.checked);
      onReview();
    });
    return [
      button(KINDS[fault.kind], () => onShow(fault.id), "link"), lineName(fault.col), lineName(fault.first), fault.cells > 1 ? lineName(fault.last) : "",
      count(fault.cells), sizeWords(fault), fault.verdict === "fail" ? "Fault" : "Suspect", repair,
    ];
  };
  const add = ({ faults, next }) => {
    rows.push(...faults.map(row));
    const more = next && button(`Show more of the ${count(first.count)}`, guarded(problem, async () => add(await fetchPart("faults", { order: "longest", limit: PAGE, cursor: next }))));
    show(body, table("The faults", ["Kind", "Series", "From", "To", "Values", "Size", "Verdict", "Repair"], rows), more);
  };
  add(first);
  const save = guarded(problem, () => api.download(job, "faults", { ...verdicts.query(), format: "csv" }, problem));
  const lead = "The longest come first. “Replace outliers” repairs those that are ticked. A suspect may be a real event.";
  return card("Faults", html("p", { class: "soft" }, lead), body, html("div", { class: "row" }, button("Download the list", save)), problem);
}
