// The whole matrix at a glance, before and after.

import { axis, chart, clipped, key } from "./charts.js";
import { html, number } from "./dom.js";

const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const [GAP, OUTLIER] = [[228, 231, 235], [255, 45, 61]];
// Room for the axes, and the most that a sensed matrix's sides may differ and still be drawn in proportion.
const [LEFT, BOTTOM, MOST_ASPECT] = [128, 46, 4];

function shade(share) {
  const at = Math.max(0, Math.min(1, share)) * (RAMP.length - 1);
  const index = Math.min(Math.floor(at), RAMP.length - 2);
  return RAMP[index].map((channel, which) => channel + (at - index) * (RAMP[index + 1][which] - channel));
}

function paint(grid, pixel) {
  const canvas = html("canvas", { "aria-hidden": "true", width: grid[0].length, height: grid.length });
  const image = new ImageData(canvas.width, canvas.height);
  grid.forEach((row, i) => {
    row.forEach((value, j) => {
      image.data.set([...pixel(value, i, j), 255], 4 * (i * row.length + j));
    });
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function ends(values) {
  const sorted = values.filter((value) => value != null).sort((a, b) => a - b);
  return [sorted[Math.floor(0.01 * sorted.length)], sorted[Math.floor(0.99 * sorted.length)]];
}

// A function from a block to the ends of its colour scale. `side` is the axis whose lines have their own.
function scales({ recovered, low, high }, side) {
  if (side == null) return () => [low, high];
  const own = side ? recovered[0].map((_, j) => ends(recovered.map((row) => row[j]))) : recovered.map(ends);
  return (i, j) => own[side ? j : i];
}

// A block that is partly gaps is drawn as a gap that share of the time, by error diffusion down each column.
function withGaps({ observed, gaps }) {
  const owed = observed[0].map((_, j) => (j * 0.618) % 1);
  return observed.map((row, i) => row.map((value, j) => {
    owed[j] += value == null ? 0 : gaps[i][j];
    if (owed[j] < 1) return value;
    owed[j] -= 1;
    return null;
  }));
}

function heatMap(label, overview, grid, outliers, scale, aspect, onPick) {
  const picture = paint(grid, (value, i, j) => {
    if (value == null) return GAP;
    const [[low, high], share] = [scale(i, j), Math.sqrt(outliers?.[i][j] ?? 0)];
    return shade(high > low ? (value - low) / (high - low) : 0.5).map((channel, which) => channel + share * (OUTLIER[which] - channel));
  });
  const [rows, cols] = overview.shape;
  const named = (names, title, space, size, most) => axis({
    label: title, size, grid: { show: false },
    splits: (plot, side) => {
      const stride = Math.ceil((names.length * space * devicePixelRatio) / Math.max(side ? plot.bbox.height : plot.bbox.width, 1));
      return names.flatMap((_, index) => (index % stride ? [] : [index + 0.5]));
    },
    values: (_, ticks) => ticks.map((tick) => clipped(names[Math.floor(tick)], most)),
  });
  const length = (names, most) => 16 + 7.2 * Math.min(Math.max(...names.map((name) => name.length)), most);
  const left = length(overview.row_names, 16);
  const draw = ({ ctx, bbox }) => {
    ctx.imageSmoothingEnabled = false;
    ctx.drawImage(picture, bbox.left, bbox.top, bbox.width, bbox.height);
  };
  const element = chart(label, {
    height: aspect ? (width) => (width - left - 18 - 24) * aspect + BOTTOM + 10 : 300,
    axes: [named(overview.col_names, "Column", length(overview.col_names, 10), 28, 10), named(overview.row_names, "Row", 28, left, 16)],
    series: [{}, { paths: () => null, points: { show: false } }],
    scales: { x: { range: [0, cols] }, y: { range: [0, rows], dir: -1 } },
    cursor: { show: false },
    hooks: { draw: [draw] },
  }, [[0, cols], [0, rows]]);
  if (aspect) element.style.maxWidth = `${LEFT + 360 / aspect}px`;
  element.addEventListener("click", ({ clientX, clientY }) => {
    const box = element.plot.over.getBoundingClientRect();
    const shares = [(clientY - box.top) / box.height, (clientX - box.left) / box.width];
    if (shares.every((share) => share >= 0 && share < 1)) onPick(...shares);
  });
  return element;
}

export function heatMaps(job, overview, alongColumns, onPick) {
  const { input } = job;
  const [rows, cols] = input.shape;
  // Ratings share one scale. So does a sensed matrix, unless it holds flows, which differ by decades.
  const shared = input.kind === "sensing" ? job.result.choices.local?.kind !== "flows" : input.layout === "triplets" && !input.time;
  const side = shared ? null : Number(!alongColumns);
  const aspect = input.kind === "sensing" && shared && Math.max(rows / cols, cols / rows) <= MOST_ASPECT && rows / cols;
  const pick = (down, across) => onPick(Math.floor(down * rows), Math.floor(across * cols));
  const figure = (name, grid, outliers) => grid && html("figure", {}, html("figcaption", {}, name), heatMap(`${name} matrix`, overview, grid, outliers, scales(overview, side), aspect, pick));
  const ramp = paint([Array.from({ length: 64 }, (_, index) => index / 63)], shade);
  const [low, high] = shared ? [number(overview.low), number(overview.high)] : [`Each ${side ? "column" : "row"}'s lowest`, "its highest"];
  const reduced = overview.shape.some((blocks, axisIndex) => blocks < input.shape[axisIndex]);
  return html(
    "section", { class: "card stack", "aria-label": "Heat maps" }, html("h2", {}, "At a glance"),
    html("div", { class: "pair" }, figure("Observed", overview.observed && withGaps(overview), overview.outliers), figure("Recovered", overview.recovered)),
    html("div", { class: "legend" }, low, ramp, high, overview.observed && key([["gap", "Gap"], ["red", "Outlier"]]), reduced && "Neighbouring cells are averaged, and gaps are drawn in their true share."),
  );
}
