// Refusals and warnings in plain words, with buttons that apply their remedies.

import { button, html, table } from "./dom.js";
import { plainly } from "./words.js";

// These warnings are long lists, and the page shows each entry among the faults.
const SUMMARIES = {
  stuck: "A sensor seems stuck. “Replace outliers” replaces its repeats.",
  faults: "A sensor seems faulty for a while. “Replace outliers” repairs those values.",
};
const isObject = (value) => value?.constructor === Object;

// Lists are added to, so that gap markers collect. A pair such as bounds is replaced.
export function merged(spec, more) {
  const pairs = Object.entries(more).map(([name, value]) => {
    if (name === "missing") return [name, [...new Set([...(spec[name] ?? []), ...value])]];
    return [name, isObject(value) && isObject(spec[name]) ? merged(spec[name], value) : value];
  });
  return { ...spec, ...Object.fromEntries(pairs) };
}

const buttons = (remedies, apply) => remedies.length > 0 && html("div", { class: "row" }, remedies.map(({ label, spec }) => button(label, () => apply(spec))));

export function refusal({ message, help }, apply) {
  const cells = help?.cells.length > 0 && table("The cells", ["Where", "What it holds"], help.cells.map(({ place, text }) => [place, text]));
  return html("div", { class: "problem stack", role: "alert" }, html("p", {}, help?.summary ?? message), cells, help && buttons(help.remedies, apply));
}

function remediesFor({ code, message }, columns) {
  if (code === "gap_marker") {
    const missing = message.match(/\[([^\]]*)\]\.$/)[1].split(", ");
    return [{ label: `Treat ${missing.join(" and ")} as a gap`, spec: { input: { missing } } }];
  }
  if (code !== "maybe_angle") return [];
  const suggested = columns.filter((column) => column.suggested_type);
  return suggested.map(({ name, position }) => ({ label: `${name} is a direction`, spec: { columns: { [position]: { type: "angle" } } } }));
}

// With `apply`, a warning that has a button needs no instructions.
export const warnings = (list, apply, columns = []) => list.map((warning) => {
  const remedies = apply ? remediesFor(warning, columns) : [];
  const hasButton = remedies.length > 0 || (apply && warning.code === "mask_inverted");
  const message = hasButton ? warning.message.replace(/ If (it marks|they are|so,|the mask) .*$/, "") : warning.message;
  // A finished job's input stays as it was read.
  const again = !apply && /\binput\.\w/.test(message) && html("a", { href: "#/" }, "To change that, choose the file again.");
  const text = SUMMARIES[warning.code]
    ? html("details", {}, html("summary", {}, SUMMARIES[warning.code]), plainly(message))
    : html("p", {}, plainly(message), " ", again);
  return html("div", { class: "warning" }, text, buttons(remedies, apply));
});
