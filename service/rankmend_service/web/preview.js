// The first rows as they were read. A click on a heading or on a cell changes how.

import { button, count, html, select, show } from "./dom.js";
import { describeInput } from "./words.js";

const ROLES = { value: "Values to fill", time: "Time", id: "Id", label: "Label", ignored: "Left out" };
const TYPES = { real: "Numbers", integer: "Whole numbers", code: "Codes", text: "Words", cumulative: "Running total", angle: "Direction in degrees" };
const SEPARATORS = { "\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons" };
const nameOf = ({ name, position }) => name || `Column ${position + 1}`;

function describeGuesses(input) {
  const guesses = [
    `format ${input.format}`,
    input.sheet && `sheet “${input.sheet}”`,
    input.variable && `variable “${input.variable}”`,
    input.variables && `the variables ${input.variables.map((name) => `“${name}”`).join(", ")}`,
    input.encoding,
    input.separator && `separated by ${SEPARATORS[input.separator] ?? input.separator}`,
    input.decimal === "," && "decimal commas",
    input.skip_rows && `${input.skip_rows} lines skipped`,
    input.header != null && (input.header ? "a header" : "no header"),
    input.layout === "triplets" && "one value on each line",
    input.time && `steps of ${input.time.step.replace("mo", " months")}`,
    input.duplicates?.repeats > 0 && `${count(input.duplicates.repeats)} cells given twice (${{ keep: "all are used", mean: "their mean is used", last: "the last is used" }[input.duplicates.rule]})`,
    input.mask && "a mask",
  ];
  return `Read with: ${guesses.filter(Boolean).join(", ")}.`;
}

export const outline = (input) => html("div", {}, html("p", {}, describeInput(input)), html("small", {}, describeGuesses(input)));

function columnForm(column, wish, change, close) {
  const choice = (name, words) => Object.assign(select(Object.entries(words), { name }), { value: column[name] });
  const [role, type] = [choice("role", ROLES), choice("type", TYPES)];
  const ends = [0, 1].map((end) => html("input", { type: "number", step: "any", class: "short", value: wish.bounds?.[end], placeholder: "any" }));
  const calibrated = html("input", { value: wish.calibrated?.join("; "), placeholder: "2025-03-01 14:30; …" });
  const onsubmit = (event) => {
    event.preventDefault();
    const bounds = ends.map(({ value }) => (value === "" ? null : Number(value)));
    const times = calibrated.value.split(";").map((time) => time.trim()).filter(Boolean);
    // What is left as it was guessed stays a guess.
    const chosen = (control, name) => (control.value !== column[name] || wish[name] ? control.value : undefined);
    change({ role: chosen(role, "role"), type: role.value === "value" ? chosen(type, "type") : undefined, bounds: bounds.some((end) => end != null) ? bounds : undefined, calibrated: times.length ? times : undefined });
  };
  const labelled = (text, control) => html("label", {}, text, control);
  return html(
    "form", { class: "row editor", "aria-label": `Settings of ${nameOf(column)}`, onsubmit }, html("strong", {}, nameOf(column)),
    labelled("Role", role), labelled("Type", type), labelled("Lowest fill", ends[0]), labelled("Highest fill", ends[1]), labelled("Calibrated at", calibrated),
    html("button", {}, "Apply"), button("Cancel", close),
  );
}

// `apply` merges more fields into the spec.
export function firstRows({ columns, count: width }, spec, apply) {
  const editor = html("div");
  const open = (content, opener) => {
    const close = () => {
      show(editor);
      opener.focus();
    };
    show(editor, content(close)).querySelector("select, button").focus();
    editor.onkeydown = ({ key }) => (key === "Escape" ? close() : undefined);
  };
  const heading = (column) => {
    const change = (wish) => apply({ columns: { [column.position]: wish } });
    const edit = ({ currentTarget }) => open((close) => columnForm(column, spec.columns?.[column.position] ?? {}, change, close), currentTarget);
    const bounds = spec.columns?.[column.position]?.bounds;
    const notes = column.role === "value"
      ? [TYPES[column.type], bounds && `${bounds[0] ?? "any"} to ${bounds[1] ?? "any"}`, `${count(column.gaps)} gap${column.gaps === 1 ? "" : "s"}`]
      : [ROLES[column.role]];
    return html("th", { scope: "col" }, button([html("strong", {}, nameOf(column)), notes.map((note) => note && html("small", {}, note))], edit));
  };
  const cell = (column, row) => {
    const text = column.cells[row];
    if (column.role !== "value") return html("td", { class: "soft" }, text);
    if (column.is_gap[row] || !text) return html("td", { class: "gap" }, text || "gap");
    const ask = (close) => html("div", { class: "row editor" }, button(`Treat every “${text}” as a gap`, () => apply({ input: { missing: [text] } })), button("Cancel", close));
    return html("td", {}, html("button", { type: "button", tabindex: row ? -1 : 0, onclick: ({ currentTarget }) => open(ask, currentTarget) }, text));
  };
  // One tab stop for each column; the arrows move within it.
  const onkeydown = (event) => {
    const [from, by] = [event.target.closest("td"), { ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (!from || !by) return;
    event.preventDefault();
    const column = [...body.rows].map((row) => row.cells[from.cellIndex].querySelector("button")).filter(Boolean);
    column[column.indexOf(event.target) + by]?.focus();
  };
  const body = html("tbody", { onkeydown }, columns[0].cells.map((_, row) => html("tr", {}, columns.map((column) => cell(column, row)))));
  const hint = `Click a heading to change a column's role, type or bounds, or a value to mark it as a gap.${width > columns.length ? ` These are the first ${columns.length} of ${count(width)} columns.` : ""}`;
  return [
    html("div", { class: "scroll first-rows", role: "region", "aria-label": "The first rows" }, html("table", {}, html("thead", {}, html("tr", {}, columns.map(heading))), body)),
    editor,
    html("small", {}, hint),
  ];
}
