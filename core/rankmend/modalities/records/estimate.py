"""The estimate of a table of records."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.special

from rankmend.common import keys, random_streams
from rankmend.common.arrays import Array, groups_of
from rankmend.common.keys import Arrays, Header
from rankmend.common.random_streams import Draw
from rankmend.data.problems.blocks import ROWS
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.part import Part
from rankmend.estimates.tabulated import Tables, Tabulated
from rankmend.modalities.records import draws, stored
from rankmend.modalities.records.distribution import ErrorDistribution
from rankmend.modalities.records.duplicates import Duplicates
from rankmend.modalities.records.mixture_stack import NEW
from rankmend.modalities.records.model import RecordsModel
from rankmend.modalities.records.ordinal import CumulativeProbit
from rankmend.modalities.records.transforms import Transform

_COPIES = 7
_KEYS = keys.keyed(
    "records.part.", "units", "snapping", "values", "missing", "centres", "copied", "scores", spreads="scales"
)


@dataclass(frozen=True)
class RecordsPart(Part):
    kind = "records"

    model: RecordsModel
    distribution: ErrorDistribution
    # Shape (columns,): the table's units, and whether a column's fill is its atom where that is likelier than not.
    units: Array
    snapping: Array
    # Shape (rows, columns with values). In the table's units: the measured values, with fills in the cells that are
    # `missing`, outliers included.
    values: Array
    missing: Array
    # On the working scale: each cell as the rest of its row predicts it.
    centres: Array
    scales: Array
    # The fills that were copied from a duplicate, the least evidence for one, and the share of such copies that is
    # right.
    copied: Array
    least_evidence: float
    copy_trust: float
    # Sorted out-of-fold errors over `plain_scales`, for readers that know only symmetric intervals.
    scores: Array

    def added_to(self, low_rank: LowRank) -> "RecordsEstimate":
        scales = plain_scales(self.distribution.transform, self.centres, self.scales)
        return RecordsEstimate(
            low_rank, Tables(ROWS, False, self.units[:, None], self.values.T, scales.T, self.scores), self
        )

    def store(self) -> tuple[Header, Arrays]:
        header, arrays = stored.store_model(self.model, self.distribution)
        least = self.least_evidence if np.isfinite(self.least_evidence) else None
        return header | {"least_evidence": least, "twin_trust": self.copy_trust}, arrays | keys.stored(_KEYS, self)

    @classmethod
    def restore(cls, header: Header, arrays: Arrays) -> "RecordsPart":
        least = np.inf if header["least_evidence"] is None else header["least_evidence"]
        tables = keys.restored(_KEYS, arrays)
        return cls(
            *stored.restore_model(header, arrays), **tables, least_evidence=least, copy_trust=header["twin_trust"]
        )

    def mend(self, rows: Array) -> tuple[Array, Array]:
        """New rows in the table's units with their gaps and outliers filled, each on its own; and the outliers."""
        places = np.full(len(rows), NEW)
        imputed = self.model.condition(self.distribution.transform.standardise(rows), places)
        rows = np.where(imputed.bad, np.nan, rows)
        cells, mended = np.nonzero(gaps := np.isnan(rows)), rows.copy()
        mended[cells] = self.distribution.fills(cells[1], imputed.centres[cells], self.snapping)
        if np.isfinite(self.least_evidence):
            copies, evidence = self._duplicates.find(rows, places)
            np.copyto(mended, copies, where=gaps & (evidence >= self.least_evidence))
        return mended, imputed.bad

    def drawn(self, number: int, rows: Array, cols: Array) -> Array:
        distinct, which = np.unique(rows, return_inverse=True)
        standard, screen = self.distribution.transform.standardise(self.values[distinct]), self.model.screen
        normals = draws.row_normals(number, distinct, standard, self.missing[distinct], screen, self._counts)
        cells, normals = (rows, cols), normals[which, cols]
        values = self.distribution.quantiles(cols, self.centres[cells], self.scales[cells], scipy.special.ndtr(normals))
        indicators = [col for group in self.model.candidates.mixtures.groups for col in group]
        gaps = np.flatnonzero(self.missing[cells] & ~np.isin(cols, indicators))
        for col, own in groups_of(cols[gaps]):
            if model := self._ordinal(col):
                own = gaps[own][model.covers(self.scales[rows[gaps[own]], col])]
                predicted = self.centres[rows[own], col], self.scales[rows[own], col]
                values[own] = model.quantiles(rows[own], *predicted, normals[own])
        for group in map(list, self.model.candidates.mixtures.groups):
            categories = draws.categories(number, distinct, group[0], self.values[distinct][:, group])
            values = np.where(np.isin(cols, group), np.take(group, categories)[which] == cols, values)
        trusted = self.copied[cells] & (random_streams.uniforms(number, _COPIES, rows) < self.copy_trust)
        return np.where(trusted, self.values[cells], values)

    def _ordinal(self, col: int) -> CumulativeProbit | None:
        if col not in self._ordinals:
            self._ordinals[col] = CumulativeProbit.fit(self.distribution, self.values, self.missing, col)
        return self._ordinals[col]

    @cached_property
    def _ordinals(self) -> dict[int, CumulativeProbit | None]:
        return {}

    @cached_property
    def _counts(self) -> Array:
        return np.asarray((~self.missing).sum(axis=0))

    @cached_property
    def _duplicates(self) -> Duplicates:
        return Duplicates(np.where(self.missing, np.nan, self.values))


def plain_scales(transform: Transform, centres: Array, scales: Array, cols: Array | slice = slice(None)) -> Array:
    """Scales on the working scale, in the table's units."""
    lower, upper = (transform.restore(centres + side * scales.astype(float), cols) for side in (-1, 1))
    return np.asarray(np.maximum((upper - lower) / 2, 1e-30))


@dataclass(frozen=True)
class RecordsEstimate(Tabulated):
    part: RecordsPart

    def interval(self, rows: Array, cols: Array, coverage: float) -> tuple[Array, Array]:
        (covered, (series, steps)), (lower, upper), part = self._cells(rows, cols), np.empty((2, len(rows))), self.part
        lower[~covered], upper[~covered] = self.low_rank.interval(rows[~covered], cols[~covered], coverage)
        cells = steps, series
        ends, values = (
            part.distribution.interval(series, part.centres[cells], part.scales[cells], coverage),
            part.values[cells],
        )
        sure = part.copied[cells] & (coverage <= part.copy_trust)
        lower[covered] = np.where(sure, values, np.minimum(ends[0], values)) * part.units[series]
        upper[covered] = np.where(sure, values, np.maximum(ends[1], values)) * part.units[series]
        if self.low_rank.uncertainty.between:
            # No held-out value lay between groups, so the distribution knows nothing of these cells.
            fills = self.at(rows, cols)
            reach = scipy.special.ndtri((1 + coverage) / 2) * self.low_rank.scales_between(rows, cols)
            return np.minimum(lower, fills - reach), np.maximum(upper, fills + reach)
        return lower, upper

    def draw(self, number: int) -> Draw:
        return self._drawn(number, lambda series, steps: self.part.drawn(number, steps, series))

    def draw_as_intervals(self, number: int) -> Draw:
        plain = replace(self.part, distribution=replace(self.part.distribution, donors=None))
        return replace(self, part=plain).draw(number)

    def fold_in(self, rows: Array) -> Array:
        fitted = np.where(self.filled[1], self.fill_rows(rows)[0], np.nan)
        fitted[np.isnan(rows[:, self.filled[1]]).all(axis=1)] = np.nan
        return fitted

    def fill_rows(self, rows: Array) -> tuple[Array, Array]:
        known, bad = self.filled[1], np.zeros(rows.shape, bool)
        fitted = np.repeat(self.low_rank.fold_in_rows(np.full((1, len(known)), np.nan)), len(rows), axis=0)
        with np.errstate(over="ignore"):
            mended, bad[:, known] = self.part.mend(np.clip(rows[:, known] / self.part.units, -1e300, 1e300))
            fitted[:, known] = mended * self.part.units
        return fitted, bad
