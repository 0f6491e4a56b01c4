// One series along time: what was measured, what was filled, and how well.

import { alongAxis, chart, colour, dots, extent, faded, key, valueAxis } from "./charts.js";
import { button, count, facts, guarded, html, number, problemBox, select, show } from "./dom.js";
import { describeCell, simpleTool } from "./words.js";

const only = (line, field, ...kinds) => line[field].map((value, index) => (kinds.includes(line.kinds[index]) ? value : null));
const CHANGED = ["filled", "skipped", "outlier", "stuck", "estimated"];
const DOUBTED = ["outlier", "suspect"];

function columnsOf(line) {
  const [measured, now] = [only(line, "was", "measured", "suspect"), only(line, "now", ...CHANGED)];
  // A fill's curve reaches to the measured values on both sides of it.
  const joined = (values) => values.map((value, index) => value ?? (line.unit !== "lines" && (now[index - 1] ?? now[index + 1]) != null ? measured[index] : null));
  return [line.x, joined(line.upper), joined(line.lower), measured, joined(now), now];
}

// Outliers are pinned to the edge rather than let flatten the series, unless a fault is being looked at.
function range(line) {
  const [low, high] = extent([...only(line, "was", "measured", "stuck", "suspect", line.showsFault && "outlier"), ...line.now, ...line.lower, ...line.upper]);
  const margin = (high - low) / 12 || Math.abs(high) / 10 || 1;
  return Number.isFinite(low) ? [low - margin, high + margin] : [0, 1];
}

function drawMarks(plot, line) {
  const { ctx, bbox } = plot;
  const size = 4 * devicePixelRatio;
  const [x, y] = [(at) => plot.valToPos(at, "x", true), (value) => Math.min(Math.max(plot.valToPos(value, "y", true), bbox.top + size), bbox.top + bbox.height - size)];
  const [bad, doubt, band, shade] = [colour("bad"), colour("doubt"), faded("accent", 0.35), faded("bad", 0.16)];
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left - size, bbox.top, bbox.width + 2 * size, bbox.height);
  ctx.clip();
  line.kinds.forEach((kind, index) => {
    const stroke = (style, ...path) => {
      Object.assign(ctx, { strokeStyle: style, lineWidth: 1.6 * devicePixelRatio });
      ctx.stroke(new Path2D(path.join(" ")));
    };
    const at = x(line.x[index]);
    if (line.unit === "lines" && line.lower[index] != null) stroke(band, "M", at, y(line.lower[index]), "V", y(line.upper[index]));
    // A fault that lasts is a line of its measured values. A suspect's line is the repair that it would get.
    const joins = (other) => line.unit !== "lines" && line.kinds[other] === kind;
    if (DOUBTED.includes(kind) && joins(index + 1)) {
      const values = kind === "outlier" ? line.was : line.now;
      stroke(kind === "outlier" ? bad : doubt, "M", at, y(values[index]), "L", x(line.x[index + 1]), y(values[index + 1]));
    }
    if (kind === "suspect" && !joins(index - 1) && !joins(index + 1)) stroke(doubt, "M", at, y(line.was[index]), "V", y(line.now[index]), "m", -size, 0, "h", 2 * size);
    if (kind === "outlier" && !(joins(index - 1) && joins(index + 1))) stroke(bad, "M", at - size, y(line.was[index]) - size, "l", 2 * size, 2 * size, "m", 0, -2 * size, "l", -2 * size, 2 * size);
    if (kind === "stuck") {
      const next = line.kinds[index + 1] === "stuck" ? x(line.x[index + 1]) : at + 1;
      ctx.fillStyle = shade;
      ctx.fillRect(at, bbox.top, next - at, bbox.height);
      stroke(bad, "M", at, y(line.was[index]), "H", next);
    }
  });
  ctx.restore();
}

function seriesChart(current, onSpan, onPoint, onPlace) {
  const ordered = current().unit !== "lines";
  const curve = (name, width) => (ordered ? { stroke: colour(name), width, points: { show: false } } : { paths: () => null, points: { show: false } });
  const edge = { width: 0, stroke: "transparent", points: { show: false } };
  const lone = (plot, index) => plot.data[index].flatMap((value, at, all) => (value != null && (!ordered || (all[at - 1] ?? all[at + 1]) == null) ? [at] : []));
  const marked = (name, size) => ({ ...dots(name, size).points, show: false, filter: lone });
  const along = current().along === "rows" ? "Row" : "Column";
  return chart(`${current().name}: the measured values, and the fills with their interval`, {
    height: 280,
    unit: current().unit,
    axes: [alongAxis(current().unit, along, current), valueAxis(current().name)],
    series: [{}, edge, edge, { ...curve("measured", 1), points: marked("measured", 3) }, curve("accent", 1.6), { paths: () => null, points: marked("accent", 5) }],
    bands: ordered ? [{ series: [1, 2], fill: faded("accent", 0.22) }] : [],
    scales: { y: { range: () => range(current()) } },
    onSpan,
    onPlace,
    hooks: {
      draw: [(plot) => drawMarks(plot, current())],
      setCursor: [(plot) => onPoint(plot.cursor.idx)],
    },
  }, columnsOf(current()));
}

function errors(job, line) {
  if (line.gaps == null) return html("p", { class: "soft" }, "The band should hold 90% of the true values.");
  const measured = line.mae != null;
  return facts([
    ["Gaps", count(line.gaps)],
    ["Outliers", count(line.outliers)],
    ["Mean error of a fill", measured ? `± ${number(line.mae, 2)}` : job.result.holdout ? "not known for one series" : "not measured"],
    line.simple_mae != null && [`With ${simpleTool(job)}`, `± ${number(line.simple_mae, 2)}`],
  ]);
}

// `names` lists every series, if there are few enough to choose from. `onPick` gets a cell of the matrix.
export function seriesView(job, fetchPart, names, onPick) {
  const [plot, beside, legend, problem] = [html("div"), html("div", { class: "beside" }), html("div"), problemBox()];
  const readout = html("p", { class: "readout" });
  const chooser = names ? select(names.map((name, position) => [position, name]), { name: "series" }) : html("input", { name: "series", autocomplete: "off" });
  const caption = html("span", {}, "Column");
  let [line, zoomed, latest] = [null, null, 0];

  const load = guarded(problem, async (query, span = null) => {
    const ticket = ++latest;
    const found = await fetchPart("series", { ...query, ...(span && { start: span[0], stop: span[1] }) });
    if (ticket !== latest) return;
    const [same, showsFault] = [line?.position === found.position, query.fault != null];
    [line, zoomed, chooser.value] = [{ ...found, showsFault }, showsFault ? [found.x[0], found.x.at(-1)] : span, names ? found.position : found.name];
    caption.textContent = line.along === "rows" ? "Column" : "Row";
    if (same) plot.firstChild.plot.setData(columnsOf(line));
    else show(plot, seriesChart(() => line, zoom, point, place));
    const [min, max] = zoomed ?? line.extent;
    if (max > min) plot.firstChild.plot.setScale("x", { min, max });
    plot.dataset.span = [min, max];
    const has = (kind) => line.kinds.includes(kind);
    show(beside, errors(job, line));
    show(legend, key([
      has("measured") && ["measured", "Measured"],
      has("estimated") ? ["band", "Recovered, with its 90% interval"] : ["band", "Filled, with its 90% interval"],
      has("outlier") && ["cross", "Outlier"],
      has("suspect") && ["doubt", "A suspect's repair, if you accept it"],
      has("stuck") && ["stuck", "Stuck"],
    ]));
    point(null);
  });

  function point(index) {
    const cell = index != null && [line.kinds[index], line.was[index], line.now[index], line.lower[index], line.upper[index]];
    readout.textContent = cell ? `${line.names[index]}: ${describeCell(cell)}` : `Drag across the chart to zoom${line.thinned ? " and see every value" : ""}. Click to find a value in the table.`;
  }

  function place(index) {
    point(index);
    // A time that the file skips has no line, so the one before it stands in.
    const own = line.lines.slice(0, index + 1).findLast((each) => each >= 0) ?? 0;
    onPick(...(line.along === "rows" ? [own, line.position] : [line.position, own]));
  }

  function zoom(span) {
    const [first, last] = line.extent;
    const width = span && Math.max(span[1] - span[0], line.unit === "seconds" ? 1e-3 : 2);
    const start = span && Math.min(Math.max(span[0], first), last - width);
    load({ position: line.position }, span && width < last - first ? [start, start + width] : null);
  }

  const move = (factor, shift) => () => {
    const [start, stop] = zoomed ?? line.extent;
    const [middle, half] = [(start + stop) / 2 + shift * (stop - start), (factor * (stop - start)) / 2];
    zoom([middle - half, middle + half]);
  };
  const step = (by) => () => load({ position: (line.position + by + line.count) % line.count }, zoomed);
  chooser.addEventListener("change", () => load(names ? { position: chooser.value } : { label: chooser.value }, zoomed));
  const controls = html(
    "div", { class: "row spread" },
    html("div", { class: "row" }, html("label", {}, caption, chooser), button("Previous", step(-1)), button("Next", step(1))),
    html("div", { class: "row" }, button("Zoom in", move(0.4, 0)), button("Zoom out", move(2.5, 0)), button("Earlier", move(1, -0.6)), button("Later", move(1, 0.6))),
  );
  const title = job.input.time ? "Each series" : "Each column";
  const element = html("section", { class: "card stack", "aria-label": title }, html("h2", {}, title), controls, problem, html("div", { class: "with-side" }, html("div", {}, plot, legend, readout), beside));
  return {
    element,
    ready: load({}),
    // The series that holds this cell of the matrix.
    pick(row, col) {
      const position = line.along === "rows" ? col : row;
      if (position != null && position !== line.position) load({ position }, zoomed);
    },
    showFault: (fault) => load({ fault }),
    showSpan: (position, span) => load({ position }, span),
    open(position) {
      load({ position }, zoomed);
      element.scrollIntoView({ block: "nearest" });
    },
  };
}
