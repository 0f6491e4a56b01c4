// Charts, drawn by uPlot. It writes labels as text, never as HTML.

import { html, number } from "./dom.js";
import uPlot from "./vendor/uplot/uPlot.esm.js";

// A canvas cannot read a CSS variable, so an element resolves it.
export function colour(name) {
  const probe = document.body.appendChild(html("span", { hidden: true }));
  probe.style.color = `var(--${name})`;
  const resolved = getComputedStyle(probe).color;
  probe.remove();
  return resolved;
}

export const faded = (name, alpha) => colour(name).replace(/^rgb\((.*)\)$/, `rgba($1, ${alpha})`);
export const extent = (values) => values.reduce(([low, high], value) => (value == null ? [low, high] : [Math.min(low, value), Math.max(high, value)]), [Infinity, -Infinity]);
export const dots = (name, size) => ({ stroke: colour(name), paths: () => null, points: { show: true, size, width: 0, fill: colour(name) } });
export function clipped(whole, most = 18) {
  const text = whole.replace(/(\d\d:\d\d):00$/, "$1");
  return text.length > most ? `${text.slice(0, most - 1)}…` : text;
}

const [FONT, LEAST_DRAG] = ["12px system-ui, sans-serif", 6];

export function axis(options = {}) {
  const rule = { stroke: colour("rule"), width: 1 };
  const label = options.label && clipped(options.label, 40);
  return { stroke: colour("soft"), grid: rule, ticks: { ...rule, size: 4 }, font: FONT, labelFont: FONT, labelSize: 18, ...options, label };
}

export const valueAxis = (label) => axis({
  label,
  values: (_, ticks) => ticks.map((tick) => number(tick, 6)),
  size: (_, texts) => 14 + 7 * Math.max(2, ...(texts ?? []).map((text) => text.length)),
});

// Year first and a 24-hour clock, in place of uPlot's American forms. See its "values" tables.
const [DATE, DAY, CLOCK] = ["\n{YYYY}-{MM}-{DD}", 86400, "{HH}:{mm}"];
const TIMES = [
  [365 * DAY, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * DAY, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [DAY, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, CLOCK, DATE, null, DATE, null, null, null, 1],
  [1, `${CLOCK}:{ss}`, DATE, null, DATE, null, null, null, 1],
  [0.001, ":{ss}.{fff}", `${DATE} ${CLOCK}`, null, null, null, `\n${CLOCK}`, null, 1],
];
const WHOLE = Array.from({ length: 30 }, (_, index) => [1, 2, 5][index % 3] * 10 ** Math.floor(index / 3));

// Dates, or else the user's own labels at the nearest points. `points()` gives the present ones.
export function alongAxis(unit, label, points) {
  if (unit === "seconds") return axis({ label: "Time", values: TIMES, space: 80 });
  const nameAt = (tick) => {
    const { x, names } = points();
    const next = x.findIndex((place, index) => place >= tick && points().kinds?.[index] !== "skipped");
    // A long label at the very edge would be cut off.
    if (!next && names[0].length > 8) return "";
    return names[next] === String(x[next] + 1) ? String(tick + 1) : clipped(names[next] ?? "");
  };
  const longest = Math.max(4, ...points().names.slice(-20).map((name) => clipped(name).length));
  return axis({ label, incrs: WHOLE, space: 24 + 7.5 * longest, size: 28, values: (_, ticks) => ticks.map(nameAt) });
}

// With a mouse or a finger, a drag chooses a span of the x axis, and a tap the nearest point. A double click chooses all.
function listen(plot, onSpan, onPlace) {
  const { over } = plot;
  let start = null;
  const at = ({ clientX }) => Math.max(0, Math.min(clientX - over.getBoundingClientRect().left, over.clientWidth));
  const shade = (from, to) => plot.setSelect({ left: Math.min(from, to), width: Math.abs(to - from), top: 0, height: over.clientHeight }, false);
  over.classList.add("draggable");
  over.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    start = at(event);
    over.setPointerCapture(event.pointerId);
  });
  over.addEventListener("pointermove", (event) => start != null && shade(start, at(event)));
  for (const type of ["pointerup", "pointercancel"]) {
    over.addEventListener(type, (event) => {
      const ends = [start, at(event)];
      start = null;
      shade(0, 0);
      if (ends[0] == null || type === "pointercancel") return;
      if (Math.abs(ends[1] - ends[0]) > LEAST_DRAG) onSpan(ends.sort((a, b) => a - b).map((end) => plot.posToVal(end, "x")));
      else onPlace?.(plot.posToIdx(ends[1]));
    });
  }
  over.addEventListener("dblclick", () => onSpan(null));
}

// The element follows its container's width, and `height` may be a function of that. `element.plot` is the chart.
export function chart(label, { height = 220, unit, scales, onSpan, onPlace, ...options }, data) {
  const element = html("div", { class: "chart", role: "img", "aria-label": label });
  const heightFor = (width) => (typeof height === "function" ? height(width) : height);
  const cursor = { y: false, points: { show: false }, drag: { x: false, y: false }, bind: { mousedown: () => null, dblclick: () => null }, ...options.cursor };
  // The file's times are shown as they were written, whatever the browser's zone.
  const tzDate = (seconds) => uPlot.tzDate(new Date(seconds * 1e3), "Etc/UTC");
  const x = { time: unit === "seconds", ...scales?.x };
  element.plot = new uPlot({ width: 300, height: heightFor(300), legend: { show: false }, tzDate, padding: [10, 24, 0, 0], ...options, cursor, scales: { ...scales, x } }, data, element);
  if (onSpan) listen(element.plot, onSpan, onPlace);
  let wasShown = false;
  const observer = new ResizeObserver(([{ contentRect: { width } }]) => {
    wasShown ||= width > 0;
    if (width) element.plot.setSize({ width, height: heightFor(width) });
    else if (wasShown && !element.isConnected) {
      observer.disconnect();
      element.plot.destroy();
    }
  });
  observer.observe(element);
  return element;
}

export function traceData({ iteration, change }) {
  return [iteration, change.map((value) => Math.max(value, 1e-16))];
}

export function convergenceChart(trace) {
  const powers = axis({ label: "Change", size: 52, values: (_, ticks) => ticks.map((tick) => (tick && Number.isInteger(+Math.log10(tick).toFixed(6)) ? tick.toExponential(0) : null)), grid: { show: false } });
  const axes = [axis({ label: "Iteration", incrs: WHOLE, size: 28 }), powers];
  const series = [{}, { stroke: colour("accent"), width: 1.5 }];
  return chart("The change of the fit at each iteration", { height: 190, axes, series, scales: { y: { distr: 3 } } }, traceData(trace));
}

export function barChart(label, values) {
  const series = [{}, { fill: colour("accent"), paths: uPlot.paths.bars({ size: [0.8] }), points: { show: false } }];
  const scales = { x: { range: [0.4, values.length + 0.6] }, y: { range: (_, __, high) => [0, high] } };
  const axes = [axis({ label: "Component", incrs: WHOLE, size: 28 }), valueAxis("Singular value")];
  return chart(label, { height: 190, axes, series, scales }, [values.map((_, index) => index + 1), values]);
}

// `entries` are [class, text].
export const key = (entries) => html("ul", { class: "key" }, entries.filter(Boolean).map(([kind, text]) => html("li", {}, html("span", { class: `mark ${kind}`, "aria-hidden": "true" }), text)));
