"""The fitted model of records: a stacked conditional-mean ensemble, with a review of gross errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import threads
from rankmend.modalities.mixtures.mixture import Mixture
from rankmend.modalities.records.candidates import Candidates, Predictions, pieces
from rankmend.modalities.records.outliers import OutlierScorer, worst_in_row
from rankmend.validation.calibration import ScaleModel
from rankmend.validation.stacking import Stack

_REVIEWS = 3
Attend = Callable[[], bool]


@dataclass(frozen=True)
class Imputed:
    """Each has the table's shape."""

    centres: Array
    scales: Array
    # The values that were set aside.
    bad: Array


@dataclass(frozen=True)
class Predictor:
    candidates: Candidates
    stack: Stack
    scale_model: ScaleModel

    def combine(self, found: Predictions) -> tuple[Array, Array]:
        """The centres and the scales of whole rows."""
        context = found.context(np.arange(found.deviations.shape[1]))
        return self.stack.combine(found.values.__getitem__, context), self.scale_model.scales(context)

    def predict(
        self, rows: Array, places: Array, wanted: Array, unseen: Array, attend: Attend = bool
    ) -> tuple[Array, Array]:
        """As `Candidates.predict`, stacked. `attend` is called between pieces."""
        centres, scales = np.empty((2, *rows.shape))

        def predict_piece(piece: tuple[int, int]) -> None:
            attend()
            span = slice(*piece)
            found = self.candidates.predict(rows[span], places[span], wanted[span], unseen[span])
            centres[span], scales[span] = self.combine(found)

        threads.run_all(predict_piece, pieces(rows))
        return centres, scales


@dataclass(frozen=True)
class RecordsModel(Predictor):
    scorer: OutlierScorer
    # One component, and the scorer of its residuals: they find the suspects.
    screen: Mixture
    screen_scorer: OutlierScorer

    def condition(self, rows: Array, places: Array, first: Imputed | None = None, attend: Attend = bool) -> Imputed:
        """Predict every cell of the rows, with their bad values set aside. `places` are theirs among the training rows.

        `first` is the prediction with the suspects set aside, if that is known already.
        """
        if first is None:
            hidden = np.isnan(rows) | (suspects := self.screen_scorer.suspects(rows, self.screen))
            first = Imputed(*self.predict(np.where(hidden, np.nan, rows), places, hidden, hidden), suspects)
        found, threshold = Imputed(first.centres.copy(), first.scales.copy(), first.bad.copy()), self.scorer.threshold
        unseen, open_rows = np.isnan(rows) | found.bad, np.arange(len(rows))
        for turn in range(_REVIEWS):
            before = found.bad[open_rows]
            scores = self.scorer.scores(rows[open_rows], found.centres[open_rows], found.scales[open_rows])
            bad = before & (scores > threshold)
            if turn < _REVIEWS - 1:
                bad |= worst_in_row(np.where(before, 0, scores), threshold)
            found.bad[open_rows] = bad
            open_rows = open_rows[(bad != before).any(axis=1)]
            shown = np.where(found.bad[open_rows], np.nan, rows[open_rows])
            again = self.predict(shown, places[open_rows], np.ones(shown.shape, bool), unseen[open_rows], attend)
            found.centres[open_rows], found.scales[open_rows] = again
        return found
