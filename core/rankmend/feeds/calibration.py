"""Rolling split-conformal intervals. Each row has one of its values forecast as if it were in a gap."""

from dataclasses import dataclass, field

import numpy as np

from rankmend.common.arrays import Array
from rankmend.feeds.regression import Forecaster

# An interval is kept as its half-widths at these coverages.
COVERAGES = np.array([0.5, 0.8, 0.9, 0.95, 0.99])
_REPORTED = 2
# Horizons are held out in this order, and each stratum of them, which ends at these, has its own scores.
_HORIZONS, _STRATA = (1, 4, 32, 1, 8, 64, 2, 16, 128), np.array([2, 24])
_SCORES, _FEWEST = 200, 20
# Errors with a Laplace distribution, in mean absolute errors.
_LAPLACE = -np.log1p(-COVERAGES)


def half_width(widths: list[float], coverage: float) -> float:
    """Between and beyond the COVERAGES the tail is taken to be exponential."""
    depth = -np.log1p(-coverage)
    return float(np.interp(depth, [0, *_LAPLACE], [0, *widths]) * max(depth / _LAPLACE[-1], 1))


@dataclass
class Calibration:
    # Shape (strata, scores, 4), as rings, NaN until written: a held-out error over its scale; the same and the last
    # value's error, both over the series' standard deviation; and whether the 90% interval held.
    records: Array = field(default_factory=lambda: np.full((len(_STRATA) + 1, _SCORES, 4), np.nan))
    written: list[int] = field(default_factory=lambda: [0] * (len(_STRATA) + 1))
    turn: int = 0

    def multiples(self, horizon: int) -> Array:
        """Of a forecast's scale, for each of the COVERAGES."""
        stratum = np.searchsorted(_STRATA, horizon)
        scores = np.sort(self.records[stratum, : self.written[stratum], 0])
        if len(scores) < _FEWEST:
            return np.asarray(1.5 * _LAPLACE)
        return np.asarray(scores[np.minimum(np.ceil(COVERAGES * (len(scores) + 1)).astype(np.intp), len(scores)) - 1])

    def hold_out(self, forecaster: Forecaster, now: int) -> None:
        """Score the next horizon, on a series that was good at both its ends."""
        window, horizon = forecaster.window, _HORIZONS[self.turn % len(_HORIZONS)]
        self.turn += 1
        if 4 * horizon > now or not len(choices := np.flatnonzero(window.good[:, now] & window.good[:, now - horizon])):
            return
        # The golden ratio's multiples visit all series evenly, whatever their number.
        series = choices[int(self.turn * 0.6180339887 % 1 * len(choices))]
        forecast, spread = forecaster.forecast(series, horizon, now), forecaster.spread(series)
        # A series at rest is forecast exactly, and says nothing of the others' errors.
        if forecast.scale <= 1e-9 * spread:
            return
        error, simple = np.abs(window.values[series, now] - [forecast.value, window.values[series, now - horizon]])
        held, stratum = error <= forecast.scale * self.multiples(horizon)[_REPORTED], np.searchsorted(_STRATA, horizon)
        record = error / forecast.scale, error / spread, simple / spread, held
        self.records[stratum, self.written[stratum] % _SCORES] = record
        self.written[stratum] += 1

    def summary(self) -> dict[str, float | None]:
        records = self.records[~np.isnan(self.records[..., 0])]
        means = records[:, 1:].mean(axis=0).tolist() if len(records) else [None] * 3
        return dict(zip(("error", "last_value_error", "coverage"), means, strict=True))
