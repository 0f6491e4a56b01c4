// The service's terms, in plain words.

import { count, number } from "./dom.js";

export const plural = (amount, noun) => `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;
export const percent = (share) => `${number(100 * share, share > 0.995 && share < 1 ? 4 : 2)}%`;
export const gapShare = ({ shape, observed }) => Math.max(0, 1 - observed / (shape[0] * shape[1]));
export const simpleTool = ({ result }) => (result.holdout?.simple_mae != null ? "interpolation" : "the median");
export const fieldTitle = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

// The API counts lines with no label from 0, and the page from 1.
export const lineName = (name) => String(typeof name === "number" ? name + 1 : name);

// An array's axes have no names of their own, but numbers from 0.
export const axisName = (cube, axis) => cube.axes[axis].replace(/^axis (\d+)$/, (_, place) => `axis ${Number(place) + 1}`);

// As many digits as a spreadsheet keeps.
export const cellText = (value) => (typeof value === "number" ? String(Number(value.toPrecision(15))) : value ?? "");

// Enough to tell the ends of a narrow interval apart.
const digitsFor = (now, lower, upper) => Math.min(Math.max(3, 2 + Math.ceil(Math.log10(Math.abs(now / (upper - lower)) || 1))), 15);

// `value`, to enough digits that it differs visibly from `other`.
export const beside = (value, other) => number(value, Math.max(4, value === other ? 0 : digitsFor(value, other, value)));
export const rangeText = (lower, upper, word = "to") => `${beside(lower, upper)} ${word} ${beside(upper, lower)}`;

// A fill is rounded like its column, and shown whole. One that is not rounded is shown to the digits that matter.
export const fillText = ([, , now, lower, upper]) => (typeof now === "number" && Number(now.toPrecision(14)) !== now ? number(now, Math.min(digitsFor(now, lower, upper) + 1, 15)) : cellText(now));

export function describeCell(cell) {
  const [kind, was, now, lower, upper] = cell;
  const digits = digitsFor(now, lower, upper);
  const range = lower == null ? "" : `, probably (90%) between ${number(lower, digits)} and ${number(upper, digits)}`;
  const value = fillText(cell);
  return {
    measured: `measured, ${cellText(was)}.`,
    filled: `a gap, filled with ${value}${range}.`,
    skipped: `filled with ${value}${range}, if you add rows for skipped times.`,
    outlier: `measured as ${cellText(was)}, an outlier. Expected ${value}${range}.`,
    suspect: `measured as ${cellText(was)}, a suspect. Its repair would be ${value}.`,
    stuck: `stuck at ${cellText(was)}. Expected ${value}${range}.`,
    estimated: `${value}${range}.`,
    limit: "only a limit, such as <0.5, which stays as typed unless you replace the limits.",
    unasked: "a question that was not asked, which stays blank.",
    empty: "a gap that cannot be filled.",
  }[kind];
}

// How the form calls the fields of `input`.
export const READING = {
  missing: "Values that mean a gap", invert_mask: "The mask marks the gaps", header: "Heading rows", label_columns: "Label columns", ignore_columns: "Columns to leave out",
  skip_rows: "Lines above the table", separator: "Separator", decimal: "Decimal mark", encoding: "Text encoding", layout: "Layout",
  sheet: "Sheet", variable: "Variable", first_axis: "First axis", duplicates: "Cells given twice", step: "Time step", shape: "Shape", keep_blank: "Keep blank rows at the end",
};

const CHOICES = { max_gap: "Longest gap to fill", draw: "Random draw", draws: "Number of draws", bounds: "Lowest and highest value", col_operator: "Frame size" };

const PHRASES = [
  [/^spec\.rules(\.\w+)?: /, ""],
  [/(^|; )spec\.columns\.[^:]*: /g, "$1"],
  [/(^|; )(?:spec\.(?!input|columns)(?:options\.|loss\.)?|(?=max_gap|draws?\b))(\w+)[\w.]*: /g, (_, lead, field) => `${lead}“${CHOICES[field] ?? fieldTitle(field)}”: `],
  [/(_columns: there is no column )(\d+)/, (_, lead, position) => lead + (Number(position) + 1)],
  [/(input\.\w+)\.\d+: /g, "$1: "],
  [/input should be a valid integer[^;]*/g, "a whole number is needed"],
  [/input should be a valid (number|boolean)[^;]*/g, (_, kind) => (kind === "number" ? "a number is needed" : "choose true or false, or a number")],
  [/input should be/g, "it should be"],
  [/field required|tuple should have[^;]*/g, "two numbers are needed"],
  [/string should match pattern[^;]*/g, "that cannot be used"],
  [/, and predict gives only a fallback for them/, ""],
  [/\bA holdout needs/, "That needs"],
  [/\bthe holdout\b/g, "the trial"],
  [/\b(max_iterations|time_limit)\b/g, (name) => `“${name === "time_limit" ? "Time limit" : "Max iterations"}”`],
  [/(\d+ (?:row|column)s? )\(([\d, .]+)\)/g, (_, lines, numbers) => `${lines}(${numbers.replace(/\d+/g, (line) => Number(line) + 1)})`],
  [/^(observations|spec\.columns|spec\.input|spec)(\.\w+)?: /, (_, __, field) => (field ? `input${field}: ` : "")],
  [/\b(?:spec\.)?input\.(\w+)/g, (whole, field) => (READING[field] ? `“${READING[field]}”` : whole)],
  [/(a gap” to )\[([^\]]*)\]/, (_, lead, markers) => lead + markers.replaceAll(", ", "; ")],
  [/`observed=cleaned`/g, "“Replace outliers”"],
  [/`censored=fill`/g, "“Replace limits”"],
  [/list the column in `rules.lift`/, "rerun without that rule"],
  [/([\d, .]+), counting the table's first as 0/, (_, rows) => rows.replace(/\d+/g, (row) => Number(row) + 1)],
  [/`absent=add`/g, "“Add rows for skipped times”"],
  [/ in `columns`/g, " in the column's settings"],
  [/\b(row|col)_operator\b/g, (_, side) => `the ${side === "row" ? "row" : "column"} operator`],
  [/\bwas read as a value/, "is taken as a value"],
  [/`/g, ""],
];

export function plainly(message) {
  const text = PHRASES.reduce((partial, [pattern, words]) => partial.replace(pattern, words), message);
  return text.charAt(0).toUpperCase() + text.slice(1);
}

// A file that lists its values, and has no cells for the others.
export const isList = (input) => input.layout === "triplets" || Boolean(input.sparse);

export function describeInput(input) {
  const [rows, cols] = input.shape;
  const size = `${count(rows)} × ${count(cols)}`;
  if (input.kind === "sensing") return `${count(input.observed)} measurements of a ${input.complex ? "complex " : ""}${size} matrix.`;
  const gaps = percent(gapShare(input));
  if (input.cube) return `An array of ${input.cube.shape.map((length, axis) => `${count(length)} (${axisName(input.cube, axis)})`).join(" × ")}, of which ${gaps} are gaps.`;
  if (input.image) return `A picture of ${count(input.image.width)} × ${count(input.image.height)} pixels, of which ${gaps} are gaps.`;
  return `${plural(rows, "row")} and ${plural(cols, "column")} of numbers, with ${count(input.observed)} values; ${gaps} of those cells are gaps.`;
}
