"""Recognise cumulative readings: meters that are seldom reset, and counters that start again with a period."""

import itertools

import numpy as np

from rankmend.common.arrays import Array

# A meter has shown this many readings. It may be reset this often, and then falls to this share of its reading.
_FEWEST_READINGS, _RESETS, AFTER_RESET = 30, 0.05, 0.25
# A guessed one is reset more rarely. A glitch is this many large steps away, for up to so many readings.
_RARE_RESETS, _LEAP, _LONGEST_GLITCH = 0.005, 10, 5
# Any meter has risen more often than this.
_FEWEST_RISES = 12
# A counter with a period has started again this often, and never more than this share of a period early or late.
_FEWEST_RESTARTS, _SHORTEST_PERIOD, _EARLY_OR_LATE = 3, 4, 0.1


def glitches_in(readings: Array) -> Array:
    """Whether each of a meter's readings is a brief leap, down or up, from which it returns to where it was."""
    steps, wrong = np.diff(readings), np.zeros(len(readings), bool)
    leap = _LEAP * np.quantile(steps[steps > 0], 0.9) if (steps > 0).any() else np.inf
    leaps = np.flatnonzero(np.abs(steps) > leap)
    for away, back in itertools.pairwise(leaps.tolist()):
        returns = 0 <= readings[back + 1] - readings[away] < abs(steps[away]) / 2
        wrong[away + 1 : back + 1] |= returns and back - away <= _LONGEST_GLITCH
    return wrong


def is_meter(series: list[Array]) -> bool:
    """For readings in time order, an array for each unit."""
    series = [each[~glitches_in(each)] for each in series if len(each)]
    if sum(map(len, series)) < _FEWEST_READINGS or any(resets_in(each) is None for each in series):
        return False
    steps = np.concatenate([np.diff(each) for each in series])
    return bool((steps > 0).sum() > _FEWEST_RISES and (steps < 0).sum() <= max(_RARE_RESETS * len(steps), len(series)))


def resets_in(readings: Array) -> Array | None:
    """Whether each reading after the first follows a reset, or None if these are not a meter's readings in order."""
    falls = np.diff(readings) < 0
    if not falls.any():
        return falls
    restarts = readings[1:][falls] <= AFTER_RESET * readings[:-1][falls]
    return falls if readings.min() >= 0 and falls.mean() <= _RESETS and restarts.all() else None


def period_starts(steps: Array, readings: Array) -> Array | None:
    """For a counter that starts again every day, month or the like: the steps at which it may do so. Otherwise None.

    Both arguments have the shape (count,), and are in time order.
    """
    count = np.count_nonzero(np.diff(readings) < 0)
    if not _FEWEST_RESTARTS <= count <= len(readings) / _SHORTEST_PERIOD or readings.min() < 0:
        return None
    right = ~glitches_in(readings)
    steps, readings = steps[right], readings[right]
    falls = np.flatnonzero(np.diff(readings) < 0)
    # A fall across a gap does not say when the period began.
    exact = falls[np.diff(steps)[falls] == 1]
    if len(exact) < 2 or np.median(readings[exact + 1] / readings[exact]) > AFTER_RESET:
        return None
    seen, spans = steps[exact + 1], np.diff(steps[exact + 1])
    # Between two starts that were seen there may be others in gaps, or after a period in which nothing was counted.
    shortest = spans.min() / max(round(spans.min() / np.quantile(np.diff(steps[falls + 1]), 0.25)), 1)
    counts = np.rint(spans / np.median(spans / np.rint(spans / shortest)))
    period = float(np.median(spans / counts))
    slack = max(_EARLY_OR_LATE * period, 1) * (period > 2 * _SHORTEST_PERIOD)
    if period < _SHORTEST_PERIOD or (np.abs(spans - counts * spans.sum() / counts.sum()) > slack).any():
        return None
    starts = _due(seen, counts, period, steps)
    missed = falls[np.diff(np.searchsorted(starts, [steps[falls], steps[falls + 1]], "right"), axis=0)[0] == 0]
    near = np.searchsorted(starts, [steps[missed] - slack, steps[missed + 1] + slack], "right")
    if (near[0] == near[1]).any() or (np.diff(readings) > 0).sum() <= _FEWEST_RISES:
        return None
    return np.union1d(starts, np.concatenate([steps[missed] + 1, steps[missed + 1]]))


def _due(seen: Array, counts: Array, period: float, steps: Array) -> Array:
    """Months differ in length and clocks change, so a start that was not seen is a range of steps.

    `counts` are the periods between the starts that were `seen`.
    """
    numbers = np.concatenate([[0], np.cumsum(counts)])
    wanted = np.arange(-((seen[0] - steps[0]) // period) - 1, numbers[-1] + (steps[-1] - seen[-1]) // period + 2)
    sides = np.clip([np.searchsorted(numbers, wanted, "right") - 1, np.searchsorted(numbers, wanted)], 0, len(seen) - 1)
    guesses = seen[sides] + (wanted - numbers[sides]) * period
    ranges = zip(np.floor(guesses.min(axis=0)), np.ceil(guesses.max(axis=0)), strict=True)
    return np.unique(np.concatenate([np.arange(low, high + 1) for low, high in ranges])).astype(np.int64)
