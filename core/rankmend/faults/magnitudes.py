"""Faults of a whole other magnitude: a marker such as -9999, and a long stretch in a unit that is a power of ten off.

Either may be so much of a series that it spoils every estimate of scale, so they are looked for first, in the values
as they were measured. A series has the shape (steps,), with NaN for gaps.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.faults.events import Fault
from rankmend.faults.ranges import USUAL_MARKERS
from rankmend.faults.residuals import spread

PLAIN_MARKERS = frozenset(USUAL_MARKERS[np.abs(USUAL_MARKERS) >= 999].tolist())
# A stretch is long past this share of its series, and with this many values.
_LONG, _FEWEST = 0.1, 32
# In powers of ten: how near to a whole one the jump of the level must be, and the ratio of the steps.
_LEVELS, _STEPS = 0.15, 0.4
# The jump must also be as near as this many of the series' usual steps.
_USUAL_STEPS = 6.0
_MOST_POWER = 3


def markers(series: Array) -> Array:
    """Where an extreme is a usual marker that lies further from the other values than those lie apart."""
    found = np.zeros(len(series), bool)
    for extreme in PLAIN_MARKERS.intersection([np.fmin.reduce(series), np.fmax.reduce(series)]):
        others = series[~np.isnan(series) & (series != extreme)]
        if len(others) >= _FEWEST and np.abs(others - extreme).min() > np.ptp(np.quantile(thin(others), [0.05, 0.95])):
            found |= series == extreme
    return found


def conversions(series: Array, index: int) -> Iterator[Fault]:
    """The level jumps by a power of ten, and the steps change alike. The unit of most values is the right one."""
    steps = np.flatnonzero(np.abs(series) > 0)
    if len(steps) < 2 * _FEWEST:
        return
    values = series[steps]
    sizes = np.abs(values)
    places = 1 + np.flatnonzero((sizes[1:] > 5 * sizes[:-1]) | (5 * sizes[1:] < sizes[:-1]))
    if not len(places):
        return
    before, after = (
        np.median(sizes.take(places[:, None] + side, mode="clip"), axis=1) for side in ([-3, -2, -1], [0, 1, 2])
    )
    jumps, powers = np.log10(after) - np.log10(before), np.zeros(len(steps), int)
    tolerance = min(_USUAL_STEPS * spread(np.diff(np.log10(sizes))), _LEVELS)
    powers[places] = np.where(np.abs(jumps - jumps.round()) <= tolerance, jumps.round(), 0)
    powers = np.cumsum(powers)
    powers -= np.argmax(np.bincount(powers - powers.min())) + powers.min()
    for start, stop in itertools.pairwise([0, *(1 + np.flatnonzero(np.diff(powers))), len(steps)]):
        # A fall to a tenth may be real, as when a plant closes.
        if (
            (power := powers[start]) in (-1, 0)
            or abs(power) > _MOST_POWER
            or stop - start < max(_LONG * len(steps), _FEWEST)
        ):
            continue
        repaired = values[start:stop] / (factor := 10.0**power)
        # All the rest is the measure: a series that passes near zero has many such jumps, and none means anything.
        usual = spread(np.diff(np.delete(values, np.s_[start:stop])))
        moves = np.array([spread(part) for part in np.array_split(np.diff(repaired), 4)])
        if usual and (moves > usual / 10**_STEPS).all() and (moves < usual * 10**_STEPS).all():
            yield Fault("scale", index, steps[start:stop], factor, True, repaired, np.full(stop - start, usual / 100))
