"""Interpolation along the rows of a table of shape (series, steps), with NaN for gaps."""

import numpy as np
import scipy.interpolate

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
    """The natural cubic spline between the first value and the last, and level beyond them."""
    steps, filled = np.arange(table.shape[1]), linear(table)
    for series, out in zip(table, filled, strict=True):
        if 3 < len(seen := np.flatnonzero(~np.isnan(series))) < len(series):
            gaps = np.isnan(series)
            curve = scipy.interpolate.CubicSpline(seen, series[seen], bc_type="natural")
            out[gaps] = curve(np.clip(steps[gaps], seen[0], seen[-1]))
    return filled


def onward(table: Array) -> tuple[Array, Array]:
    """Each series carried past its ends at the rate of its values next to them, and how steady that rate is, 0 to 1.

    A positive series that changes by like shares grows by them. Both are 0 from the first value to the last.
    """
    (filled, steadiness), tried = np.zeros((2, *table.shape)), []
    for way in (np.s_[:, :], np.s_[:, ::-1]):
        for series, out, trust in zip(table[way], filled[way], steadiness[way], strict=True):
            seen = np.flatnonzero(~np.isnan(series))[-_MOST_VALUES:]
            if len(seen) < 2 or seen[-1] == len(series) - 1:
                continue
            ahead, values = np.arange(1, len(series) - seen[-1]), series[seen]
            rate, doubt = _drift(seen, values)
            out[-len(ahead) :] = values[-1] + rate * ahead
            if values.min() > 0 and (growth := _drift(seen, np.log(values)))[1] < doubt:
                rate, doubt = growth
                # No further than it has been seen to grow.
                out[-len(ahead) :] = values[-1] * np.exp(rate * np.minimum(ahead, np.ptp(seen)))
            trust[-len(ahead) :] = np.maximum(1 - _CHANCE_DRIFT * doubt, 0)
            tried.append(trust[-1])
    # Two values cannot show that they are steady, so they are taken to be like the other series.
    shown = [each for each in tried if not np.isnan(each)]
    steadiness[np.isnan(steadiness)] = np.median(shown) if shown else 0
    return filled, steadiness


def _drift(steps: Array, values: Array) -> tuple[float, float]:
    """A random walk's drift, and its squared relative standard error."""
    rate, waits = (values[-1] - values[0]) / np.ptp(steps), np.diff(steps)
    if len(waits) == 1:
        return float(rate), np.nan
    variance = np.sum((np.diff(values) - rate * waits) ** 2 / waits) / (len(waits) - 1) / np.ptp(steps)
    return float(rate), float(variance / rate**2) if rate**2 > 1e-12 * variance else np.inf
