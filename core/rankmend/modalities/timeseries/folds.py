"""Hold out values in the shapes of a time series' real gaps. Masks have the shape (series, steps).

The real gaps are cut into events, and some of them are copied to other times. An event is a run of gaps in one series,
or a slab: a stretch of steps at which far more series are missing than usual, copied with its whole pattern.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rankmend.common.arrays import Array
from rankmend.modalities.timeseries import gaps

# The share of the values to hold out, in a small time series and in a large one, and the most.
_SMALL_SHARE, _LARGE_SHARE, _SMALL, _MOST_HELD = 0.14, 0.09, 2000, 60_000
# An event is cut to this share of the time series, and no series gives up more than the second share of its values.
_LONGEST, _MOST_OF_A_SERIES = 0.2, 0.5
# Single cells get at least this share of the holdout: they calibrate the outliers, and series with no gaps.
_SINGLES = 0.1
# A rare class of events is copied this many times, if that takes no more than this share of the holdout.
_ENOUGH_EVENTS, _RARE_SHARE = 10, 0.08
# Each event tries this many places, and takes the one where it merges least with real gaps.
_TRIES = 6
# A step belongs to a slab if this share of the series that usually report are missing too.
_SLAB = 0.3
# With fewer cycles than this, keeping to the phase would leave a copy too few places.
_FEWEST_CYCLES = 8


class _Events(NamedTuple):
    series: Array
    starts: Array
    lengths: Array


def imitate_gaps(missing: Array, generator: np.random.Generator, periods: Sequence[float] = ()) -> Array:
    """The observed cells to hold out. Copies move by whole cycles, so that a lost night stands for a lost night."""
    period = periods[0] if periods and missing.shape[1] >= _FEWEST_CYCLES * periods[0] else 1.0
    observed = ~missing
    count, longest = int(observed.sum()), max(int(_LONGEST * _span(observed)), 1)
    budget = min(max(_LARGE_SHARE * count, _SMALL_SHARE * min(count, _SMALL)), _MOST_HELD)
    joint = _joint_steps(missing)
    series, starts, lengths = gaps.runs(missing)
    # A run that lies mostly in slabs is copied with them.
    inside = np.append(0, np.cumsum(joint))
    own = (2 * (inside[starts + lengths] - inside[starts]) < lengths) & (starts > 0) & (starts + lengths < len(joint))
    series, starts, lengths = series[own], starts[own], np.minimum(lengths[own], longest)
    _, slab_starts, slab_lengths = gaps.runs(joint[None])
    slab_lengths = np.minimum(slab_lengths, longest)
    totals = np.append(0, np.cumsum(missing.sum(axis=0)))
    sizes = np.append(lengths, totals[slab_starts + slab_lengths] - totals[slab_starts])
    classes = np.append(np.log2(lengths).astype(int), 64 + np.log2(slab_lengths).astype(int))
    # The copies lose the cells that fall on real gaps.
    chosen = _sample_events(sizes, classes, (1 - _SINGLES) * budget / np.sqrt(observed.mean()), generator)
    runs, slabs = chosen[chosen < len(series)], chosen[chosen >= len(series)] - len(series)

    held = _place_runs(observed, _Events(series[runs], starts[runs], lengths[runs]), period, generator)
    firsts, alone = _places(
        observed.mean(axis=0)[None], _Events(0 * slabs, slab_starts[slabs], slab_lengths[slabs]), period, generator
    )
    for first, start, length in zip(firsts[alone], slab_starts[slabs[alone]], slab_lengths[slabs[alone]], strict=True):
        held[:, first : first + length] |= missing[:, start : start + length]
    singles = int(budget * (_SINGLES if len(chosen) else 1)) + 1
    owners = generator.choice(len(missing), singles, p=observed.sum(axis=1) / count)
    held[(held & observed).sum(axis=1) > _MOST_OF_A_SERIES * observed.sum(axis=1)] = False
    held |= _place_runs(observed, _Events(owners, 0 * owners, np.ones_like(owners)), 1, generator)
    held &= observed
    held[held.sum(axis=1) == observed.sum(axis=1)] = False
    return held


def _span(observed: Array) -> int:
    """The steps from the time series' first value to its last."""
    return int(np.ptp(np.flatnonzero(observed.any(axis=0)))) + 1


def _joint_steps(missing: Array) -> Array:
    if len(missing) == 1:
        return np.zeros(missing.shape[1], bool)
    shares = missing.mean(axis=0)
    usual = float(np.median(shares[shares < 1]))
    chance = 3 * np.sqrt(usual * (1 - usual) / len(missing))
    return np.asarray((shares == 1) | (shares > max(usual + max(_SLAB * (1 - usual), chance), 1.5 / len(missing))))


def _sample_events(sizes: Array, classes: Array, budget: float, generator: np.random.Generator) -> Array:
    """Events of about `budget` cells in all. A rare class gets more than its share, so that every one is seen."""
    totals = np.bincount(classes, sizes)
    chosen = [np.zeros(0, np.intp)]
    for each in np.flatnonzero(totals):
        members = np.flatnonzero(classes == each)
        wanted = budget * totals[each] ** 0.7 / np.sum(totals**0.7) / sizes[members].mean()
        count = max(round(wanted), int(np.clip(_RARE_SHARE * budget / sizes[members].mean(), 1, _ENOUGH_EVENTS)))
        chosen.append(generator.choice(members, count, replace=count > len(members)))
    return np.concatenate(chosen)


def _place_runs(observed: Array, events: _Events, period: float, generator: np.random.Generator) -> Array:
    starts, alone = _places(observed, events, period, generator)
    return gaps.painted(observed.shape, events.series[alone], starts[alone], events.lengths[alone])


def _places(observed: Array, events: _Events, period: float, generator: np.random.Generator) -> tuple[Array, Array]:
    """For each event a first step, with values beside and under it as far as may be; and whether to keep the event.

    One that would merge with the event before it is dropped.
    """
    totals = np.cumsum(observed, axis=1, dtype=np.float32)
    series, origins, lengths = (each[:, None] for each in events)
    anywhere = generator.integers(1, observed.shape[1] - lengths, (len(series), _TRIES))
    starts = np.rint(origins + np.round((anywhere - origins) / period) * period).astype(np.intp)
    starts = np.where((starts > 0) & (starts + lengths < observed.shape[1]), starts, anywhere)

    def covering(starts: Array) -> Array:
        return np.asarray((totals[series, starts + lengths - 1] - totals[series, starts - 1]) / lengths)

    # A gap that comes every cycle finds no values at its own phase.
    starts = np.where((covering(starts) > 0).any(axis=1, keepdims=True), starts, anywhere)
    covered = covering(starts)
    merits = (covered > 0) * (covered + observed[series, starts - 1] + observed[series, starts + lengths])
    # Rounded, so that good enough places tie and calm times are not preferred.
    starts = starts[np.arange(len(series)), np.argmax(np.round(4 * merits), axis=1)]
    places = series[:, 0] * (observed.shape[1] + 1) + starts
    order, alone = np.argsort(places, kind="stable"), np.ones(len(starts), bool)
    alone[order[1:]] = places[order[1:]] > np.maximum.accumulate((places + lengths[:, 0])[order])[:-1]
    return starts, alone
