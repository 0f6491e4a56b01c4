"""Screening of candidates by forecast encompassing (Chong and Hendry, 1986), before the cost of a full fit.

A candidate can add to a baseline only if its departures from that baseline are correlated with the baseline's errors.
A rough version of it, learned on a sample, shows that correlation too.
"""

import numpy as np

from rankmend.common.arrays import Array

# Errors are winsorised at this many times their mean size, since the stack minimises nearly their absolute value.
_WORST = 2.0


def encompassing(errors: Array, departures: Array) -> float:
    """The largest correlation of the `errors`, shape (cells,), with any `departures`, shape (candidates, cells).

    Blending with such a candidate cuts the error by about half the square of this.
    """
    if not len(errors):
        return 0.0
    errors, departures = (
        np.clip(each, -(reach := _WORST * np.abs(each).mean(axis=-1, keepdims=True)), reach)
        for each in (errors, np.atleast_2d(departures))
    )
    return float(np.max(departures @ errors / (np.linalg.norm(departures, axis=1) * np.linalg.norm(errors) + 1e-300)))


def within_budget(merits: Array, costs: Array, budget: float) -> Array:
    """Which items to take: those with a positive merit, best first, for as long as the budget lasts."""
    order, taken = np.argsort(-merits, kind="stable"), np.zeros(len(merits), bool)
    taken[order] = (np.cumsum(costs[order]) <= budget) & (merits[order] > 0)
    return taken
