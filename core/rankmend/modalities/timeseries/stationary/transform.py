"""The variance-stabilising transform, trend and unit under which each series is closest to stationary and normal."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.modalities.timeseries.pieces import for_pieces

# Square roots suit series whose steps grow with their level, by at least this rank correlation.
_GROWING_STEPS = 0.15
# That is read from so many series, and so many steps of each.
_SERIES, _SAMPLE = 32, 2000
# A straight line is taken out of a series if it explains this share of the variance.
_TRENDING = 0.5
# What is left of an exact line or a constant is rounding, which must not be blown up to a unit.
_LEAST_UNIT = 1e-4


def signed_root(values: Array) -> Array:
    return np.asarray(np.copysign(np.sqrt(np.abs(values)), values))


@dataclass(frozen=True)
class Transform:
    """standard = (g(value) − centre − slope · step) / unit, where g is the square root or nothing.

    Each field has the shape (series, 1).
    """

    rooted: Array
    centres: Array
    slopes: Array
    units: Array

    @classmethod
    def suiting(cls, values: Array) -> "Transform":
        """For a table of shape (series, steps) with NaN for gaps and for spikes."""
        seen = [np.flatnonzero(~np.isnan(series)) for series in values]
        present = [series[steps] for series, steps in zip(values, seen, strict=True)]
        positive = np.array([len(each) > 3 and np.mean(each < 0) < 0.01 for each in present])
        growths = [_growth(present[index]) for index in thin(np.flatnonzero(positive), _SERIES)]
        # One choice for all: series that are alike stay so only on the same scale.
        rooted = positive & bool(growths and np.median(growths) > _GROWING_STEPS)
        centres, slopes, units = np.zeros((3, len(values), 1))
        for index, (steps, series) in enumerate(zip(seen, present, strict=True)):
            series = signed_root(series) if rooted[index] else series
            centre, slope = series.mean() if len(series) else 0.0, 0.0
            if len(steps) > 3 and 2 * (steps[-1] - steps[0]) > values.shape[1]:
                slope = float((steps - steps.mean()) @ (series - centre) / (len(steps) * steps.var()))
                slope *= slope**2 * steps.var() > _TRENDING * series.var()
                centre -= slope * steps.mean()
            centres[index], slopes[index] = centre, slope
            units[index] = max(float(np.std(series - slope * steps)) if len(series) else 0.0, _LEAST_UNIT)
        return cls(rooted[:, None], centres, slopes, units)

    def of_series(self, series: slice) -> "Transform":
        return Transform(self.rooted[series], self.centres[series], self.slopes[series], self.units[series])

    def from_step(self, step: int) -> "Transform":
        """For a table that begins at that step."""
        return replace(self, centres=self.centres + self.slopes * step)

    def standardise(self, values: Array) -> Array:
        """In float32."""
        out = np.empty(values.shape, np.float32)

        def fill(series: slice) -> None:
            own, bent = self.of_series(series), values[series]
            bent = np.where(own.rooted, signed_root(bent), bent) if own.rooted.any() else bent
            out[series] = np.clip((bent - own._trend(values.shape[1])) / own.units, -1e30, 1e30)

        for_pieces(fill, values.shape)
        return out

    def restore(self, standard: Array) -> Array:
        bent = standard * self.units + self._trend(standard.shape[1])
        return np.asarray(np.where(self.rooted, bent * np.abs(bent), bent) if self.rooted.any() else bent)

    def stretch(self, values: Array, deviations: Array) -> Array:
        """Standard `deviations` around `values`, in the values' unit."""
        moves = deviations * self.units
        return np.asarray(moves * np.where(self.rooted, 2 * np.sqrt(np.abs(values)) + moves, 1))

    def typical(self, deviations: Array) -> Array:
        """The same around each series' first level, for shape (series, 1)."""
        return self.stretch(self.restore(0 * deviations), deviations)

    def _trend(self, steps: int) -> Array:
        return np.asarray(self.centres + self.slopes * np.arange(steps) if self.slopes.any() else self.centres)


def _growth(series: Array) -> float:
    """The rank correlation of a step's size with the level at which it is taken."""
    levels, sizes = (thin(each, _SAMPLE) for each in (series[1:] + series[:-1], np.abs(np.diff(series))))
    ranks = [np.searchsorted(np.sort(each), each) for each in (levels, sizes)]
    return float(np.corrcoef(ranks[0], ranks[1])[0, 1]) if ranks[0].any() and ranks[1].any() else 0.0
