"""Screening of candidates by forecast encompassing (Chong and Hendry, 1986), before the cost of a full fit.

A candidate can add to a baseline only if its departures from that baseline are correlated with the baseline's errors.
A rough version of it, learned on a sample, shows that correlation too.
"""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.validation.comparison import evidence, paired_difference

# Errors are winsorised at this many times their mean size, since the stack minimises nearly their absolute value.
_WORST = 2.0
_SIGMAS = 2.0


def encompassing(errors: Array, departures: Array, clusters: Array | None = None) -> float:
    """The largest correlation of the `errors`, shape (cells,), with any `departures`, shape (candidates, cells).

    Blending with such a candidate cuts the error by about half the square of this. Cells that come in `clusters` show
    much correlation by chance, so then it is a lower confidence bound.
    """
    if not len(errors):
        return 0.0
    sizes = np.vstack([errors, departures])
    reach = _WORST * np.abs(sizes).mean(axis=1, keepdims=True)
    sizes = np.clip(sizes, -reach, reach) * (1 if clusters is None else np.sqrt(evidence(clusters)))
    sizes /= np.sqrt(np.mean(sizes**2, axis=1, keepdims=True)) + 1e-300
    found = [paired_difference(np.zeros(len(errors)), each * sizes[0], clusters) for each in sizes[1:]]
    return max(correlation - (0 if clusters is None else _SIGMAS * error) for correlation, error in found)


def within_budget(merits: Array, costs: Array, budget: float) -> Array:
    """Which items to take: those with a positive merit, best first, for as long as the budget lasts."""
    order, taken = np.argsort(-merits, kind="stable"), np.zeros(len(merits), bool)
    taken[order] = (np.cumsum(costs[order]) <= budget) & (merits[order] > 0)
    return taken
