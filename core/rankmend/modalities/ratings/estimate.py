"""A low-rank estimate that also knows what the choice of a row's cells says of that row."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.estimates.fold_in import fold_in
from rankmend.estimates.low_rank import LowRank

# A few choices say little: with this many, the tastes count for half.
_TELLING_COUNT = 10


@dataclass(frozen=True)
class Tastes:
    """A row with values in the columns J should have the factors and offset Σ_J loadings_j / √|J| plus a constant."""

    # Shape (columns with values, rank + 1).
    loadings: Array
    # Shape (rows with values, rank + 1): that sum for the fit's own rows.
    expected: Array

    def added_to(self, low_rank: LowRank) -> "Ratings":
        return Ratings(low_rank.factors, low_rank.uncertainty, low_rank.known, low_rank.loss, self)


@dataclass(frozen=True)
class Ratings(LowRank):
    """The factors already hold what the pattern says of the fit's own rows, so only fold-in differs."""

    tastes: Tastes

    def fold_in_rows(self, rows: Array) -> Array:
        counts = np.count_nonzero(~np.isnan(rows[:, self.known[1]]), axis=1, keepdims=True)
        share = counts / (counts + _TELLING_COUNT)
        return np.asarray(share * self._fold_in_by_taste(rows) + (1 - share) * super().fold_in_rows(rows))

    def _fold_in_by_taste(self, rows: Array) -> Array:
        """What the tastes leave of a new row is fitted under the prior of what they leave of the old ones."""
        factors, uncertainty = self._lines(np.flatnonzero(self._stored_known[0]), self._span(1, slice(None)))
        old, seen = self.tastes.expected, ~np.isnan(rows[:, self.known[1]])
        counts = seen.sum(axis=1, keepdims=True)
        new = np.where(counts, seen @ self.tastes.loadings / np.sqrt(np.maximum(counts, 1)), old.mean(axis=0))
        expected = new[:, :-1] @ factors.right.T + new[:, -1:]
        rest = replace(factors, left=factors.left - old[:, :-1], row_offsets=factors.row_offsets - old[:, -1])
        rows = np.where(self.known[1], rows - expected, np.nan)
        return np.asarray(expected + fold_in(rest, uncertainty, self.loss, np.ones(len(old), bool), rows))
