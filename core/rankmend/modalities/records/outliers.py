"""Gross errors in records: leave-one-out residuals over their predictive scales, after a screen by one component."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, typical_size
from rankmend.modalities.mixtures import em
from rankmend.modalities.mixtures.mixture import Mixture
from rankmend.modalities.records.columns import MOST_CODES, STRAY, Columns
from rankmend.modalities.records.transforms import Transform

# A value is suspect at this share of the threshold, and a row has up to so many suspects besides its wild values.
_SUSPECT, _LOOKS = 0.7, 3
# A standard value past this is wild.
_WILD = 7.0
# A column's unit comes from this quantile of its residuals' sizes, which a normal distribution has at so many
# deviations.
_BODY, _BODY_REACH = 0.75, 1.15
# It is wider on a side whose tail is heavy at this quantile, but by no more than the factor: errors may lie there.
_TAIL, _TAIL_REACH, _HEAVIEST = 0.02, 2.05, 1.7
# Records are never quite normal, and a value is to be called wrong only if it is grossly so.
_LENIENCY = 1.3
# No cell is held to less than this share of its column's usual scale, of the screen's, or of its deviation.
_LEAST_OF_USUAL, _LEAST_OF_SCREEN, _LEAST_OF_COLUMN = 0.8, 0.6, 1e-3
# With fewer residuals than this, a column is scored by its own deviation.
_FEWEST = 10
_SCREEN_RIDGE = 0.02


@dataclass(frozen=True)
class OutlierScorer:
    """score = |value − centre| / (unit · max(scale, floor)), with a unit for each side.

    Where values pile up, a residual may be as large as the column is wide. There the centre is the column's `middle`,
    the scale is 1, and the codes and atoms themselves score 0.
    """

    threshold: float
    # Shape (2, columns): below the centre, and above it.
    units: Array
    # Shape (columns,). A middle is NaN where nothing piles up.
    floors: Array
    middles: Array
    # Shape (columns, count), padded with NaN.
    atoms: Array

    def scores(self, rows: Array, centres: Array, scales: Array) -> Array:
        """0 in the gaps."""
        piled = ~np.isnan(self.middles)
        residuals = np.where(piled, rows - self.middles, (rows - centres) / np.maximum(scales, self.floors))
        for atoms in self.atoms.T:
            residuals[np.abs(rows - atoms) < 1e-9] = 0
        scores = np.abs(residuals) / np.where(residuals < 0, *self.units)
        # Nothing in its row can contradict an only value, so it is wrong only if it is wild. A constant is no help.
        usual = piled & (np.count_nonzero(~np.isnan(self.atoms), axis=1) == 1) & (residuals == 0)
        alone = (~np.isnan(rows) & ~usual).sum(axis=1, keepdims=True) == 1
        return np.asarray(np.nan_to_num(np.where(alone & ~piled, np.abs(rows) * self.threshold / _WILD, scores)))

    def wild(self, rows: Array) -> Array:
        """The values that are far from their whole column."""
        scores = self.scores(rows, np.zeros(rows.shape), np.ones(rows.shape))
        return np.where(np.isnan(self.middles), np.abs(rows) > _WILD, scores > self.threshold)

    def suspects(self, rows: Array, screen: Mixture) -> Array:
        """A first look, by one component. A bad value makes its row's others look bad, so the worst goes first."""
        suspects, open_rows = self.wild(rows), np.arange(len(rows))
        for _ in range(_LOOKS):
            shown = np.where(suspects[open_rows], np.nan, rows[open_rows])
            found = worst_in_row(
                self.scores(shown, *screen.predict(shown, np.ones(rows.shape[1], bool))), _SUSPECT * self.threshold
            )
            suspects[open_rows] |= found
            open_rows = open_rows[found.any(axis=1)]
        return suspects


def worst_in_row(scores: Array, threshold: float) -> Array:
    return np.asarray((scores > threshold) & (np.arange(scores.shape[1]) == scores.argmax(axis=1, keepdims=True)))


def learn_scorer(
    rows: Array,
    centres: Array,
    scales: Array,
    columns: Columns,
    transform: Transform,
    threshold: float,
    screen: OutlierScorer | None = None,
) -> OutlierScorer:
    width = rows.shape[1]
    units, middles, atoms = np.ones((2, width)), np.full(width, np.nan), np.full((width, MOST_CODES), np.nan)
    floors = np.maximum(
        _LEAST_OF_USUAL * np.median(scales, axis=0), _LEAST_OF_SCREEN * screen.floors if screen else _LEAST_OF_COLUMN
    )
    for col, (values, own) in enumerate(zip(rows.T, columns.atoms, strict=True)):
        atoms[col, : len(own)] = piles = transform.standardise(own, col)
        free = ~np.isnan(values) & ~np.isin(values, piles)
        if columns.coded[col]:
            middles[col], units[:, col] = (piles[0] + piles[-1]) / 2, STRAY * np.ptp(piles) / threshold or np.inf
        elif free.sum() < _FEWEST:
            middles[col], units[:, col] = 0, 2 * _LENIENCY
        elif len(own):
            middles[col] = np.median(values[free])
            units[:, col] = np.maximum(_units(values[free] - middles[col]), typical_size(values[free] - piles[0]) / 2)
        else:
            units[:, col] = _units(((values - centres[:, col]) / np.maximum(scales[:, col], floors[col]))[free])
    return OutlierScorer(threshold, units, floors, middles, atoms[:, : max(map(len, columns.atoms))])


def _units(residuals: Array) -> Array:
    body = max(float(np.quantile(np.abs(residuals), _BODY)) / _BODY_REACH, 1.0)
    tails = np.abs(np.quantile(residuals, [_TAIL, 1 - _TAIL])) / _TAIL_REACH
    return np.asarray(_LENIENCY * np.clip(tails, body, _HEAVIEST * body))


def learn_screen(
    rows: Array, columns: Columns, transform: Transform, threshold: float
) -> tuple[Mixture, OutlierScorer]:
    """One component that has not seen the suspects, and the scorer of its residuals."""
    width, screen = rows.shape[1], None
    suspects = learn_scorer(rows, np.zeros(rows.shape), np.ones(rows.shape), columns, transform, threshold).wild(rows)
    for _ in range(2):
        shown = np.where(suspects, np.nan, rows)
        screen = em.single(shown, _SCREEN_RIDGE * width, columns.piled, screen)
        scorer = learn_scorer(rows, *screen.predict(shown, np.ones(width, bool)), columns, transform, threshold)
        suspects = scorer.suspects(rows, screen)
    assert screen
    return screen, scorer
