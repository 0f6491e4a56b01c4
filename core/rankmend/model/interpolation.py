"""Interpolation along the rows of a table of shape (series, steps), with NaN for gaps."""

import numpy as np
import scipy.interpolate

from rankmend.arrays import Array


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
