"""The estimate of a log: a low-rank part plus a local part."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common import interpolation
from rankmend.common.arrays import Array
from rankmend.common.random_streams import Draw
from rankmend.data.problems.blocks import ROWS
from rankmend.estimates.local import LocalPart
from rankmend.estimates.tabulated import DEGREES, Tabulated
from rankmend.estimates.uncertainty import drawn_scores
from rankmend.modalities.timeseries import gaps
from rankmend.modalities.timeseries.continuation import continued
from rankmend.modalities.timeseries.stationary.errors import GapErrors


@dataclass(frozen=True)
class Log(Tabulated):
    local: LocalPart

    def draw(self, number: int) -> Draw:
        """The errors move together as the stationary model's do, and are as large as the held-out ones."""
        local, normals = self.local, self._errors.normals(number)

        def inside(series: Array, steps: Array) -> Array:
            scores = drawn_scores(local.scores, DEGREES, normals[series, steps].astype(float))
            return np.asarray(local.values[series, steps] + local.spreads[series, steps] * scores)

        return self._drawn(number, inside)

    @cached_property
    def _errors(self) -> GapErrors:
        return GapErrors(self.local.spectrum, self.local.missing)

    def fold_in(self, rows: Array) -> Array:
        """New rows are further steps, or, where time runs across the columns, further series."""
        local, known = self.local, self.filled[1]
        if local.axis != ROWS:
            fitted = self.low_rank.fold_in(rows)
            return np.where(np.isnan(fitted).all(axis=1, keepdims=True) | ~known, np.nan, interpolation.linear(fitted))
        with np.errstate(over="ignore"):
            new = rows[:, known].T / local.units
        if not len(rows) or not (outcome := continued(local, new)):
            return self.low_rank.fold_in(rows)
        (own, missing), fitted = outcome, np.full(rows.shape, np.nan)
        fitted[:, known] = np.where(missing.T, np.nan, rows[:, known])
        own, plain = own * local.units, self.low_rank.fold_in(fitted)[:, known].T
        shares = local.low_rank_weights[gaps.kinds(np.hstack([local.missing, missing]))[:, -len(rows) :]]
        # New rows may lie outside all that the low-rank part has seen, so it counts only where it leads.
        fitted[:, known] = np.where(np.isnan(plain) | (shares < 0.5), own, shares * plain + (1 - shares) * own).T
        return fitted
