"""A result as a table of cells: what each holds in the mended file, and why."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common.arrays import Array, cell_keys
from rankmend.data.problems import Completion
from rankmend.io.mending.choices import Choices
from rankmend.io.mending.fills import Fills
from rankmend.result import Result
from rankmend_service.views.names import names_of

MEASURED, FILLED, OUTLIER, EMPTY, LIMIT, ESTIMATED, UNASKED = range(7)
KINDS = "measured", "filled", "outlier", "empty", "limit", "estimated", "unasked"
COVERAGE = 0.9
# A search for a change looks at this many cells at a time, and gives up after so many rows that seemed to have one.
_PIECE, _MOST_ROWS_SEARCHED = 200, 2000


@dataclass(frozen=True)
class Cells:
    """Arrays of one shape. `was` is NaN but for a measured value, and the rest is NaN for a value that stays."""

    kinds: Array
    was: Array
    now: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class MendedTable:
    """`result` holds its observations, if it is a completion."""

    result: Result

    @cached_property
    def problem(self) -> Completion | None:
        return self.result.problem if isinstance(self.result.problem, Completion) else None

    @cached_property
    def _fills(self) -> Fills:
        assert self.problem
        return Fills(self.result, self.problem, Choices())

    @cached_property
    def columns(self) -> Array:
        """In the file's order: the matrix's columns, and the k-th text column that is filled as -1 - k."""
        description, order = self.problem.description if self.problem else None, np.arange(self.result.shape[1])
        if not description or not description.text_columns:
            return order
        placed = [(each.position, each.index) for each in description.columns if each.index is not None]
        placed += [(each.position, -1 - text) for text, each in enumerate(description.text_columns)]
        return np.array([index for _, index in sorted(placed)])

    @cached_property
    def fillable(self) -> Array:
        """Shape (n,): false for the ids and times among the matrix's columns."""
        fillable, columns = (
            np.ones(self.result.shape[1], bool),
            self.problem.description.columns if self.problem else (),
        )
        fillable[[each.index for each in columns if each.index is not None and each.role != "value"]] = False
        return fillable

    def name(self, col: int) -> str:
        if col >= 0:
            return names_of(self.result.axes[1], [col])[0]
        assert self.problem
        column = self.problem.description.text_columns[-1 - col]
        return str(column.name or column.position + 1)

    def measured(self, rows: range, cols: Array) -> Array:
        """Shape (rows, cols), with NaN for gaps. `cols` rise."""
        values = np.full((len(rows), len(cols)), np.nan)
        if self.problem and len(cols):
            block = self.problem.by_row.block(rows.start, rows.stop)
            places = np.minimum(np.searchsorted(cols, block.crossings), len(cols) - 1)
            inside = cols[places] == block.crossings
            values[block.owners()[inside], places[inside]] = block.values[inside]
        return values

    def cells(self, rows: Array, cols: Array, was: Array) -> Cells:
        """For numeric cells, all of shape (count,), whose measured values are known."""
        now, lower, upper = np.full((3, len(rows)), np.nan)
        if not self.problem:
            found, filled = self.result.predict_at(rows, cols, COVERAGE), self.result.estimate.filled
            kinds = np.where(filled[0][rows] & filled[1][cols], ESTIMATED, EMPTY)
            ends = (
                np.where(kinds == EMPTY, np.nan, np.asarray(each)) for each in (found.values, found.lower, found.upper)
            )
            return Cells(kinds, was, *ends)
        kinds = np.where(np.isnan(was), FILLED, np.where(self.result.outliers.holds(rows, cols), OUTLIER, MEASURED))
        kinds[(kinds == FILLED) & ~self.fillable[cols]] = EMPTY
        kinds[np.isin(cell_keys(rows, cols), self._limits)] = LIMIT
        changed = np.flatnonzero((kinds == FILLED) | (kinds == OUTLIER))
        now[changed] = self._fills.values(rows[changed], cols[changed])
        if self._listed is not None:
            # A pair that a long table lacks is in no mended file, and the matrix has it unrounded.
            lacking = (kinds == FILLED) & ~np.isnan(now) & ~np.isin(cell_keys(rows, cols), self._listed)
            now[lacking] = self.result.predict_at(rows[lacking], cols[lacking]).values
        kinds[(kinds == FILLED) & np.isnan(now)], kinds[now == was] = EMPTY, MEASURED
        empty = np.flatnonzero(kinds == EMPTY)
        kinds[empty[self._fills.is_unasked(rows[empty], cols[empty])]] = UNASKED
        changed = np.flatnonzero((kinds == FILLED) | (kinds == OUTLIER))
        lower[changed], upper[changed] = self._fills.intervals(
            rows[changed], cols[changed], now[changed], COVERAGE, False
        )
        return Cells(kinds, was, now, lower, upper)

    def skipped(self, position: int, steps: Array) -> tuple[Array, Array, Array]:
        """One series' fills, and their intervals' ends, at steps of time that have no line in the table."""
        assert self.problem and self.problem.description.timeline
        side, pair = self.problem.description.timeline.axis, (steps, np.full(len(steps), position))
        if not self._fills.has_grid or not (side or self.fillable[position]):
            return steps * np.nan, steps * np.nan, steps * np.nan
        now = self._fills.values(pair[side], pair[1 - side], on_grid=True)
        lower, upper = self._fills.intervals(pair[side], pair[1 - side], now, COVERAGE, on_grid=True)
        return now, lower, upper

    def place_of(self, col: int) -> int:
        """Where that column of the matrix is among `columns`."""
        return int(np.argmax(self.columns == col))

    @property
    def limit_cells(self) -> tuple[Array, Array]:
        """The rows and the columns of the cells that hold only a limit."""
        return np.divmod(self._limits, 1 << 32)

    @cached_property
    def _listed(self) -> Array | None:
        """For a long table, the cells that have a line but no value."""
        cells = self.problem.description.origin.cells if self.problem else None
        return cells and cell_keys(cells[0][np.isnan(cells[2])], cells[1][np.isnan(cells[2])])

    @cached_property
    def _limits(self) -> Array:
        assert self.problem
        origin = self.problem.description.origin
        rows, cols = (each[origin.censored[:, 0]] for each in origin.cells[:2]) if origin.cells else origin.censored.T
        return cell_keys(rows, cols)

    def _words(self, col: int, rows: Array) -> list[list[Any]]:
        assert self.problem and self.problem.description.words is not None
        description, text = self.problem.description, -1 - col
        codes = np.asarray(description.words)[rows, text]
        filled = codes.copy()
        filled[codes < 0] = self._fills.words(text, rows[codes < 0])
        words = description.text_columns[text].words
        blanks = np.where(self._fills.is_unasked(rows, np.full(len(rows), col)), "unasked", "empty").tolist()
        return [
            ["measured", words[code]] if code >= 0 else ["filled", None, words[fill]] if fill >= 0 else [blank]
            for code, fill, blank in zip(codes.tolist(), filled.tolist(), blanks, strict=True)
        ]

    def window(self, rows: range, places: range) -> dict[str, Any]:
        """Each cell is its kind and then, as far as it has them: its old value, its new one, and the interval."""
        cols, lines = self.columns[places.start : places.stop], np.arange(rows.start, rows.stop)
        numeric = np.sort(cols[cols >= 0])
        found = self.cells(
            np.repeat(lines, len(numeric)), np.tile(numeric, len(lines)), self.measured(rows, numeric).ravel()
        )
        parts = zip(
            found.kinds.tolist(),
            *(each.tolist() for each in (found.was, found.now, found.lower, found.upper)),
            strict=True,
        )
        flat = [[KINDS[kind], *(rest[:1] if kind == MEASURED else rest)] for kind, *rest in parts]
        by_column = [
            flat[np.searchsorted(numeric, col) :: len(numeric)] if col >= 0 else self._words(col, lines) for col in cols
        ]
        return {
            "shape": [self.result.shape[0], len(self.columns)],
            "row_names": names_of(self.result.axes[0], rows),
            "col_names": [self.name(col) for col in cols.tolist()],
            "col_positions": [col if col >= 0 else None for col in cols.tolist()],
            "cells": list(zip(*by_column, strict=True)),
        }

    @cached_property
    def _changed_rows(self) -> Array:
        assert self.problem
        (rows, cols), problem = self.result.estimate.filled, self.problem
        wanted, lines = self.fillable & cols, problem.by_row
        counts = np.diff(np.concatenate([[0], np.cumsum(wanted[lines.crossings])])[lines.starts])
        changed = counts < wanted.sum()
        if problem.description.words is not None:
            changed |= (problem.description.words < 0).any(axis=1)
        changed[self.result.outliers.rows] = True
        return np.flatnonzero(changed & rows)

    def next_change(self, row: int, place: int, backwards: bool) -> tuple[int, int] | None:
        """The nearest fill or outlier past that cell, in reading order."""
        if not self.problem:
            return None
        rows, step = self._changed_rows, -1 if backwards else 1
        for each in (rows[rows <= row] if backwards else rows[rows >= row])[::step][:_MOST_ROWS_SEARCHED].tolist():
            ahead = range(len(self.columns))[::step]
            ahead = ahead if each != row else range(place + step, ahead.stop, step)
            for start in range(0, len(ahead), _PIECE):
                piece = ahead[start : start + _PIECE]
                cells = self.window(range(each, each + 1), range(min(piece), max(piece) + 1))["cells"][0]
                if hits := [
                    at for at, cell in zip(piece, cells[::step], strict=True) if cell[0] in ("filled", "outlier")
                ]:
                    return each, hits[0]
        return None
