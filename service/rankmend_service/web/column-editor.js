// One column's settings, which take effect as they are typed.

import { button, html, select } from "./dom.js";
import { readNumber, validated, writeNumber } from "./entries.js";

export const ROLES = { value: "Values to fill", time: "Time", id: "Id", label: "Label", ignored: "Left out" };
export const TYPES = { real: "Numbers", integer: "Whole numbers", code: "Codes", text: "Words", cumulative: "Running total", angle: "Direction in degrees" };
export const columnName = ({ name, position }) => name || `Column ${position + 1}`;

// `mark` is the file's decimal mark. `onChange` gets the column's whole settings.
export function columnEditor(column, wish, mark, onChange, close) {
  const choice = (name, words) => Object.assign(select(Object.entries(words), { name }), { value: wish[name] ?? column[name] });
  const [role, type] = [choice("role", ROLES), choice("type", TYPES)];
  const ends = [0, 1].map((end) => html("input", { class: "short", value: writeNumber(wish.bounds?.[end], mark), placeholder: "any", autocomplete: "off" }));
  const calibrated = html("input", { value: wish.calibrated?.join("; "), placeholder: "2025-03-01 14:30; …" });
  const doubt = html("small", { class: "doubt", role: "status" });
  // What is left as it was guessed stays a guess.
  const chosen = (control, name) => (control.value !== column[name] || wish[name] ? control.value : undefined);

  function read(faults) {
    const bounds = ends.map((end) => validated(end, (text) => readNumber(text, mark), faults) ?? null);
    const times = calibrated.value.split(";").map((time) => time.trim()).filter(Boolean);
    return { role: chosen(role, "role"), type: role.value === "value" ? chosen(type, "type") : undefined, bounds: bounds.some((end) => end != null) ? bounds : undefined, calibrated: times.length ? times : undefined };
  }

  function oninput({ target }) {
    const faults = [];
    onChange(read(faults), target);
    doubt.textContent = faults[0]?.message ?? "";
  }

  const onsubmit = (event) => {
    event.preventDefault();
    close();
  };
  const labelled = (text, control) => html("label", {}, text, control);
  return html(
    "form", { class: "row editor", "aria-label": `Settings of ${columnName(column)}`, oninput, onsubmit }, html("strong", {}, columnName(column)),
    labelled("Role", role), labelled("Type", type), labelled("Lowest fill", ends[0]), labelled("Highest fill", ends[1]), labelled("Calibrated at", calibrated),
    html("button", {}, "Done"), doubt,
  );
}

export const markerEditor = (text, onMark, close) => html("div", { class: "row editor" }, button(`Treat every “${text}” as a gap`, onMark), button("Cancel", close));
