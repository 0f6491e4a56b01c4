"""Read records: set their bad values aside, and tell every cell from the rest of its row."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.modalities.records.committee import Committee
from rankmend.modalities.records.judge import Judge, worst_in_row
from rankmend.modalities.records.mixture import Mixture

_REVIEWS = 3


@dataclass(frozen=True)
class Reading:
    """Each has the table's shape."""

    centres: Array
    spreads: Array
    # The values that were set aside.
    bad: Array


@dataclass(frozen=True)
class Reader:
    committee: Committee
    judge: Judge
    # One component, and the judge of its misses: they find the suspects.
    guard: Mixture
    guard_judge: Judge

    def first_reading(self, rows: Array, places: Array, suspects: Array) -> Reading:
        hidden = np.isnan(rows) | suspects
        return Reading(*self.committee.tell(np.where(hidden, np.nan, rows), places, hidden, hidden), suspects.copy())

    def review(self, rows: Array, places: Array, reading: Reading) -> None:
        """Let the innocent suspects back in, and set aside what only the whole estimate shows to be bad. In place."""
        unseen, open_rows = np.isnan(rows) | reading.bad, np.arange(len(rows))
        for turn in range(_REVIEWS):
            before, threshold = reading.bad[open_rows], self.judge.threshold
            scores = self.judge.scores(rows[open_rows], reading.centres[open_rows], reading.spreads[open_rows])
            bad = before & (scores > threshold)
            if turn < _REVIEWS - 1:
                bad |= worst_in_row(np.where(before, 0, scores), threshold)
            reading.bad[open_rows] = bad
            open_rows = open_rows[(bad != before).any(axis=1)]
            shown = np.where(reading.bad[open_rows], np.nan, rows[open_rows])
            told = self.committee.tell(shown, places[open_rows], np.ones(shown.shape, bool), unseen[open_rows])
            reading.centres[open_rows], reading.spreads[open_rows] = told
