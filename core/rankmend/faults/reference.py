"""A reference for each series: its regression on the others and its seasonal means, as in climate homogenisation.

It has seen none of the series' own values nearby, so a fault that lasts stands out in the difference. Tables have the
shape (series, steps).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rankmend.common import interpolation
from rankmend.common.arrays import Array, median, thin, thin_positions
from rankmend.faults.ranges import ABSURD

# The regression is learned from changes over this many steps, so that a shift spoils only the few across its ends.
_LAG, _SAMPLE = 8, 3000
# A step loses weight if some series changes by more than this many times its ninth decile.
_LARGE_CHANGE = 2.0
# The ridge on the correlations: a floor, and so much for each series per sampled step.
_LEAST_RIDGE, _RIDGE = 0.002, 1.0
# A peer with less than this weight hardly shows in a reference.
_SLIGHT = 0.02
# A value is pulled to within this many upper quartiles of the series' steps from its running median.
_SPIKE = 3.0


def without_spikes(values: Array) -> Array:
    """Hampel's filter along the last axis, with a running median of five, which keeps a jump as it is."""
    if values.shape[-1] < 5:
        return values
    a, b, c, d, e = (values[..., shift : values.shape[-1] - 4 + shift] for shift in range(5))
    low, high = np.maximum(np.minimum(a, b), np.minimum(d, e)), np.minimum(np.maximum(a, b), np.maximum(d, e))
    middle = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), c))
    middle = middle[..., np.clip(np.arange(-2, values.shape[-1] - 2), 0, middle.shape[-1] - 1)]
    sample = thin_positions(values.shape[-1] - 1, _SAMPLE)
    reach = _SPIKE * quantiles(np.abs(values[..., sample + 1] - values[..., sample]), 0.75)
    return np.asarray(np.clip(values, middle - reach, middle + reach))


def quantiles(values: Array, share: float) -> Array:
    """Along the last axis, which is kept. Each is one of the values."""
    rank = int(share * values.shape[-1])
    return np.partition(values, rank, axis=-1)[..., rank : rank + 1]


class Reference:
    def __init__(self, values: Array, seasonal: Callable[[Array], Array]) -> None:
        """`values` are in robust standard deviations, with NaN for gaps. `seasonal` gives a table's repeating part."""
        self.values, filled = values, values.copy()
        for series in filled:
            if (seen := ~np.isnan(series)).any():
                own = without_spikes(series[seen])
                # An absurd level says nothing of the other series.
                series[seen] = np.where(np.abs(own - median(thin(own, 1000))) < ABSURD, own, np.nan)
        missing = np.isnan(filled)
        self.season = seasonal(filled)
        # The series without their seasons. Gaps and faults hold what the other series suggest.
        self.anomalies = interpolation.linear(filled - self.season)
        for _ in range(2):
            self.weights = _regressions(self.anomalies)
            if not missing.any():
                break
            predicted = self.weights @ self.anomalies
            self.anomalies = predicted + interpolation.linear(np.where(missing, np.nan, self.anomalies - predicted))

    @cached_property
    def usual_steps(self) -> Array:
        """Shape (series, 1): the ninth decile of each one's steps."""
        sample = thin_positions(self.anomalies.shape[1] - 1, _SAMPLE)
        return quantiles(np.abs(self.anomalies[:, sample + 1] - self.anomalies[:, sample]), 0.9) + 1e-9

    def of(self, series: int) -> Array:
        """Shape (steps,). Its level is arbitrary."""
        return np.asarray(self.season[series] + self.weights[series] @ self.anomalies)

    def leans_on(self, series: int, other: int) -> bool:
        own, theirs = self.usual_steps[[series, other], 0]
        return bool(abs(self.weights[series, other]) * theirs > _SLIGHT * own)

    def amend(self, series: int, steps: Array, values: Array) -> None:
        """Keep a fault from showing, mirrored, in the other series."""
        span = np.arange(steps[0], steps[-1] + 1)
        self.anomalies[series, span] = np.interp(span, steps, without_spikes(values) - self.season[series, steps])


def _regressions(anomalies: Array) -> Array:
    """Shape (series, series): each one's coefficients on the others, from the inverse of their covariance."""
    sample = thin_positions(anomalies.shape[1] - _LAG, _SAMPLE)
    changes = anomalies[:, sample + _LAG] - anomalies[:, sample]
    units = quantiles(np.abs(changes), 0.9)
    changes = changes / np.where(units > 1e-9, units, np.inf)
    changes /= np.maximum(np.abs(changes).max(axis=0) / _LARGE_CHANGE, 1)
    covariance = changes @ changes.T
    ridge = (_LEAST_RIDGE + _RIDGE * len(changes) / len(sample)) * covariance.diagonal() + 1e-9
    precision = np.linalg.inv(covariance + np.diag(ridge))
    weights = np.eye(len(changes)) - precision / precision.diagonal()[:, None]
    return np.asarray(weights * units / np.maximum(units.T, 1e-9))
