"""Find times that were mistyped, or stamped by a clock that had not been set."""

import numpy as np

from rankmend.common.arrays import Array, groups_of
from rankmend.data.grid import most_steps

_FEWEST_TIMES = 10
# At most this share of the times at either end are strays, and a file in order has at most this share out of it.
_FAR_SHARE, _RARE = 0.05, 0.01


def find_strays(instants: Array, units: Array | None) -> Array:
    """Shape (count,), as `instants` and `units` are. The rows are in the file's order."""
    distinct = np.unique(instants)
    if len(distinct) < _FEWEST_TIMES:
        return np.zeros(len(instants), bool)
    step, rare = float(np.median(np.diff(distinct))), int(np.ceil(_FAR_SHARE * len(instants)))
    low, high = np.sort(instants)[[rare, -1 - rare]].astype(float)
    reach = max(2 * (high - low), step * most_steps(len(distinct)))
    strays = (instants < low - reach) | (instants > high + reach)
    displaced = np.zeros(len(instants), bool)
    for rows in [np.arange(len(instants))] if units is None else (rows for _, rows in groups_of(units)):
        rows = rows[~strays[rows]]
        displaced[rows] = _out_of_place(instants[rows], step)
    # A row that merely came late is the only one with its time, and that lies among the others.
    rest = instants[~displaced & ~strays]
    impossible = (instants < rest.min() - 2 * step) | (instants > rest.max() + 2 * step)
    if units is None and displaced.any():
        impossible |= np.isin(instants, rest)
    return np.asarray(strays | (displaced & impossible))


def _out_of_place(times: Array, step: float) -> Array:
    """In a series that is otherwise in order: the rows whose neighbours leave room for a time that they do not have."""
    found, signs = np.zeros(len(times), bool), np.sign(np.diff(times))
    direction = np.sign(signs.sum())
    if len(times) >= _FEWEST_TIMES and (signs == -direction).sum() <= np.ceil(_RARE * len(times)) + 1:
        before, own, after = (direction * part for part in (times[:-2], times[1:-1], times[2:]))
        found[1:-1] = (after - before > 1.5 * step) & ((own < before - step) | (own > after + step))
    return found
