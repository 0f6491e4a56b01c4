// What people type into a form, read as they mean it. What could mean two things is refused.

const NUMBER = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i;
const parts = (text, separator) => text.split(separator).map((part) => part.trim()).filter(Boolean);

// Either decimal mark will do. `mark`, the file's own, settles one that could group thousands.
export function readNumber(typed, mark = ".") {
  const text = typed.trim().replace("−", "-");
  if (!text) return null;
  if (!NUMBER.test(text) || !Number.isFinite(Number(text.replace(",", ".")))) throw new Error(`“${text}” is not a number.`);
  const [, used] = text.match(/^[+-]?[1-9]\d{0,2}([.,])\d{3}$/) ?? [];
  if (used && used !== mark) throw new Error(`“${text}” could be thousands or a fraction. Write ${text.replace(used, "")} or ${text.replace(used, mark)}.`);
  return Number(text.replace(",", "."));
}

export const writeNumber = (value, mark = ".") => String(value ?? "").replace(".", mark);

// A cell's text as a gap marker. The service would take the point of “1.000” for a decimal one.
export const asMarker = (text, mark) => (mark === "," && /^[+-]?[1-9]\d{0,2}(\.\d{3})+$/.test(text) ? text.replaceAll(".", "") : text);

// A comma between two digits is never taken to part two markers. Before a preview there is no `mark`.
export function readMarkers(text, mark) {
  const markers = parts(text, text.includes(";") ? ";" : /(?<!\d),|,(?!\d)/);
  const doubtful = mark === "." && markers.find((each) => /^[+-]?\d+,(?!\d{3}\b)\d/.test(each));
  if (doubtful) throw new Error(`“${doubtful}” could be one number or two. Put a semicolon between values, and a point before decimals.`);
  return markers.map((each) => asMarker(each, mark));
}

// A heading, or a number from 1, which the API counts from 0.
export function readPlace(text, headings = []) {
  if (headings.includes(text) || !/^\d+$/.test(text)) return text;
  if (Number(text) < 1) throw new Error("The first is number 1.");
  return Number(text) - 1;
}

export const readPlaces = (text, headings = []) => parts(text, text.includes(";") || headings.includes(text.trim()) ? ";" : ",").map((part) => readPlace(part, headings));

// Marks the control as invalid if `read` throws. Given a list of `faults`, the error goes there, and the value is undefined.
export function validated(control, read, faults) {
  control.setCustomValidity("");
  try {
    return read(control.value);
  } catch (error) {
    control.setCustomValidity(error.message);
    const fault = Object.assign(new Error(`${control.labels[0].firstChild.textContent}: ${error.message}`), { control });
    if (!faults) throw fault;
    faults.push(fault);
    return undefined;
  }
}
