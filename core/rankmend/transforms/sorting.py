"""Records sorted by a column look like a time series, and the gaps that were sorted last like its future."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Completion

_FEWEST_ROWS, _MOST_COLUMNS = 20, 200
# The differences of independent values about a slow trend have a correlation of −0.5 with the next ones.
_INDEPENDENT = -0.35


def is_sorted(problem: Completion) -> bool:
    """Whether a column is in order with all its gaps at one end, and the others show no order but its own."""
    (m, n), counts = problem.shape, problem.counts[1]
    if m < _FEWEST_ROWS or not 1 < n <= _MOST_COLUMNS or not problem.description.columns:
        return False
    lines, keys, others = problem.by_col, [], []
    for column in np.flatnonzero(counts >= _FEWEST_ROWS // 2):
        cells = slice(*lines.starts[column : column + 2])
        rows, steps = lines.crossings[cells], np.diff(lines.values[cells])
        if not ((steps >= 0).all() or (steps <= 0).all()):
            others.append((rows, lines.values[cells]))
        elif steps.any() and np.ptp(rows) + 1 == len(rows) < m:
            keys.append(rows)
    if not keys or not others:
        return False
    # The rows with a gap in the key are in no order, so they would blur the test.
    turns = [_turn(np.diff(values[(rows >= keys[0][0]) & (rows <= keys[0][-1])])) for rows, values in others]
    return bool(np.median(turns) < _INDEPENDENT)


def _turn(steps: Array) -> float:
    if not steps.any():
        return 0.0
    steps = steps / np.abs(steps).max()
    return float(steps[1:] @ steps[:-1] / (steps @ steps))
