// Which of several files is the table, and which its mask or its operator.

export const FIELDS = { observations: "The data", mask: "Mask", weights: "Weights", sensing: "Sensing matrices", row_operator: "Row operator", col_operator: "Column operator" };
const NAMES = [
  ["mask", /(^|[^a-z])mask([^a-z]|$)/], ["weights", /(^|[^a-z])weights([^a-z]|$)/], ["sensing", /^sensing/],
  ["row_operator", /row.?op/], ["col_operator", /col(umn)?.?op|routing|operator/],
];

export const fieldByName = (file) => NAMES.find(([, pattern]) => pattern.test(file.name.toLowerCase()))?.[0];

// The share of a picture that is nearly black or white, or 0 if the browser cannot show it.
async function starkness(file) {
  const bitmap = await createImageBitmap(file, { resizeWidth: 64, resizeHeight: 64, resizeQuality: "pixelated" }).catch(() => null);
  if (!bitmap) return 0;
  const context = new OffscreenCanvas(64, 64).getContext("2d");
  context.drawImage(bitmap, 0, 0);
  const { data } = context.getImageData(0, 0, 64, 64);
  return data.filter((level) => level < 24 || level > 231).length / data.length;
}

// Returns [file, field] pairs. A file that cannot be placed has no field, and the user is asked.
export async function assign(files) {
  if (files.length === 1) return [[files[0], "observations"]];
  const fields = files.map(fieldByName).map((field, index, all) => (all.indexOf(field) === index ? field : undefined));
  const open = () => fields.flatMap((field, index) => (field ? [] : [index]));
  if (open().length === 2 && !fields.includes("mask")) {
    const shares = await Promise.all(open().map((index) => starkness(files[index])));
    const starker = Number(shares[1] > shares[0]);
    if (shares[starker] > 0.97 && shares[1 - starker] < 0.97) fields[open()[starker]] = "mask";
  }
  fields[open()[0] ?? 0] = "observations";
  return files.map((file, index) => [file, fields[index] ?? ""]);
}
