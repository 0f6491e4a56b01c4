"""Which cells of the user's table change, and to what."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, cell_keys, groups_of
from rankmend.data.description import Description
from rankmend.data.problems import Completion
from rankmend.data.wishes import columns_of
from rankmend.errors import InputError, LimitError
from rankmend.io.formats.edits import ColumnEdits
from rankmend.io.mending.fills import Fills

_BLOCK_CELLS = 1 << 22


@dataclass(frozen=True)
class Changes:
    """Arrays of shape (count,), in the order of the file."""

    # The table's row, which in a long table is not the matrix's.
    records: Array
    # The matrix's cell. The k-th text column is the column -1 - k.
    rows: Array
    cols: Array
    # NaN for a gap.
    was: Array
    # For text, the word's place among its column's.
    now: Array

    def __len__(self) -> int:
        return len(self.records)

    def select(self, kept: Array | slice) -> "Changes":
        return Changes(*(getattr(self, each.name)[kept] for each in fields(self)))

    @classmethod
    def joined(cls, parts: list["Changes"]) -> "Changes":
        if len(parts := [part for part in parts if len(part)] or parts[:1]) == 1:
            return parts[0]
        whole = cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))
        return whole.select(np.lexsort((whole.cols, whole.records)))


def find_changes(fills: Fills) -> Changes:
    problem, choices = fills.problem, fills.choices
    records, rows, cols = _long_gaps(problem) if problem.description.origin.cells else _wide_gaps(problem)
    if choices.max_gap is not None:
        short = run_lengths(problem)(*on_grid(problem.description, rows, cols)) <= choices.max_gap
        records, rows, cols = records[short], rows[short], cols[short]
    parts = [Changes(records, rows, cols, np.broadcast_to(np.nan, len(rows)), fills.values(rows, cols))]
    if choices.censored:
        parts.append(_within_limits(fills))
    if choices.observed == "cleaned":
        parts.append(_replacements(fills))
    words = problem.description.words
    for text, codes in enumerate([] if words is None or choices.max_gap == 0 else words.T):
        rows = np.flatnonzero(codes < 0)
        now = fills.words(text, rows)
        parts.append(Changes(rows, rows, np.full(len(rows), -1 - text), rows * np.nan, np.where(now < 0, np.nan, now)))
    kept = [~np.isnan(part.now) & (part.now != part.was) for part in parts]
    return Changes.joined([part if keep.all() else part.select(keep) for part, keep in zip(parts, kept, strict=True)])


def _wide_gaps(problem: Completion) -> tuple[Array, Array, Array]:
    (m, n), description = problem.shape, problem.description
    if m * n > limits.CELLS:
        raise LimitError(f"The table's {m} × {n} cells are past the limit of {limits.CELLS:,}. Use predict.")
    wanted = np.ones(n, bool)
    wanted[[each.index for each in description.columns if each.index is not None and each.role != "value"]] = False
    censored, step, found = description.origin.censored, max(_BLOCK_CELLS // n, 1), []
    for first in range(0, m, step):
        block = problem.by_row.block(first, min(first + step, m))
        gaps = np.tile(wanted, (len(block), 1))
        gaps[block.owners(), block.crossings] = False
        inside = censored[(censored[:, 0] >= first) & (censored[:, 0] < first + step)]
        gaps[inside[:, 0] - first, inside[:, 1]] = False
        found.append((np.argwhere(gaps) + np.array([first, 0])).astype(np.int32))
    rows, cols = np.concatenate(found).T
    return rows, rows, cols


def _long_gaps(problem: Completion) -> tuple[Array, Array, Array]:
    """Lines with no value, and those whose value a mask hides."""
    origin = problem.description.origin
    assert origin.cells
    rows, cols, values = origin.cells
    gaps = np.isnan(values)
    if len(values) - gaps.sum() != problem.count:
        gaps |= ~np.isin(cell_keys(rows, cols), cell_keys(problem.by_row.owners(), problem.by_row.crossings))
    gaps[origin.censored[:, 0]] = False
    return np.flatnonzero(gaps), rows[gaps], cols[gaps]


def _within_limits(fills: Fills) -> Changes:
    description, censored = fills.problem.description, fills.result.censored
    records, cols = description.origin.censored.T
    if censored is None:
        if any(notice.code == "censored" for notice in fills.result.warnings):
            raise InputError(
                "censored: this job's fit did not use the limits. Upload the table again, with the method `auto` and "
                f"at most {limits.DENSE_CELLS:,} cells."
            )
        return Changes(records[:0], records[:0], cols[:0], np.zeros(0), np.zeros(0))
    rows, cols = (each[records] for each in cells[:2]) if (cells := description.origin.cells) else (records, cols)
    # The others hold a missing code, or share their cell with a line that was measured.
    limited = censored.find(rows, cols)[0]
    records, rows, cols = (
        each[limited[np.lexsort((cols[limited], records[limited]))]] for each in (records, rows, cols)
    )
    return Changes(records, rows, cols, rows * np.nan, fills.values(rows, cols))


def _replacements(fills: Fills) -> Changes:
    outliers, cells = fills.result.outliers, fills.problem.description.origin.cells
    order = np.argsort(cell_keys(outliers.rows, outliers.cols), kind="stable")
    rows, cols, was, fitted = (
        each[order] for each in (outliers.rows, outliers.cols, outliers.observed, outliers.fitted)
    )
    records = rows
    if cells:
        records = np.flatnonzero(outliers.holds(*cells[:2]) & ~np.isnan(cells[2]))
        flagged = np.searchsorted(cell_keys(rows, cols), cell_keys(cells[0][records], cells[1][records]))
        # Of several lines for one cell, some may be right.
        records = records[2 * np.abs(cells[2][records] - fitted[flagged]) >= np.abs(was - fitted)[flagged]]
        rows, cols, was = (each[records] for each in cells)
    return Changes(records, rows, cols, was, fills.values(rows, cols))


def on_grid(description: Description, rows: Array, cols: Array) -> tuple[Array, Array]:
    """The series and the steps of these cells. Uneven times count a step each, and with no time the rows are steps."""
    if (timeline := description.timeline) is None:
        return cols, rows
    steps = timeline.counted[0]
    return (rows, steps[cols]) if timeline.axis else (cols, steps[rows])


def run_lengths(problem: Completion) -> Callable[[Array, Array], Array]:
    """A function from some cells' series and steps to the length of the run of gaps in which each lies."""
    timeline = problem.description.timeline
    starts = timeline.counted[1] if timeline else np.array([0, problem.shape[0]])
    seen = np.sort(cell_keys(*on_grid(problem.description, problem.by_row.owners(), problem.by_row.crossings)))
    seen = np.concatenate([[-2], seen, [np.iinfo(np.int64).max]])

    def lengths(series: Array, steps: Array) -> Array:
        after, units = np.searchsorted(seen, cell_keys(series, steps)), np.searchsorted(starts, steps, side="right")
        first = np.maximum(seen[after - 1] + 1, cell_keys(series, starts[units - 1]))
        last = np.minimum(seen[after], cell_keys(series, starts[units]))
        return np.where(last == cell_keys(series, steps), 1, last - first)

    return lengths


def positions_of(problem: Completion, cols: Array) -> Array:
    """The file's column for each of these columns of the matrix."""
    description = problem.description
    if description.origin.cells:
        long = [each.position for each in description.columns if each.role == "value" and each.index is None]
        return np.full(len(cols), long[0]) if long else cols
    if not description.columns:
        return cols
    places = np.zeros(problem.shape[1] + len(description.text_columns), np.int32)
    for column in columns_of(description, problem.shape[1]):
        if column.index is not None:
            places[column.index] = column.position
    places[problem.shape[1] :] = [column.position for column in description.text_columns[::-1]]
    return places[cols]


def as_edits(problem: Completion, changes: Changes, lines: Array | None) -> dict[int, ColumnEdits]:
    """By the file's column. `lines` turns the table's rows into the file's."""
    description, edits = problem.description, {}
    is_sparse = description.origin.cells and lines is None
    for position, chosen in groups_of(positions_of(problem, changes.cols)):
        rows, values = (changes.rows if is_sparse else changes.records)[chosen], changes.now[chosen]
        if (column := int(changes.cols[chosen[0]])) < 0:
            values = np.array(description.text_columns[-1 - column].words, object)[values.astype(int)]
        order = np.argsort(rows, kind="stable") if is_sparse else slice(None)
        edits[position] = ColumnEdits((rows if lines is None else lines[rows])[order], values[order])
    return edits
