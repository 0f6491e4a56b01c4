// A picture before and after, the slices of a cube, and the frames of a film.

import * as api from "./api.js";
import { button, count, guarded, html, problemBox, select } from "./dom.js";
import { axisName } from "./words.js";

// Returns a function that shows another view in `image`. An answer that comes late is dropped.
function loader(job, image, problem, signal) {
  let latest = 0;
  signal.addEventListener("abort", () => URL.revokeObjectURL(image.src));
  return guarded(problem, async (query) => {
    const ticket = ++latest;
    const content = await (await api.request(`jobs/${job.id}/picture?${new URLSearchParams(query)}`, { signal })).blob();
    if (ticket !== latest) return;
    URL.revokeObjectURL(image.src);
    image.src = URL.createObjectURL(content);
    await image.decode().catch(() => {});
    // No taller than most of the window, and always in proportion.
    image.style.maxWidth = `calc(70vh * ${image.naturalWidth / image.naturalHeight})`;
  });
}

// A slider with a button at each end. `describe` names a position, and `onMove` is called when that changes.
function stepper(name, length, describe, onMove) {
  const [slider, place] = [html("input", { type: "range", min: 0, max: length - 1, value: 0, "aria-label": name }), html("output", {}, describe(0))];
  const move = (by) => {
    slider.value = (slider.valueAsNumber + by + length) % length;
    place.textContent = describe(slider.valueAsNumber);
    onMove();
  };
  slider.addEventListener("input", () => move(0));
  const word = name.toLowerCase();
  return { controls: [button(`Previous ${word}`, () => move(-1)), slider, button(`Next ${word}`, () => move(1)), place], length, at: () => slider.valueAsNumber };
}

// One stepper for each axis of a cube that its pictures do not show.
function slicers(cube, onMove) {
  return cube.shape.flatMap((length, axis) => {
    if (cube.plane.includes(axis)) return [];
    const name = axisName(cube, axis);
    const describe = (at) => (cube.variables && axis === 1 ? cube.variables[at] : `${name}: ${count(at + 1)} of ${count(length)}`);
    return [stepper(name, length, describe, onMove)];
  });
}

export function beforeAndAfter(job, isCleaned, signal) {
  const [problem, { cube }] = [problemBox(), job.input];
  const [before, after] = ["The picture as it was sent", "The mended image"].map((alt) => html("img", { class: cube ? "picture slice" : "picture", alt }));
  const figure = (caption, image) => html("figure", {}, html("figcaption", {}, caption), image);
  const [loadBefore, loadAfter] = [before, after].map((image) => loader(job, image, problem, signal));
  const frame = () => steppers.reduce((flat, { length, at }) => flat * length + at(), 0);
  const redraw = () => loadAfter({ view: isCleaned() ? "cleaned" : "kept", frame: frame() });
  const showBoth = () => Promise.all([loadBefore({ view: "before", frame: frame() }), redraw()]);
  const steppers = cube ? slicers(cube, showBoth) : [];
  showBoth();
  const pair = html("div", { class: "pair" }, figure("Before; gaps are chequered", before), figure("After", after));
  const [down, across] = cube?.plane.map((axis) => axisName(cube, axis)) ?? [];
  const legend = cube && html("small", {}, `Down: ${down}. Across: ${across}. Brighter is higher.`);
  const rows = steppers.map(({ controls }) => html("div", { class: "row centred" }, controls));
  return { element: html("section", { class: "card stack", "aria-label": "Before and after" }, pair, legend, rows, problem), redraw };
}

export function film(job, signal) {
  const [frames] = job.input.shape;
  const [image, problem] = [html("img", { class: "picture film", alt: "A frame of the recovered film" }), problemBox()];
  const part = select([["abs", "Magnitude"], ["real", "Real part"], ["imag", "Imaginary part"]], { name: "shown-part" });
  const load = loader(job, image, problem, signal);
  const redraw = () => load({ frame: steps.at(), part: part.value });
  const steps = stepper("Frame", frames, (at) => `Frame ${at + 1} of ${frames}`, redraw);
  part.addEventListener("input", redraw);
  redraw();
  const controls = html("div", { class: "row centred" }, steps.controls, html("label", {}, "Show", part));
  return html("section", { class: "card stack", "aria-label": "The film" }, html("h2", {}, "The film"), image, controls, problem);
}
