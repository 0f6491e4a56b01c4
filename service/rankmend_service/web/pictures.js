// A picture before and after, and the frames of a film.

import * as api from "./api.js";
import { button, guarded, html, problemBox, select } from "./dom.js";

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

export function beforeAndAfter(job, isCleaned, signal) {
  const problem = problemBox();
  const [before, after] = ["The picture as it was sent", "The mended image"].map((alt) => html("img", { class: "picture", alt }));
  const figure = (caption, image) => html("figure", {}, html("figcaption", {}, caption), image);
  const loadAfter = loader(job, after, problem, signal);
  const redraw = () => loadAfter({ view: isCleaned() ? "cleaned" : "kept" });
  loader(job, before, problem, signal)({ view: "before" });
  redraw();
  const pair = html("div", { class: "pair" }, figure("Before; gaps are chequered", before), figure("After", after));
  return { element: html("section", { class: "card stack", "aria-label": "Before and after" }, pair, problem), redraw };
}

export function film(job, signal) {
  const [frames] = job.input.shape;
  const [image, problem, place] = [html("img", { class: "picture film", alt: "A frame of the recovered film" }), problemBox(), html("output")];
  const slider = html("input", { type: "range", min: 0, max: frames - 1, value: 0, "aria-label": "Frame" });
  const part = select([["abs", "Magnitude"], ["real", "Real part"], ["imag", "Imaginary part"]], { name: "shown-part" });
  const load = loader(job, image, problem, signal);
  const go = (frame) => {
    slider.value = (frame + frames) % frames;
    place.textContent = `Frame ${slider.valueAsNumber + 1} of ${frames}`;
    return load({ frame: slider.value, part: part.value });
  };
  for (const control of [slider, part]) control.addEventListener("input", () => go(slider.valueAsNumber));
  go(0);
  const controls = html("div", { class: "row centred" }, button("Previous frame", () => go(slider.valueAsNumber - 1)), slider, button("Next frame", () => go(slider.valueAsNumber + 1)), place, html("label", {}, "Show", part));
  return html("section", { class: "card stack", "aria-label": "The film" }, html("h2", {}, "The film"), image, controls, problem);
}
