// The mended table. Only the cells in view exist, and they are fetched in tiles.

import { key } from "./charts.js";
import { button, guarded, html, problemBox, show } from "./dom.js";
import { cellText, describeCell, fillText, isList } from "./words.js";

const [HEIGHT, TILE_ROWS, TILE_COLS, MOST_TILES] = [28, 100, 20, 120];
// Browsers cannot scroll much further, so a longer table moves more than a pixel for each pixel scrolled.
const MOST_PIXELS = 8e6;
const clamp = (value, high) => Math.max(0, Math.min(value, high));

// `isCleaned()` says whether outliers are shown replaced. `onPick` gets a cell's place in the matrix.
export async function gridView(job, fetchPart, isCleaned, onPick) {
  const [tiles, asked, problem] = [new Map(), new Set(), problemBox()];
  const fetchTile = (down, across) => fetchPart("cells", { rows: `${down * TILE_ROWS}:${(down + 1) * TILE_ROWS}`, cols: `${across * TILE_COLS}:${(across + 1) * TILE_COLS}` });
  const first = await fetchTile(0, 0);
  tiles.set("0,0", first);
  const [rows, cols] = first.shape;
  const [sheet, spacer] = [html("div", { class: "sheet" }), html("div", { class: "spacer" })];
  const grid = html("div", { class: "grid", role: "grid", tabindex: 0, "aria-label": "The mended table", "aria-rowcount": rows + 1, "aria-colcount": cols + 1, "aria-readonly": "true" }, show(spacer, sheet));
  const readout = html("p", { class: "readout", role: "status" });
  const cellWidth = Math.min(Math.max(104, ...first.col_names.map((name) => 20 + 8 * name.length)), 160);
  const numbered = first.row_names.every((name, row) => name === String(row + 1));
  const rowName = (tile, row) => (numbered ? String(row + 1) : tile?.row_names[row % TILE_ROWS]);
  const longest = Math.max(String(rows).length, ...first.row_names.map((_, row) => rowName(first, row).length));
  const size = { rows: Math.min((rows + 1) * HEIGHT, MOST_PIXELS), labels: 0 };
  let [active, hovered, frame, settling] = [null, null, 0, 0];

  const tileAt = (row, col) => tiles.get(`${Math.floor(row / TILE_ROWS)},${Math.floor(col / TILE_COLS)}`);
  const cellAt = (row, col) => tileAt(row, col)?.cells[row % TILE_ROWS][col % TILE_COLS];
  const load = guarded(problem, async (down, across) => {
    const name = `${down},${across}`;
    if (tiles.has(name) || asked.has(name) || down < 0 || down * TILE_ROWS >= rows) return;
    asked.add(name);
    tiles.set(name, await fetchTile(down, across).finally(() => asked.delete(name)));
    if (tiles.size > MOST_TILES) tiles.delete(tiles.keys().next().value);
    schedule();
  });

  // How many pixels of the table each scrolled pixel stands for, down and across.
  const gearing = () => [
    [(rows + 1) * HEIGHT, grid.scrollHeight, grid.clientHeight],
    [size.labels + cols * cellWidth, grid.scrollWidth, grid.clientWidth],
  ].map(([whole, scrolled, seen]) => (whole > MOST_PIXELS ? (whole - seen) / (scrolled - seen) : 1));

  function placed(element, left, width) {
    Object.assign(element.style, { left: `${left}px`, width: `${width}px` });
    return element;
  }

  function drawCell(row, col, left) {
    const cell = cellAt(row, col);
    const [kind, was] = cell ?? ["loading"];
    const replaced = kind === "outlier" && isCleaned();
    const text = kind === "limit" ? "a limit" : kind === "filled" || kind === "estimated" || replaced ? fillText(cell) : cellText(was);
    const isActive = active?.[0] === row && active[1] === col;
    const attributes = { role: "gridcell", class: replaced ? "replaced" : kind, id: isActive && "active-cell", "aria-selected": isActive && "true", "aria-colindex": col + 2, "data-cell": [row, col] };
    return placed(html("div", { ...attributes, title: cell && kind !== "measured" && describeCell(cell) }, text), left, cellWidth);
  }

  function draw() {
    frame = 0;
    if (!grid.clientWidth) return;
    size.labels = Math.min(20 + 8 * longest, 0.4 * grid.clientWidth, 220);
    Object.assign(spacer.style, { height: `${size.rows}px`, width: `${Math.min(size.labels + cols * cellWidth, MOST_PIXELS)}px` });
    Object.assign(sheet.style, { height: `${grid.clientHeight}px`, width: `${grid.clientWidth}px` });
    const [top, left] = [grid.scrollTop, grid.scrollLeft].map((scrolled, side) => scrolled * gearing()[side]);
    const visible = (start, length, step, total) => Array.from({ length: Math.ceil(length / step) + 1 }, (_, index) => Math.max(Math.floor(start / step), 0) + index).filter((line) => line < total);
    const [down, across] = [visible(top, grid.clientHeight - HEIGHT, HEIGHT, rows), visible(left, grid.clientWidth - size.labels, cellWidth, cols)];
    const x = (col) => size.labels + col * cellWidth - left;
    const label = (role, text, at, width) => placed(html("div", { role, title: text }, text ?? ""), at, width);
    const line = (index, y, cells, name) => {
      const element = html("div", { role: "row", "aria-rowindex": index }, label(index === 1 ? "columnheader" : "rowheader", name, 0, size.labels), cells);
      element.style.top = `${y}px`;
      return element;
    };
    show(
      sheet,
      line(1, 0, across.map((col) => label("columnheader", (tileAt(down[0], col) ?? tileAt(0, col))?.col_names[col % TILE_COLS], x(col), cellWidth)), ""),
      down.map((row) => line(row + 2, (row + 1) * HEIGHT - top, across.map((col) => drawCell(row, col, x(col))), rowName(tileAt(row, across[0]), row))),
    );
    if (sheet.querySelector("#active-cell")) grid.setAttribute("aria-activedescendant", "active-cell");
    else grid.removeAttribute("aria-activedescendant");
    describe();
    // While the bar is dragged, only the place where it rests is fetched.
    clearTimeout(settling);
    const fetchAround = () => {
      for (const col of across) for (const row of [down[0], down.at(-1), down.at(-1) + TILE_ROWS / 2, down[0] - TILE_ROWS / 2]) load(Math.floor(row / TILE_ROWS), Math.floor(col / TILE_COLS));
    };
    if (problem.textContent) return;
    if (asked.size < 3) fetchAround();
    else settling = setTimeout(fetchAround, 100);
  }

  function schedule() {
    if (!frame) frame = requestAnimationFrame(draw);
  }

  function describe() {
    const [row, col] = hovered ?? active ?? [];
    const tile = row != null && tileAt(row, col);
    const text = tile ? `${numbered ? "Row " : ""}${rowName(tile, row)}, ${tile.col_names[col % TILE_COLS]}: ${describeCell(cellAt(row, col))}` : "Point at a cell, or move with the arrow keys, to see its interval.";
    if (readout.textContent !== text) readout.textContent = text;
  }

  function visit(row, col) {
    [active, hovered] = [[clamp(row, rows - 1), clamp(col, cols - 1)], null];
    const [downward, sideways] = gearing();
    const within = (now, start, length, room) => Math.min(Math.max(now, start + length - room), start);
    grid.scrollTop = within(grid.scrollTop * downward, active[0] * HEIGHT, HEIGHT, grid.clientHeight - HEIGHT) / downward;
    grid.scrollLeft = within(grid.scrollLeft * sideways, active[1] * cellWidth, cellWidth, grid.clientWidth - size.labels) / sideways;
    schedule();
  }

  const pick = () => onPick(active[0], tileAt(...active)?.col_positions[active[1] % TILE_COLS]);
  const jump = guarded(problem, async (backwards) => {
    const from = (row, col) => fetchPart("next-change", { row, col, backwards });
    const wrap = () => (backwards ? from(rows - 1, cols) : from(0, -1));
    const cell = (active && (await from(...active)).cell) ?? (await wrap()).cell;
    if (!cell) throw new Error("No cell was changed.");
    await load(Math.floor(cell[0] / TILE_ROWS), Math.floor(cell[1] / TILE_COLS));
    visit(...cell);
    pick();
  });
  // Either may be null, to stay in the present row or column.
  const centre = ([row, col]) => {
    // The first drawing gives the table its size, and may not have come yet.
    draw();
    const cell = [row ?? active?.[0] ?? 0, col ?? active?.[1] ?? 0];
    if (row != null) grid.scrollTop = (row * HEIGHT - grid.clientHeight / 3) / gearing()[0];
    visit(...cell);
  };
  const locate = async (query) => (await fetchPart("locate", query)).cell;
  const wanted = html("input", { type: "search", name: "go-to", maxlength: 200, "aria-label": "Go to a date, a label or a row", placeholder: job.input.time ? "Go to a date" : "Go to a row or column" });
  const onsubmit = guarded(problem, async (event) => {
    event.preventDefault();
    if (wanted.value.trim()) centre(await locate({ text: wanted.value }));
  });
  const pointed = ({ target }) => target.dataset.cell?.split(",").map(Number) ?? null;

  grid.addEventListener("scroll", () => {
    problem.textContent = "";
    schedule();
  }, { passive: true });
  grid.addEventListener("focus", () => active || !grid.matches(":focus-visible") || visit(0, 0));
  // On the press, because drawing again replaces the cell before a click could end on it.
  grid.addEventListener("pointerdown", (event) => {
    if (!pointed(event) || event.pointerType === "touch") return;
    visit(...pointed(event));
    pick();
  });
  grid.addEventListener("click", (event) => {
    if (!pointed(event) || event.pointerType !== "touch") return;
    visit(...pointed(event));
    pick();
  });
  for (const type of ["mousemove", "mouseleave"]) {
    grid.addEventListener(type, (event) => {
      hovered = pointed(event);
      describe();
    });
  }
  grid.addEventListener("keydown", (event) => {
    const [[row, col], page, far] = [active ?? [0, 0], Math.floor(grid.clientHeight / HEIGHT) - 2, event.ctrlKey || event.metaKey];
    const moves = {
      ArrowDown: [row + 1, col], ArrowUp: [row - 1, col], ArrowRight: [row, col + 1], ArrowLeft: [row, col - 1],
      PageDown: [row + page, col], PageUp: [row - page, col], Home: [far ? 0 : row, 0], End: [far ? rows : row, cols],
    };
    if (moves[event.key]) visit(...moves[event.key]);
    else if (event.key === "Enter" && active) pick();
    else if (!far && (event.key === "n" || event.key === "p")) jump(event.key === "p");
    else return;
    event.preventDefault();
  });
  new ResizeObserver(schedule).observe(grid);
  grid.style.height = `${Math.min(size.rows + 18, 14 * HEIGHT)}px`;

  const [observed, long] = [job.input.kind === "completion", isList(job.input)];
  const heading = html("div", {}, html("h2", {}, observed ? "Your table" : "The recovered matrix"), long && html("small", {}, "Your list is shown as a grid, with every pair that it lacks."), job.input.time?.absent > 0 && html("small", {}, " The fills for skipped times are in the series below."));
  const search = html("form", { class: "row", onsubmit }, wanted, html("button", {}, "Go"));
  const jumps = html("div", { class: "row" }, search, observed && [button("Previous change", () => jump(true)), button("Next change", () => jump(false))]);
  const legend = observed && key([["filled", "Filled"], ["outlier", "Outlier, kept"], ["replaced", "Outlier, replaced"]]);
  const element = html("section", { class: "card stack", "aria-label": "The table" }, html("div", { class: "row spread" }, heading, jumps), problem, grid, html("div", {}, legend, readout));
  return {
    element,
    redraw: schedule,
    centre,
    showCell: guarded(problem, async (row, col) => centre([row, (await locate({ col }))[1]])),
    showFault: guarded(problem, async (fault) => centre(await locate({ fault }))),
  };
}
