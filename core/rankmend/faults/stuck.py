"""Find where a sensor repeats one value, though its past or its peers say that it should move."""

import functools
from collections.abc import Iterator

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.faults.events import Fault

SHORTEST, _FEWEST_STEPS = 8, 40
# By its past: the run is this many times longer than the series' usual longest, and has this log-probability or less.
_LONGER, _UNLIKELY = 4, -25
# A series that rests at one value this often is doing what it always does.
_RESTS = 4
# An extreme is a level of rest or of saturation, unless it lies this many usual steps beyond the other values.
_APART = 6
# This many times their range beyond them it is a gap marker, which is a `range` fault.
_MARKER = 10
# By its peers: one of them explains this share of its variance, and moves by this many times what is left.
_EXPLAINED, _MOVES = 0.85, 2.5
# So many of the neighbouring series are tried, and so many of the best are asked.
_MOST_PEERS, _CLOSEST = 64, 5
# Up to this many values on each side of the run must span this share of what so many usually do.
_AROUND, _CALM = 24, 0.25


def detect(table: Array, series: int) -> Iterator[Fault]:
    """In one series of a table of shape (series, steps). A run's first value is good, unless a jump led to it."""
    steps = np.flatnonzero(~np.isnan(table[series]))
    values = table[series, steps]
    if len(values) < _FEWEST_STEPS or not (values[SHORTEST - 1 :] == values[: 1 - SHORTEST]).any():
        return
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths, levels = np.diff(firsts, append=len(values)), values[firsts]
    if len(firsts) < _FEWEST_STEPS // 2 or lengths.max() < SHORTEST:
        return
    # Stuck runs are few, so they hardly move these.
    usual = max(float(np.quantile(lengths, 0.95)), 2)
    repeating = max(1 - 1 / float(np.minimum(lengths, usual).mean()), 0.02)
    step = float(np.median(np.abs(np.diff(levels))))
    is_long = lengths >= max(SHORTEST, 2 * usual)

    @functools.cache
    def peers() -> list[tuple[int, float, float]]:
        own = table[series].copy()
        own[steps[np.repeat(is_long, lengths)]] = np.nan
        return closest_peers(table, series, own)

    for run in np.flatnonzero(is_long):
        level, length = levels[run], lengths[run]
        if np.count_nonzero((levels == level) & (4 * lengths >= length) & (lengths > 2)) >= _RESTS:
            continue
        others = levels[levels != level]
        beyond = max(np.quantile(others, 0.01) - level, level - np.quantile(others, 0.99))
        if (level <= others.min() or level >= others.max() or level == 0) and (beyond < _APART * step or not run):
            continue
        if beyond > _MARKER * np.subtract(*np.quantile(others, [0.99, 0.01])):
            continue
        chosen = steps[firsts[run] : firsts[run] + length]
        # Soil under snow settles onto a plateau, and hardly moves on either side of it.
        reach, first = min(length, _AROUND), firsts[run]
        sides = values[max(first - reach, 0) : first], values[first + length : first + length + reach]
        calm = any(np.ptp(side) < _CALM * _usual_range(values, len(side)) for side in sides if len(side) > 2)
        alone = length >= _LONGER * usual and np.log(len(values)) + (length - 1) * np.log(repeating) < _UNLIKELY
        if (alone and run and not calm) or any(
            slope * _moves(table[peer, chosen]) > _MOVES * max(left, step / 2) for peer, slope, left in peers()
        ):
            is_reached = run and abs(level - levels[run - 1]) > _APART * step and beyond > _APART * step
            yield Fault("stuck", series, chosen[0 if is_reached else 1 :], float(level))


def _usual_range(values: Array, count: int) -> float:
    ranges = np.ptp(values[: len(values) // count * count].reshape(-1, count), axis=1)
    return float(np.median(ranges[ranges > 0])) if ranges.any() else 0.0


def closest_peers(table: Array, series: int, own: Array) -> list[tuple[int, float, float]]:
    """Those that explain most of the series' `own` values: each with its slope, and the deviation that it leaves."""
    peers = np.argsort(np.abs(np.arange(len(table)) - series), kind="stable")[1 : _MOST_PEERS + 1]
    steps = thin(np.flatnonzero(~np.isnan(own)), 1000)
    theirs = table[np.ix_(peers, steps)]
    counts = np.count_nonzero(seen := ~np.isnan(theirs), axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        ours, theirs = (np.where(seen, each, 0) for each in (own[steps], theirs))
        ours, theirs = (seen * (each - each.sum(axis=1, keepdims=True) / counts) for each in (ours, theirs))
        slopes = np.sum(ours * theirs, axis=1) / np.sum(theirs**2, axis=1)
        left = np.sum((ours - slopes[:, None] * theirs) ** 2, axis=1)
        unexplained = np.where(counts[:, 0] >= _FEWEST_STEPS // 2, left / np.sum(ours**2, axis=1), np.nan)
    best = [each for each in np.argsort(unexplained)[:_CLOSEST] if unexplained[each] < 1 - _EXPLAINED]
    return [(peers[each], abs(slopes[each]), np.sqrt(left[each] / counts[each, 0])) for each in best]


def _moves(during: Array) -> float:
    """The standard deviation of a peer's values during a run; 0 if most are missing."""
    seen = np.sort(during[~np.isnan(during)])
    return (
        float(np.ptp(seen[[int(0.16 * len(seen)), int(0.84 * len(seen))]])) / 2 if 2 * len(seen) >= len(during) else 0.0
    )
