// Which of several files is the table, and which its mask or its operator.

import { button, html, select } from "./dom.js";

export const FIELDS = { observations: "The data", mask: "Mask", weights: "Weights", sensing: "Sensing matrices", row_operator: "Row operator", col_operator: "Column operator" };
const NAMES = [["weights", /(^|[^a-z])weights([^a-z]|$)/], ["sensing", /^sensing/], ["row_operator", /row.?op/], ["col_operator", /col(umn)?.?op|routing|operator/]];
const MASK_NAME = /(^|[^a-z])mask([^a-z]|$)/i;
const SAMPLE_BYTES = 65536;

// Whether a picture is black and white, or a text holds no number but 0 and 1. Null for any other format.
async function looksLikeMask(file) {
  const bitmap = await createImageBitmap(file, { resizeWidth: 64, resizeHeight: 64, resizeQuality: "pixelated" }).catch(() => null);
  if (bitmap) {
    const context = new OffscreenCanvas(64, 64).getContext("2d");
    context.drawImage(bitmap, 0, 0);
    const { data } = context.getImageData(0, 0, 64, 64);
    return data.filter((level) => level < 24 || level > 231).length > 0.97 * data.length;
  }
  const text = await file.slice(0, SAMPLE_BYTES).text();
  if (text.includes("\0")) return null;
  // The first line and the first cell of each may be labels.
  const cells = text.split("\n").slice(1, -1).flatMap((line) => line.split(/[,;\t]/).slice(1));
  return cells.length ? cells.every((cell) => [0, 1, 255, NaN].includes(Number(cell))) && cells.some((cell) => /^\s*(1|255|true)/i.test(cell)) : null;
}

// The one file that is left over is the data.
function withData(files) {
  const open = files.filter(([, field]) => !field);
  const isData = (entry) => files.length === 1 || (open.length === 1 && entry === open[0] && !files.some(([, field]) => field === "observations"));
  return files.map((entry) => (isData(entry) ? [entry[0], "observations"] : entry));
}

// Returns [file, field] pairs. A file that cannot be placed surely has no field, and the user is asked.
export async function assign(files) {
  if (files.length === 1) return [[files[0], "observations"]];
  const named = files.map((file) => NAMES.find(([, pattern]) => pattern.test(file.name.toLowerCase()))?.[0] ?? "");
  const fields = named.map((field) => (named.indexOf(field) === named.lastIndexOf(field) ? field : ""));
  const looks = await Promise.all(files.map(looksLikeMask));
  const possible = files.filter((_, index) => !fields[index] && looks[index] !== false);
  const masks = [(file) => MASK_NAME.test(file.name), (file) => looks[files.indexOf(file)]].map((test) => possible.filter(test)).find((found) => found.length === 1);
  return withData(files.map((file, index) => [file, file === masks?.[0] ? "mask" : fields[index]]));
}

// Throws unless every file has a field.
export function checkPlaces(files) {
  const unplaced = files.find(([, field]) => !field);
  if (unplaced) throw new Error(`Say what ${unplaced[0].name} is, or remove it.`);
  if (!files.some(([, field]) => field === "observations")) throw new Error("Say which file is the data.");
}

// A row for each file. To give one the field of another swaps the two.
export const fileRows = (files, onChange) => files.length > 1 && files.map(([file, field]) => {
  const onchange = ({ target: { value } }) => onChange(withData(files.map(([each, own]) => [each, each === file ? value : own && own === value ? field : own])), file);
  const role = Object.assign(select([["", "Choose…"], ...Object.entries(FIELDS)], { onchange, "aria-label": `What ${file.name} is` }), { value: field });
  return html("div", { class: "row centred" }, role, html("span", {}, file.name), button("Remove", () => onChange(withData(files.filter(([each]) => each !== file))), "link"));
});
