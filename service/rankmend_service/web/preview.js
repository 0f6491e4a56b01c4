// The first rows as they were read. A click on a heading or on a cell changes how.

import { columnName, ROLES, TYPES } from "./column-editor.js";
import { button, count, html } from "./dom.js";
import { describeInput, gapShare, percent } from "./words.js";

const SEPARATORS = { "\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons" };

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

// What will be filled: a picture's gaps as they lie, and a way to turn a mask round.
export function maskCheck({ input, picture }, spec, apply) {
  const shown = picture && html("figure", {}, html("img", { class: "picture thumbnail", src: picture, alt: "The picture with its gaps" }), html("figcaption", {}, "What is chequered will be filled."));
  if (!input.mask || input.kind !== "completion") return shown;
  const isInverted = Boolean(spec.input.invert_mask);
  const [kept, filled] = input.image ? ["white", "black"] : ["1", "0"];
  const text = `${percent(gapShare(input))} will be filled: where the mask is ${isInverted ? kept : filled}.`;
  return [shown, html("div", { class: `row centred ${gapShare(input) > 0.5 ? "warning" : ""}` }, text, button("Invert the mask", () => apply({ input: { invert_mask: isInverted ? undefined : true } })))];
}

// `wishOf(column)` gives its settings. The handlers get the button that was pressed, and its column or its text.
export function firstRows({ columns, count: width }, wishOf, onHeading, onCell) {
  const heading = (column) => {
    const bounds = wishOf(column)?.bounds;
    const notes = column.role === "value"
      ? [TYPES[column.type], bounds && `${bounds[0] ?? "any"} to ${bounds[1] ?? "any"}`, `${count(column.gaps)} gap${column.gaps === 1 ? "" : "s"}`]
      : [ROLES[column.role]];
    return html("th", { scope: "col" }, html(
      "button", { type: "button", "data-opens": column.position, onclick: ({ currentTarget }) => onHeading(currentTarget, column) },
      html("strong", {}, columnName(column)), notes.map((note) => note && html("small", {}, note)),
    ));
  };
  const cell = (column, row) => {
    const text = column.cells[row];
    if (column.role !== "value") return html("td", { class: "soft" }, text);
    if (column.is_gap[row] || !text) return html("td", { class: "gap" }, text || "gap");
    return html("td", {}, html("button", { type: "button", tabindex: row ? -1 : 0, "data-opens": `${column.position} ${row}`, onclick: ({ currentTarget }) => onCell(currentTarget, text) }, text));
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
    html("small", {}, hint),
  ];
}
