// Line charts in SVG, and heat maps on a canvas.

import { html, number, show, svg } from "./dom.js";

const MARGIN = { left: 52, right: 10, top: 8, bottom: 22 };
const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const [GAP, OUTLIER] = [[228, 231, 235], [255, 45, 61]];
const extent = (values) => values.reduce(([low, high], value) => (value == null ? [low, high] : [Math.min(low, value), Math.max(high, value)]), [Infinity, -Infinity]);

function roundTicks(low, high) {
  const rough = (high - low) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough * 0.999);
  return Array.from({ length: 6 }, (_, index) => (Math.ceil(low / step) + index) * step).filter((tick) => tick <= high);
}

// `draw(x, y)` gets the two scales and returns the marks. The chart is drawn again whenever its width changes.
function chart(label, { xs, ys, xTicks, yTicks = roundTicks, yText = (tick) => number(tick, 6) }, draw) {
  const element = svg("svg", { class: "chart", role: "img", "aria-label": label });
  let [low, high] = Number.isFinite(ys[0]) ? ys : [0, 1];
  if (!(high - low > 1e-12 * Math.abs(high))) [low, high] = [low - (Math.abs(low) / 10 || 1), high + (Math.abs(high) / 10 || 1)];
  new ResizeObserver(([{ contentRect: { width, height } }]) => {
    if (!width) return;
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const x = (value) => MARGIN.left + ((value - xs[0]) / (xs[1] - xs[0] || 1)) * (right - MARGIN.left);
    const y = (value) => bottom - Math.max(0, Math.min(1, (value - low) / (high - low))) * (bottom - MARGIN.top);
    const rules = yTicks(low, high).map((tick) => [
      svg("line", { class: "grid", x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick) }),
      svg("text", { x: MARGIN.left - 6, y: y(tick) + 4, "text-anchor": "end" }, yText(tick)),
    ]);
    const shown = width < 480 && xTicks.length === 3 ? [xTicks[0], xTicks[2]] : xTicks;
    const names = shown.map(([at, text]) =>
      svg("text", { x: x(at), y: height - 5, "text-anchor": at === xs[0] ? "start" : at === xs[1] ? "end" : "middle" }, String(text).slice(0, 22)),
    );
    show(element, rules, names, draw(x, y));
  }).observe(element);
  return element;
}

// A null lifts the pen.
const path = (xs, ys, x, y) => ys.map((value, index) => (value == null ? "" : `${ys[index - 1] == null ? "M" : "L"}${x(xs[index])},${y(value)}`)).join("");

export function convergenceChart({ iteration, change }) {
  const stride = Math.ceil(iteration.length / 600);
  const thinned = (values) => values.filter((_, index) => index % stride === 0 || index === values.length - 1);
  const [steps, logs] = [thinned(iteration), thinned(change).map((value) => Math.log10(Math.max(value, 1e-16)))];
  const [low, high] = extent(logs);
  const last = steps.at(-1) ?? 1;
  const axes = {
    xs: [1, last], ys: [Math.floor(low), Math.ceil(high)], xTicks: [[1, "1"], [last, `iteration ${last}`]].slice(last === 1 ? 1 : 0),
    yTicks: (from, to) => roundTicks(from, to).filter(Number.isInteger), yText: (tick) => `1e${tick}`,
  };
  return chart("The change of the fit at each iteration", axes, (x, y) => svg("path", { class: "curve", d: path(steps, logs, x, y) }));
}

export function barChart(label, values) {
  const axes = { xs: [0.4, values.length + 0.6], ys: [0, extent(values)[1]], xTicks: [...new Set([1, values.length])].map((at) => [at, at]) };
  return chart(label, axes, (x, y) =>
    values.map((value, index) =>
      svg("rect", { class: "bar", x: x(index + 0.6), width: x(0.8) - x(0), y: y(value), height: y(0) - y(value) }, svg("title", {}, number(value))),
    ),
  );
}

export function lineChart(label, { positions, names, fitted, lower, upper, observed }) {
  const [low, high] = extent([...fitted, ...lower, ...upper, ...observed.values.filter((_, index) => !observed.outlier[index])]);
  const ticks = [...new Set([0, positions.length >> 1, positions.length - 1])].map((index) => [positions[index], names[index]]);
  // Outliers are pinned to the edge rather than let flatten the line.
  const axes = { xs: [0, positions.at(-1)], ys: [low - (high - low) / 12, high + (high - low) / 12], xTicks: ticks };
  return chart(label, axes, (x, y) => {
    const known = positions.map((_, index) => index).filter((index) => lower[index] != null);
    const outline = [...known.map((index) => [index, lower]), ...known.toReversed().map((index) => [index, upper])];
    return [
      svg("polygon", { class: "band", points: outline.map(([index, edge]) => `${x(positions[index])},${y(edge[index])}`).join(" ") }),
      svg("path", { class: "curve", d: path(positions, fitted, x, y) }),
      observed.values.map((value, index) =>
        svg("circle", { class: observed.outlier[index] ? "outlier" : "point", r: observed.outlier[index] ? 3.5 : 1.8, cx: x(observed.positions[index]), cy: y(value) }, svg("title", {}, number(value, 6))),
      ),
    ];
  });
}

function colour(share) {
  const at = Math.max(0, Math.min(1, share)) * (RAMP.length - 1);
  const index = Math.min(Math.floor(at), RAMP.length - 2);
  return RAMP[index].map((channel, which) => channel + (at - index) * (RAMP[index + 1][which] - channel));
}

function paint(attributes, grid, pixel) {
  const canvas = html("canvas", { ...attributes, width: grid[0].length, height: grid.length });
  const image = new ImageData(canvas.width, canvas.height);
  grid.forEach((row, i) => row.forEach((value, j) => image.data.set([...pixel(value, i, j), 255], 4 * (i * row.length + j))));
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

// `onPick` gets the click's place as shares of the height and the width.
export function heatMap(label, grid, { low, high }, outliers, onPick) {
  const onclick = ({ offsetX, offsetY, target }) => onPick(offsetY / target.clientHeight, offsetX / target.clientWidth);
  return paint({ class: "map", role: "img", "aria-label": label, onclick }, grid, (value, i, j) => {
    if (value == null) return GAP;
    const share = Math.sqrt(outliers?.[i][j] ?? 0);
    return colour((value - low) / (high - low || 1)).map((channel, which) => channel + share * (OUTLIER[which] - channel));
  });
}

export function legend({ low, high }) {
  const ramp = paint({ "aria-hidden": "true" }, [Array.from({ length: 64 }, (_, index) => index / 63)], colour);
  return html("div", { class: "legend" }, number(low), ramp, number(high), html("span", { class: "swatch" }), "gap", html("span", { class: "swatch outlier" }), "outlier");
}
