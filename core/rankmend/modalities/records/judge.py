"""Which of a record's values are gross errors."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.modalities.records.mixture import Mixture

# A value is suspect at this share of the threshold, and a row has up to so many suspects besides its wild values.
_SUSPECT, _LOOKS = 0.7, 3
# A standard value past this is wild.
_WILD = 7.0


@dataclass(frozen=True)
class Judge:
    """score = |value − centre| / (unit · max(spread, floor)), with a unit for each side.

    Where values pile up, a miss may be as large as the column is wide. There the centre is the column's `middle`, the
    spread is 1, and the codes and atoms themselves score 0.
    """

    threshold: float
    # Shape (2, columns): below the centre, and above it.
    units: Array
    # Shape (columns,). A middle is NaN where nothing piles up.
    floors: Array
    middles: Array
    # Shape (columns, count), padded with NaN.
    atoms: Array

    def scores(self, rows: Array, centres: Array, spreads: Array) -> Array:
        """0 in the gaps."""
        piled = ~np.isnan(self.middles)
        misses = np.where(piled, rows - self.middles, (rows - centres) / np.maximum(spreads, self.floors))
        for atoms in self.atoms.T:
            misses[np.abs(rows - atoms) < 1e-9] = 0
        scores = np.abs(misses) / np.where(misses < 0, *self.units)
        # Nothing in its row can contradict an only value, so it is wrong only if it is wild. A constant is no help.
        usual = piled & (np.count_nonzero(~np.isnan(self.atoms), axis=1) == 1) & (misses == 0)
        alone = (~np.isnan(rows) & ~usual).sum(axis=1, keepdims=True) == 1
        return np.asarray(np.nan_to_num(np.where(alone & ~piled, np.abs(rows) * self.threshold / _WILD, scores)))

    def wild(self, rows: Array) -> Array:
        """The values that are far from their whole column."""
        scores = self.scores(rows, np.zeros(rows.shape), np.ones(rows.shape))
        return np.where(np.isnan(self.middles), np.abs(rows) > _WILD, scores > self.threshold)

    def suspects(self, rows: Array, guard: Mixture) -> Array:
        """A first look, by one component. A bad value makes its row's others look bad, so the worst goes first."""
        suspects, open_rows = self.wild(rows), np.arange(len(rows))
        for _ in range(_LOOKS):
            shown = np.where(suspects[open_rows], np.nan, rows[open_rows])
            found = worst_in_row(
                self.scores(shown, *guard.tell(shown, np.ones(rows.shape[1], bool))), _SUSPECT * self.threshold
            )
            suspects[open_rows] |= found
            open_rows = open_rows[found.any(axis=1)]
        return suspects


def worst_in_row(scores: Array, threshold: float) -> Array:
    return np.asarray((scores > threshold) & (np.arange(scores.shape[1]) == scores.argmax(axis=1, keepdims=True)))
