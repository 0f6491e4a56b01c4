// The form that corrects how a file is read.

import { html } from "./dom.js";
import { readMarkers, readPlace, readPlaces } from "./entries.js";
import { fields } from "./options.js";
import { lineName, READING } from "./words.js";

const listed = (entries) => entries.join("; ") + (entries.length === 1 && entries[0].includes(",") ? ";" : "");
const places = (value) => (Array.isArray(value) ? listed(value.map(lineName)) : String(value));
const sizes = (text) => text.match(/\d+/g)?.map(Number);

// `known()` gives the decimal mark and the headings, as the latest preview found them.
export function readingForm(catalogue, spec, known) {
  const own = {
    missing: { read: (text) => readMarkers(text, element.querySelector("[name=decimal]").value || known().mark), write: (markers) => markers.join("; "), hint: "such as -200; off" },
    ignore_columns: { read: (text) => readPlaces(text, known().headings), write: places, hint: "headings, or numbers from 1" },
    label_columns: { read: (text) => (/^\d+$/.test(text) ? Number(text) : readPlaces(text, known().headings)), write: places, hint: "how many, or their headings" },
    first_axis: { read: (text) => readPlace(text), write: lineName, hint: "a name, or a number from 1" },
    sheet: { read: (text) => text, hint: "its name" },
    shape: { read: sizes, write: (shape) => shape.join(" × "), hint: "such as 100 × 80" },
  };
  const { element, read } = fields(catalogue.spec.$defs.InputSpec.properties, spec.input, READING, own);
  const frame = html("input", { name: "fourier", placeholder: "such as 128 × 128", value: spec.col_operator?.fourier.join(" × ") });
  element.append(html("label", {}, "Frame size, for k-space", frame));
  return {
    element,
    showColumnsOf({ input }) {
      for (const name of ["ignore_columns", "label_columns"]) element.querySelector(`[name=${name}]`).value = input[name] == null ? "" : places(input[name]);
    },
    read(faults) {
      const fourier = sizes(frame.value);
      return { input: read(faults), col_operator: fourier ? { fourier } : undefined };
    },
    // Text that could not be read is in no spec, but the user is still to correct it.
    keepFaultsOf(earlier) {
      for (const { name, value } of earlier?.element.querySelectorAll(":invalid") ?? []) element.querySelector(`[name="${name}"]`).value ||= value;
    },
  };
}

// What is set for columns is about one sheet or variable. It is put by while another is read, and never passes to that.
export function settingsByTable() {
  const kept = new Map();
  const tableOf = ({ input }) => JSON.stringify([input.sheet, input.variable]);
  return (spec, earlier) => {
    if (tableOf(spec) === tableOf(earlier)) return spec;
    kept.set(tableOf(earlier), earlier);
    const { columns, input: { ignore_columns, label_columns } = {} } = kept.get(tableOf(spec)) ?? {};
    return { ...spec, columns, input: { ...spec.input, ignore_columns, label_columns } };
  };
}
