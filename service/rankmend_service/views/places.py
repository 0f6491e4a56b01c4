"""Places in a result that the page leads to: its outages, a fault, or a time or a label that was typed."""

import contextlib
import re
from typing import Any

import numpy as np

from rankmend.common.arrays import Array, cell_keys
from rankmend.errors import InputError
from rankmend_service.views.cells import MendedTable
from rankmend_service.views.names import names_of
from rankmend_service.views.series import fault_cells, span_around, time_axis, time_side

_MOST_NAMED = 3
_ISO_TIME = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d(:\d\d){0,2})?)?")


def outages(table: MendedTable, limit: int) -> dict[str, Any]:
    """The runs of two or more gaps, longest first. Series that miss the very same steps share an entry."""
    side, (lines, places, unit) = time_side(table), time_axis(table)
    if not table.problem or unit == "lines":
        return {"outages": [], "count": 0}
    timeline = table.problem.description.timeline
    steps, starts = timeline.counted if timeline else (lines, np.array([0, len(lines)]))
    series, firsts, stops = _runs(table, side, steps, starts)
    keys, owners = np.unique(cell_keys(starts[-1] - (stops - firsts), firsts), return_inverse=True)
    ordered, axes = steps[lines], table.result.axes

    def entry(runs: Array) -> dict[str, Any]:
        first, stop = int(firsts[runs[0]]), int(stops[runs[0]])
        # Where the file skips the run's first or last time, the line beyond it stands in.
        head, tail = np.searchsorted(ordered, first, "right") - 1, np.searchsorted(ordered, stop - 1)
        head, tail = np.clip([head, tail], 0, len(lines) - 1)
        names = names_of(axes[side], lines[[head, tail]].tolist())
        return {
            "first": names[0] if ordered[head] == first else f"after {names[0]}",
            "last": names[1] if ordered[tail] == stop - 1 else f"before {names[1]}",
            "steps": stop - first,
            "series": names_of(axes[1 - side], series[runs[:_MOST_NAMED]].tolist()),
            "series_count": len(runs),
            "cell": _in_table(table, side, int(lines[head]), int(series[runs[0]])),
            "position": int(series[runs[0]]),
            "span": span_around(places, head, tail),
        }

    shown = range(min(limit, len(keys)))
    return {"outages": [entry(np.flatnonzero(owners == index)) for index in shown], "count": len(keys)}


def _runs(table: MendedTable, side: int, steps: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Each run's series, its first step, and the step after its last. None reaches into a panel's next unit."""
    assert table.problem
    measured = table.problem.by_row.owners(), table.problem.by_row.crossings
    cells = [np.concatenate(pair) for pair in zip(measured, table.limit_cells, strict=True)]
    wanted = np.flatnonzero(table.problem.known[1 - side] & (True if side else table.fillable))
    # On a scale of half steps, a value is at an odd place and the border of a unit at an even one.
    values = cell_keys(cells[1 - side], 2 * steps[cells[side]] + 1)
    borders = cell_keys(wanted[:, None], 2 * starts[None, :]).ravel()
    series, halves = np.divmod(np.sort(np.concatenate([values, borders])), 1 << 32)
    firsts, stops = (halves[:-1] + 1) // 2, halves[1:] // 2
    kept = (series[:-1] == series[1:]) & (stops - firsts > 1) & np.isin(series[1:], wanted)
    return series[1:][kept], firsts[kept], stops[kept]


def _in_table(table: MendedTable, side: int, line: int, position: int) -> list[int]:
    row, col = (position, line) if side else (line, position)
    return [row, table.place_of(col)]


def cell_of_fault(table: MendedTable, number: int) -> list[int]:
    """Its first in time."""
    side, lines = time_side(table), time_axis(table)[0]
    position, own = fault_cells(table, number)
    return _in_table(table, side, int(lines[own[0]]), position)


def cell_of_text(table: MendedTable, text: str) -> list[int | None]:
    """The row or the column that it names, with None for the other."""
    text, side = text.strip(), time_side(table)
    for each in (side, 1 - side):
        if (line := _line_named(table, each, text)) is not None:
            return [None, table.place_of(line)] if each else [line, None]
    first, last = names_of(table.result.axes[side], time_axis(table)[0][[0, -1]].tolist())
    raise InputError(f"Nothing in the table is called “{text[:60]}”. It runs from {first} to {last}.")


def _line_named(table: MendedTable, side: int, text: str) -> int | None:
    """By its label, its time, its number from 1, or the start or a part of its label; in that order."""
    axis, (lines, places, unit) = table.result.axes[side], time_axis(table)
    labels = [label.casefold() for label in axis.labels or []]
    if (text := text.casefold()) in labels:
        return labels.index(text)
    if side == time_side(table) and unit == "seconds" and _ISO_TIME.fullmatch(text.upper()):
        with contextlib.suppress(ValueError):
            time = np.datetime64(text.upper())
            start, stop = (each.astype("datetime64[s]").astype(np.int64) for each in (time, time + 1))
            is_within = stop > places[0] and start <= places[-1]
            return int(lines[np.searchsorted(places, start)]) if is_within else None
    if text.isascii() and text.isdigit() and 0 < int(text) <= axis.length:
        return int(text) - 1
    # Numbers match whole, whatever their leading zeros and separators: 1/3/2026 is 01.03.2026, and not 11/3/2026.
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)t(?=\d)", " ", text))
    parts = (rf"(?<!\d)0*{word.lstrip('0') or 0}(?!\d)" if word.isdigit() else re.escape(word) for word in words)
    pattern = re.compile(r"(?:(?<=\d)t(?=\d)|\W*+)".join(parts))
    order = lines.tolist() if side == time_side(table) else range(len(labels))
    finders = (pattern.match, pattern.search) if labels and words else ()
    return next((line for find in finders for line in order if find(labels[line])), None)
