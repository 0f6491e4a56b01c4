"""Which values of a log are spikes. Tables have the shape (series, steps).

The model treats suspects as gaps. It judges each one against its own estimate,
which has not seen that value, and lets the innocent back in.
"""

import numpy as np
import scipy.ndimage
import scipy.signal

from rankmend.arrays import Array, thin
from rankmend.solvers.local.suspects import grain

# A value is set aside past this many standard deviations, and let back in below the second figure.
_GUILTY, _INNOCENT = 5.5, 4.5
# The weight of a neighbour in the local volatility falls by this factor a step.
_MEMORY = 0.88
# Residuals count towards the volatility up to this many times the usual size.
_LOUDEST = 6.0


def grains(values: Array) -> Array:
    """The least size of a spike in each series, shape (series, 1)."""
    steps = [np.abs(np.diff(series[~np.isnan(series)])) for series in values]
    return np.array([[2 * grain(each)] for each in steps])


def volatility(scores: Array, seen: Array, usual: Array | float = 1.0, worth: float = 2.0) -> Array:
    """The size of the `seen` scores around each cell, its own left out. `usual` counts as `worth` more of them."""
    sizes = np.where(seen, np.abs(scores), 0).astype(np.float32)
    return np.asarray((_around(sizes) + worth * usual) / (_around(seen.astype(np.float32)) + worth))


def _around(values: Array) -> Array:
    taps = np.array([[0, _MEMORY], [1, -_MEMORY]], np.float32)
    return np.asarray(scipy.signal.lfilter(*taps, values) + scipy.signal.lfilter(*taps, values[:, ::-1])[:, ::-1])


def usual_sizes(scores: Array, seen: Array) -> Array:
    """Each series' mean score, with the loudest held in check. Shape (series, 1)."""
    usual = np.ones((len(scores), 1))
    for out, series, chosen in zip(usual, scores, seen, strict=True):
        if len(sizes := np.abs(thin(series[chosen]))):
            out[0] = np.minimum(sizes, 2 * _LOUDEST * np.quantile(sizes, 0.75)).mean()
    return np.maximum(usual, 1e-6)


def review(scores: Array, seen: Array, suspects: Array, judged: Array, least: Array) -> Array:
    """The suspects after another look.

    `scores` are left-out residuals in standard deviations, for the `seen` values and for the `judged` suspects.
    `least` is the smallest score that can be a spike's.
    """
    usual, sizes = usual_sizes(scores, seen), np.abs(scores)
    # A spike disturbs its neighbours' residuals, and must not hide behind them.
    calm = volatility(np.minimum(sizes, _LOUDEST * usual), seen, usual)
    loud = volatility(sizes, seen, usual)
    # A standard deviation, in mean sizes.
    normal = np.sqrt(np.pi / 2)
    peaks = sizes >= scipy.ndimage.maximum_filter1d(np.where(seen, sizes, 0), 5)
    new = seen & peaks & (sizes > np.maximum(_GUILTY * normal * np.maximum(calm, usual), least))
    cleared = judged & (sizes < np.maximum(_INNOCENT * normal * np.maximum(loud, usual), least))
    return np.asarray((suspects & ~cleared) | new)
