"""Tests for serial order: whether a table is a time series, and which way its time runs."""

import numpy as np
import scipy

from rankmend.common.arrays import Array, thin
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import COLS, ROWS

FEWEST_STEPS = 20
# The evidence is read from at most this many series, and this many values of each.
_MOST_SERIES, _MOST_VALUES = 32, 4096
# Neighbours must be this much closer in rank than any two values, and by this many standard errors.
_LEAST_LIKENESS, _SIGNIFICANCE = 0.1, 3.7
# Among many series, this share with a strong order makes a time series, whatever the rest are like.
_ORDERED_SHARE = 0.25
# Failing that, a cycle makes one: an autocorrelation this high, in the first few series.
_LEAST_REPEAT, _REPEATING_SERIES, _FEWEST_REPEATING_STEPS = 0.4, 4, 100


def time_axis(problem: Completion, allowed: list[bool], surely: bool = False) -> int | None:
    """ROWS if time runs down the rows, COLS if across the columns, None if neither shows an order.

    Only the `allowed` of the two axes count. With `surely`, the likelier of the two in any case.
    """
    likeness = [
        _likeness(problem, axis) if allowed[axis] and problem.shape[axis] >= FEWEST_STEPS else -1.0
        for axis in (ROWS, COLS)
    ]
    # Sensors that are listed by place are alike too, but there are usually fewer of them than steps.
    lengths = np.sqrt(np.log(np.maximum(problem.shape, 2)))
    axis = COLS if likeness[COLS] * lengths[COLS] > 1.1 * likeness[ROWS] * lengths[ROWS] else ROWS
    if surely and likeness[axis] <= 0:
        axis = COLS if likeness[ROWS] < 0 else ROWS
    return axis if likeness[axis] > 0 or (surely and likeness[axis] == 0) else None


def _likeness(problem: Completion, axis: int) -> float:
    """1 − the mean distance in rank of neighbouring values over that of any two; 0 if chance explains it."""
    gains, counts, series = [], [], _sample_series(problem, axis)
    for _, values in series:
        _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
        # Tied values share their middle rank.
        ranks = (np.cumsum(ties) - ties / 2)[which]
        apart = 2 * np.sort(ranks) @ (2 * np.arange(len(ranks)) + 1 - len(ranks)) / (len(ranks) * (len(ranks) - 1))
        if apart > 0:
            gains.append(1 - np.abs(np.diff(ranks)).mean() / apart)
            counts.append(len(ranks) - 1)
    if not gains:
        return 0.0
    # Series may be copies of each other, so the standard error is that of a single one.
    error = 0.65 / np.sqrt(max(counts))
    typical, strong = float(np.average(gains, weights=counts)), float(np.quantile(gains, 1 - _ORDERED_SHARE))
    found = max(typical, strong / 2) > _LEAST_LIKENESS and max(typical, strong / 1.5) > _SIGNIFICANCE * error
    return max(typical, _LEAST_LIKENESS) if found or _repeats(series[:_REPEATING_SERIES]) else 0.0


def _repeats(series: list[tuple[Array, Array]]) -> bool:
    """Whether values resemble those some fixed number of steps before, as one reading a day does among zeros."""
    length = min(max(int(steps[-1] - steps[0]) + 1 for steps, _ in series), _MOST_VALUES)
    if length < _FEWEST_REPEATING_STEPS:
        return False
    table, seen = np.zeros((2, len(series), length))
    for index, (steps, values) in enumerate(series):
        inside = steps - steps[0] < length
        clipped = np.clip(values, *np.quantile(values, [0.01, 0.99], method="nearest"))
        clipped = clipped / (np.abs(clipped).max() or 1)
        table[index, steps[inside] - steps[0]] = ((clipped - clipped.mean()) / (clipped.std() or 1))[inside]
        seen[index, steps[inside] - steps[0]] = 1
    products, pairs = (
        scipy.fft.irfft((np.abs(scipy.fft.rfft(each, 2 * length)) ** 2).mean(axis=0))[2 : length // 3]
        for each in (table, seen)
    )
    # A cycle shows again after twice its period, where chance would not.
    alike = (products > _LEAST_REPEAT * pairs) & (products > _SIGNIFICANCE * np.sqrt(np.maximum(pairs, 1)))
    return bool((alike[: len(alike[2::2])] & alike[2::2]).any())


def _sample_series(problem: Completion, axis: int) -> list[tuple[Array, Array]]:
    """The steps and the values of some series, without their gaps."""
    lines = problem.by_row
    chosen = np.unique(thin(np.flatnonzero(problem.counts[1 - axis] >= FEWEST_STEPS // 2), _MOST_SERIES))
    if axis == COLS:
        series = [np.arange(lines.starts[row], lines.starts[row + 1]) for row in chosen.tolist()]
    else:
        wanted = np.zeros(lines.crossing_count, bool)
        wanted[chosen] = True
        cells = np.flatnonzero(wanted[lines.crossings])
        cells = cells[np.argsort(lines.crossings[cells], kind="stable")]
        series = np.split(cells, np.cumsum(problem.counts[COLS][chosen]))[:-1]
    middles = [cells[max(len(cells) - _MOST_VALUES, 0) // 2 :][:_MOST_VALUES] for cells in series]
    return [(problem.cells(cells)[axis], problem.values[cells]) for cells in middles]
