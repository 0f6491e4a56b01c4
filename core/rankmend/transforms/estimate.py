"""The estimate of a table, read from the estimate of the matrix that it was rearranged into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rankmend.common.arrays import ONE_DEVIATION, Array, ratio
from rankmend.estimates.cp import CP
from rankmend.estimates.estimate import Estimate
from rankmend.estimates.factors import Factors
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.part import Part
from rankmend.estimates.tabulated import Tables, Tabulated
from rankmend.estimates.uncertainty import Uncertainty
from rankmend.findings import Findings
from rankmend.transforms.codings import Coding, Read
from rankmend.transforms.placement import Placement

Cells = Callable[[Array, Array], Array]
_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True)
class Arrangement(Part):
    kind = "arrangement"

    placement: Placement
    inner: Findings
    # By outer column.
    codings: dict[int, Coding] = field(default_factory=dict)
    # For each text column that was fitted, the inner column of its first word and the number of its words.
    words: Sequence[Sequence[int]] = ()
    # For a panel: the fit of the outer matrix itself, and, shape (n,), the columns in which it did better.
    plain: Findings | None = None
    plain_columns: Array | None = None
    # Whether the inner matrix is the outer one on its grid of time.
    in_time: bool = False

    def added_to(self, low_rank: LowRank) -> "Arranged":
        return Arranged(self, low_rank)


@dataclass(frozen=True)
class Arranged(Estimate):
    part: Arrangement
    low_rank: LowRank

    @property
    def rank(self) -> int:
        return self.low_rank.rank

    @property
    def decomposition(self) -> CP | None:
        """A cube is rearranged only along its first axis."""
        inner = self.part.inner.estimate.decomposition
        return inner and CP((inner.factors[0][self.part.placement.rows], *inner.factors[1:]))

    @property
    def singular_values(self) -> Array:
        return (self.part.plain or self.part.inner).estimate.singular_values

    @cached_property
    def filled(self) -> tuple[Array, Array]:
        placement, (rows, cols) = self.part.placement, self.part.inner.estimate.filled
        if plain := self.part.plain:
            # An empty row of a panel is filled if its unit has values, and its step is filled.
            reached = np.add.reduceat(cols, np.arange(0, len(cols), len(placement.cols))) > 0
            whole = rows[placement.rows] & reached[placement.shifts // len(placement.cols)]
            return plain.estimate.filled[0] | whole, plain.estimate.filled[1]
        own = np.isin(np.arange(len(placement.cols)), list(self.part.codings))
        return rows[placement.rows], np.append(cols, False)[placement.cols] | own

    def at(self, rows: Array, cols: Array) -> Array:
        plain = self.part.plain
        return self._read(rows, cols, self.part.inner.estimate.at, plain.estimate.at if plain else None, self._decoded)

    def draw(self, number: int) -> Cells:
        inner, plain = self.part.inner.estimate.draw(number), self.part.plain
        others, decoded = plain.estimate.draw(number) if plain else None, self._decode(inner)
        return lambda rows, cols: self._read(rows, cols, inner, others, decoded)

    def window(self, rows: slice, cols: slice) -> Array:
        spans = [np.arange(*lines.indices(len(each))) for lines, each in zip((rows, cols), self.filled, strict=True)]
        window, step = np.empty((len(spans[0]), len(spans[1]))), _BLOCK_CELLS // (len(spans[1]) + 1) + 1
        for start in range(0, len(window), step):
            block = window[start : start + step]
            cells = np.repeat(spans[0][start : start + step], len(spans[1])), np.tile(spans[1], len(block))
            block[:] = self.at(*cells).reshape(block.shape)
        return window

    def block_means(self, row_starts: Array, col_starts: Array) -> Array:
        means = np.empty((len(row_starts), len(col_starts)))
        for block, rows in enumerate(map(slice, row_starts, [*row_starts[1:], None])):
            window = np.clip(self.window(rows, slice(None)), -1e290, 1e290)
            counted = np.outer(self.filled[0][rows], self.filled[1]) & ~np.isnan(window)
            totals = np.where(counted, window, 0).sum(axis=0), counted.sum(axis=0)
            means[block] = ratio(*(np.add.reduceat(each, col_starts) for each in totals))
        return means

    def interval(self, rows: Array, cols: Array, coverage: float) -> tuple[Array, Array]:
        part, cells = self.part, self.part.placement.cells(rows, cols)
        lower, upper = part.inner.estimate.interval(*cells, coverage)
        if part.plain:
            chosen = self._is_plain(cols, *cells)
            lower[chosen], upper[chosen] = part.plain.estimate.interval(rows[chosen], cols[chosen], coverage)
        for column, values in self._decoded.items():
            chosen = (cols == column) & (rows < len(values))
            ends = part.codings[column].interval(part.inner.estimate, rows[chosen], values[rows[chosen]], coverage)
            lower[chosen], upper[chosen] = ends
        return lower, upper

    def fold_in(self, rows: Array) -> Array:
        """New rows of a panel belong to no known unit, so each is fitted on its own."""
        part, cols = self.part, self.part.placement.cols
        if part.plain:
            return part.plain.estimate.fold_in(rows)
        inner = np.full((len(rows), part.placement.shape[1]), np.nan)
        inner[:, cols[cols >= 0]] = rows[:, cols >= 0]
        for column, coding in part.codings.items():
            for place, values in coding.encode_new(rows[:, column]).items():
                inner[:, place] = values
        inner = part.inner.estimate.fold_in(inner)
        fitted = inner[:, cols]
        for column, coding in part.codings.items():
            fitted[:, column] = coding.decode_new(rows[:, column], lambda place: inner[:, place])
        return fitted

    def as_factors(self) -> tuple[Factors, Uncertainty]:
        part = self.part
        if not part.codings and not part.plain:
            factors, uncertainty = part.inner.estimate.as_factors()
            return part.placement.outwards(factors), part.placement.uncertainty_outwards(uncertainty)
        series, steps = np.nonzero(np.ones((len(self.filled[1]), len(self.filled[0])), bool))
        tables = self.at(steps, series), np.ptp(self.interval(steps, series, ONE_DEVIATION), axis=0) / 2
        values, scales = (np.nan_to_num(each).reshape(len(self.filled[1]), -1)[self.filled[1]] for each in tables)
        units = np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
        local = Tables(0, False, units, values / units, np.maximum(scales / units, 1e-12), np.zeros(0))
        low_rank = LowRank(*self.low_rank.as_factors(), self.filled, self.low_rank.loss)
        return Tabulated(low_rank, local).as_factors()

    @property
    def time_axis(self) -> int | None:
        return self.part.inner.estimate.time_axis

    @property
    def on_time_grid(self) -> Estimate | None:
        return self.part.inner.estimate if self.part.in_time else None

    def category_scores(self, text: int, rows: Array, draw: int | None = None) -> Array | None:
        inner, rows = self.part.inner.estimate, self.part.placement.rows[rows]
        if not self.part.words:
            return None if self.part.plain else inner.category_scores(text, rows, draw)
        first, count = self.part.words[text]
        cells = np.repeat(rows, count), np.tile(first + np.arange(count), len(rows))
        return (inner.at if draw is None else inner.draw(draw))(*cells).reshape(len(rows), count)

    def _read(self, rows: Array, cols: Array, inner: Cells, plain: Cells | None, decoded: dict[int, Array]) -> Array:
        cells = self.part.placement.cells(rows, cols)
        values = inner(*cells)
        if plain:
            chosen = self._is_plain(cols, *cells)
            values[chosen] = plain(rows[chosen], cols[chosen])
        for column, whole in decoded.items():
            chosen = cols == column
            values[chosen] = np.append(whole, np.nanmedian(whole) if (rows == len(whole)).any() else 0)[rows[chosen]]
        return values

    def _is_plain(self, cols: Array, inner_rows: Array, inner_cols: Array) -> Array:
        assert self.part.plain_columns is not None
        rows_filled, cols_filled = (np.append(each, False) for each in self.part.inner.estimate.filled)
        return np.append(self.part.plain_columns, True)[cols] | ~(rows_filled[inner_rows] & cols_filled[inner_cols])

    def _decode(self, inner: Cells) -> dict[int, Array]:
        rows = self.part.placement.rows
        read: Read = lambda column: inner(rows, np.full(len(rows), column))  # noqa: E731
        return {column: coding.decode(read) for column, coding in self.part.codings.items()}

    @cached_property
    def _decoded(self) -> dict[int, Array]:
        return self._decode(self.part.inner.estimate.at)
