"""Linear and cubic interpolation along the rows of a table of shape (series, steps), with NaN for gaps."""

import numpy as np
import scipy.linalg

from rankmend.common.arrays import Array

# A drift is steady by 1 − this over its squared t statistic, and is read from so many values next to the end.
_CHANCE_DRIFT, _MOST_VALUES = 2.0, 12


def linear(table: Array) -> Array:
    """Level before the first value and after the last. A series with no values becomes zeros."""
    steps, filled = np.arange(table.shape[1]), np.zeros(table.shape)
    for series, out in zip(table, filled, strict=True):
        if len(seen := np.flatnonzero(~np.isnan(series))):
            out[:] = np.interp(steps, seen, series[seen])
    return filled


def spline(table: Array) -> Array:
    """The natural cubic spline between the first value and the last, and a random walk's drift beyond them."""
    filled = linear(table)
    for series, out in zip(table, filled, strict=True):
        if 3 < len(seen := np.flatnonzero(~np.isnan(series))) < len(series):
            gaps = seen[0] + np.flatnonzero(np.isnan(series[seen[0] : seen[-1]]))
            out[gaps] += _bends(seen, series[seen], gaps)
        _extrapolate(series, out)
        _extrapolate(series[::-1], out[::-1])
    return filled


def _bends(knots: Array, values: Array, steps: Array) -> Array:
    """What the spline adds to the straight lines at some steps. SciPy's own takes several times as long to set up."""
    widths, curvatures = np.diff(knots).astype(float), np.zeros(len(knots))
    turns = 6 * np.diff(np.diff(values) / widths)
    curvatures[1:-1] = scipy.linalg.lapack.dptsv(2 * (widths[:-1] + widths[1:]), widths[1:-1], turns)[2]
    left = np.searchsorted(knots, steps) - 1
    before, after, width = steps - knots[left], knots[left + 1] - steps, widths[left]
    weighted = curvatures[left] * (width + after) + curvatures[left + 1] * (width + before)
    return np.asarray(-weighted * before * after / (6 * width))


def _extrapolate(series: Array, out: Array) -> None:
    """Past the last value, at the rate of those before it, as far as that is steady. It may be a rate of growth."""
    if not np.isnan(series[-1]) or len(seen := np.flatnonzero(~np.isnan(series))[-_MOST_VALUES:]) < 2:
        return
    # No further than it has been seen to go.
    ahead, values = np.minimum(np.arange(1, len(series) - seen[-1]), np.ptp(seen)), series[seen]
    rate, doubt = _drift(seen, values)
    moves = rate * ahead
    if values.min() > 0 and (growth := _drift(seen, np.log(values)))[1] < doubt:
        moves, doubt = values[-1] * np.expm1(growth[0] * ahead), growth[1]
    out[-len(ahead) :] = values[-1] + max(1 - _CHANCE_DRIFT * doubt, 0) * moves


def _drift(steps: Array, values: Array) -> tuple[float, float]:
    """A random walk's drift, and its squared relative standard error."""
    rate, waits = (values[-1] - values[0]) / np.ptp(steps), np.diff(steps)
    if len(waits) == 1:
        return float(rate), 0.0
    variance = np.sum((np.diff(values) - rate * waits) ** 2 / waits) / (len(waits) - 1) / np.ptp(steps)
    return float(rate), float(variance / rate**2) if rate**2 > 1e-12 * variance else np.inf
