"""The estimate of a table of records."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from rankmend.common import random_streams
from rankmend.common.arrays import Array
from rankmend.common.random_streams import Draw
from rankmend.data.problems.blocks import ROWS
from rankmend.estimates.local import Tables
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.tabulated import Tabulated
from rankmend.modalities.records import draws
from rankmend.modalities.records.law import Law
from rankmend.modalities.records.panel import NEW
from rankmend.modalities.records.reader import Reader
from rankmend.modalities.records.twins import Twins

_COPIES = 7


@dataclass(frozen=True)
class RecordsPart:
    """Tables have the shape (rows, columns with values)."""

    reader: Reader
    law: Law
    # Shape (columns,): the table's units, and whether a column's fill is its atom where that is likelier than not.
    units: Array
    snapping: Array
    # In the table's units: the measured values, with fills in the cells that are `missing`, outliers included.
    values: Array
    missing: Array
    # On the working scale: each cell as the rest of its row tells it.
    centres: Array
    spreads: Array
    # The fills that were copied from a twin, the least evidence for one, and the share of such copies that is right.
    copied: Array
    least_evidence: float
    twin_trust: float
    # Sorted held-out errors over `plain_spreads`, for readers that know only symmetric spreads.
    scores: Array

    def added_to(self, low_rank: LowRank) -> "Records":
        spreads = plain_spreads(self.law, self.centres, self.spreads)
        return Records(low_rank, Tables(ROWS, False, self.units[:, None], self.values.T, spreads.T, self.scores), self)

    def mend(self, rows: Array) -> tuple[Array, Array]:
        """New rows in the table's units with their gaps and outliers filled, each on its own; and the outliers."""
        reader, standard, places = self.reader, self.law.bend.standardise(rows), np.full(len(rows), NEW)
        reading = reader.first_reading(standard, places, reader.guard_judge.suspects(standard, reader.guard))
        reader.review(standard, places, reading)
        rows = np.where(reading.bad, np.nan, rows)
        cells = np.nonzero(gaps := np.isnan(rows))
        mended = rows.copy()
        mended[cells] = self.law.fills(cells[1], reading.centres[cells], self.snapping)
        if np.isfinite(self.least_evidence):
            copies, evidence = self._twins.find(rows, places)
            np.copyto(mended, copies, where=gaps & (evidence >= self.least_evidence))
        return mended, reading.bad

    def drawn(self, number: int, rows: Array, cols: Array) -> Array:
        distinct, which = np.unique(rows, return_inverse=True)
        standard, guard = self.law.bend.standardise(self.values[distinct]), self.reader.guard
        normals = draws.row_normals(number, distinct, standard, self.missing[distinct], guard, self._counts)
        cells, shares = (rows, cols), scipy.special.ndtr(normals[which, cols])
        values = self.law.quantiles(cols, self.centres[cells], self.spreads[cells], shares)
        for group in map(list, self.reader.committee.panel.groups):
            words = draws.words(number, distinct, group[0], self.values[distinct][:, group])
            values = np.where(np.isin(cols, group), np.take(group, words)[which] == cols, values)
        trusted = self.copied[cells] & (random_streams.uniforms(number, _COPIES, rows) < self.twin_trust)
        return np.where(trusted, self.values[cells], values)

    @cached_property
    def _counts(self) -> Array:
        return np.asarray((~self.missing).sum(axis=0))

    @cached_property
    def _twins(self) -> Twins:
        return Twins(np.where(self.missing, np.nan, self.values))


def plain_spreads(law: Law, centres: Array, spreads: Array) -> Array:
    """Spreads on the working scale, in the table's units."""
    lower, upper = (law.bend.restore(centres + side * spreads.astype(float)) for side in (-1, 1))
    return np.asarray(np.maximum((upper - lower) / 2, 1e-30))


@dataclass(frozen=True)
class Records(Tabulated):
    part: RecordsPart

    def interval(self, rows: Array, cols: Array, coverage: float) -> tuple[Array, Array]:
        (covered, (series, steps)), (lower, upper), part = self._cells(rows, cols), np.empty((2, len(rows))), self.part
        lower[~covered], upper[~covered] = self.low_rank.interval(rows[~covered], cols[~covered], coverage)
        cells = steps, series
        ends, values = part.law.interval(series, part.centres[cells], part.spreads[cells], coverage), part.values[cells]
        sure = part.copied[cells] & (coverage <= part.twin_trust)
        lower[covered] = np.where(sure, values, np.minimum(ends[0], values)) * part.units[series]
        upper[covered] = np.where(sure, values, np.maximum(ends[1], values)) * part.units[series]
        if self.low_rank.uncertainty.between:
            # No held-out value lay between groups, so the law knows nothing of these cells.
            fills = self.at(rows, cols)
            reach = scipy.special.ndtri((1 + coverage) / 2) * self.low_rank.doubts_between(rows, cols)
            return np.minimum(lower, fills - reach), np.maximum(upper, fills + reach)
        return lower, upper

    def draw(self, number: int) -> Draw:
        return self._drawn(number, lambda series, steps: self.part.drawn(number, steps, series))

    def fold_in(self, rows: Array) -> Array:
        fitted = self.mend(rows)[0]
        fitted[np.isnan(rows[:, self.filled[1]]).all(axis=1)] = np.nan
        return fitted

    def mend(self, rows: Array) -> tuple[Array, Array]:
        """`fold_in` that fills an empty row too, and which of the values were outliers."""
        known, fitted, bad = self.filled[1], np.full(rows.shape, np.nan), np.zeros(rows.shape, bool)
        with np.errstate(over="ignore"):
            mended, bad[:, known] = self.part.mend(np.clip(rows[:, known] / self.part.units, -1e300, 1e300))
            fitted[:, known] = mended * self.part.units
        return fitted, bad
