"""Find where a sensor repeats one value, though its past or its peers say that it should move."""

import itertools
from dataclasses import dataclass

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, thin
from rankmend.common.notices import Notice, listing
from rankmend.data.order import time_axis
from rankmend.data.problems import Completion

_SHORTEST, _FEWEST_STEPS = 8, 40
# Without a time column, only a table this many times longer than wide is a time series for sure. A picture has flat
# parts.
_LONG = 4
# By its past: the run is this many times longer than the series' usual longest, and has this log-probability or less.
_LONGER, _UNLIKELY = 4, -25
# A series that rests at one value this often is doing what it always does.
_RESTS = 4
# An extreme is a level of rest or of saturation, unless it lies this many usual steps beyond the other values.
_APART = 6
# This many times their range beyond them it is a gap marker, which the search for spikes finds.
_MARKER = 10
# By its peers: one of them explains this share of its variance, and moves by this many times what is left.
_EXPLAINED, _MOVES, _MOST_PEERS = 0.85, 2.5, 64
# Up to this many values on each side of the run must span this share of what so many usually do.
_AROUND, _CALM = 24, 0.25
_MOST_NAMED = 5


@dataclass(frozen=True)
class Stuck:
    # Shape (count,): whether each of the problem's values is a repeat in such a run. The first of a run is not.
    cells: Array
    notices: list[Notice]


def find_stuck(problem: Completion, exempt: set[int]) -> Stuck | None:
    """`exempt` are columns that may stand still."""
    values, (m, n) = problem.values, problem.shape
    axis = problem.traits.time_axis
    if axis is None and max(m, n) < _LONG * min(m, n):
        return None
    axis, known = (int(n > m), False) if axis is None else (axis, True)
    if problem.shape[axis] < _FEWEST_STEPS or m * n > min(limits.SERIES_CELLS, limits.DENSE_SPARSENESS * problem.count):
        return None
    sample = thin(values, 100_000)
    if len(values) <= 100_000 and len(np.unique(sample)) > len(sample) - _SHORTEST + 1:
        return None
    table = np.full((n, m) if axis == 0 else (m, n), np.nan)
    cells = (problem.by_row.crossings, problem.by_row.owners())[:: -1 if axis else 1]
    table[cells] = values
    timeline = problem.description.timeline
    starts = timeline.starts if timeline and timeline.is_panel else np.array([0, table.shape[1]])
    found = [
        (series, steps + first)
        for first, last in itertools.pairwise(starts)
        if last - first >= _FEWEST_STEPS
        for series in range(len(table))
        if axis or series not in exempt
        for steps in _stuck_runs(table[:, first:last], series)
    ]
    if not found or not (known or time_axis(problem, [axis == 0, axis == 1]) == axis):
        return None
    flags = np.zeros(table.shape, bool)
    for series, steps in found:
        flags[series, steps[1:]] = True
    return Stuck(flags[cells], [_notice(problem, axis, table, found)])


def _stuck_runs(table: Array, series: int) -> list[Array]:
    """The steps of each stuck run of one series, in a table of shape (series, steps)."""
    steps = np.flatnonzero(~np.isnan(table[series]))
    values = table[series, steps]
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths, levels = np.diff(firsts, append=len(values)), values[firsts]
    if len(firsts) < _FEWEST_STEPS // 2 or lengths.max() < _SHORTEST:
        return []
    # Stuck runs are few, so they hardly move these.
    usual = max(float(np.quantile(lengths, 0.95)), 2)
    repeating = max(1 - 1 / float(np.minimum(lengths, usual).mean()), 0.02)
    step = float(np.median(np.abs(np.diff(levels))))
    runs = []
    for run in np.flatnonzero(lengths >= max(_SHORTEST, 2 * usual)):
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
        if (alone and run and not calm) or _peers_move(table, series, chosen, step):
            runs.append(chosen)
    return runs


def _usual_range(values: Array, count: int) -> float:
    ranges = np.ptp(values[: len(values) // count * count].reshape(-1, count), axis=1)
    return float(np.median(ranges[ranges > 0])) if ranges.any() else 0.0


def _peers_move(table: Array, series: int, run: Array, step: float) -> bool:
    own = table[series].copy()
    own[run] = np.nan
    for peer in np.argsort(np.abs(np.arange(len(table)) - series), kind="stable")[1 : _MOST_PEERS + 1]:
        both, during = thin(np.flatnonzero(~np.isnan(own + table[peer])), 2000), table[peer, run]
        during = during[~np.isnan(during)]
        if len(both) < _FEWEST_STEPS // 2 or 2 * len(during) < len(run):
            continue
        ours, theirs = (each[both] - each[both].mean() for each in (own, table[peer]))
        with np.errstate(all="ignore"):
            slope = ours @ theirs / (theirs @ theirs)
            left = np.std(ours - slope * theirs)
            moved = abs(slope) * np.subtract(*np.quantile(during, [0.84, 0.16])) / 2
            if left**2 < (1 - _EXPLAINED) * ours.var() and moved > _MOVES * max(left, step / 2):
                return True
    return False


def _notice(problem: Completion, axis: int, table: Array, found: list[tuple[int, Array]]) -> Notice:
    labels, words = (problem.row_labels, problem.col_labels), ("row", "column")

    def name(side: int, line: int) -> str:
        names = labels[side]
        return repr(names[line][:40]) if names else str(line)

    parts = [
        f"{words[1 - axis]} {name(1 - axis, series)} stays at {table[series, steps[0]]:.7g} from {words[axis]} "
        f"{name(axis, steps[0])} to {name(axis, steps[-1])} ({len(steps):,} values)"
        for series, steps in sorted(found, key=lambda each: -len(each[1]))[:_MOST_NAMED]
    ]
    rest = sorted({series for series, _ in found})
    more = f"; there are {len(found):,} such runs, in {listing([name(1 - axis, each) for each in rest])}"
    message = (
        f"A sensor seems stuck: {'; '.join(parts)}{more * (len(found) > _MOST_NAMED)}. The repeats were not fitted and "
        "are listed as outliers, so `observed=cleaned` replaces them."
    )
    return Notice("stuck", message)
