"""Interval propagation: what each open cell can still be, given the relations and the intervals of its row's others."""

from collections.abc import Mapping, Sequence

import numpy as np

from rankmend.common.arrays import Array
from rankmend.rules.kinds import Relation
from rankmend.rules.variables import Table

# A chain of rules is followed so far at a time. A cycle could narrow an interval for ever.
_MOST_LINKS = 6
_TOLERANCE = 1e-9


class Intervals:
    """Arrays by name, of shape (rows,). An interval only ever narrows, so rules that conflict cannot drive it away.

    `slacks` say by how much each relation, by its text, may be off through rounding.
    """

    def __init__(self, relations: Sequence[Relation], slacks: Mapping[str, float], low: Table, high: Table) -> None:
        self.relations, self.slacks = relations, slacks
        self.low, self.high = ({name: each.copy() for name, each in end.items()} for end in (low, high))

    def fix(self, name: str, rows: Array, values: Array | float) -> None:
        for end in (self.low, self.high):
            np.copyto(end[name], values, where=rows)

    def propagate(self, changed: set[str]) -> None:
        for _ in range(_MOST_LINKS):
            touched = [rule for rule in self.relations if not changed.isdisjoint(rule.names)]
            changed = {name for rule in touched for name in self._narrow(rule)}

    def _narrow(self, rule: Relation) -> list[str]:
        """Returns the columns whose ends have moved."""
        rows = np.flatnonzero(np.any([self.low[name] < self.high[name] for name in rule.names], axis=0))
        least, most = rule.term_ranges(
            *({name: end[name][rows] for name in rule.names} for end in (self.low, self.high))
        )
        slack, moved = self.slacks[rule.text], []
        with np.errstate(invalid="ignore"):
            floors = rule.constant - slack - _sums_of_others(most) - (np.inf if rule.is_order else 0)
            ceilings = rule.constant + slack - _sums_of_others(least)
        # An end that is NaN comes from a blank, or from a product with zero, and says nothing.
        floors, ceilings = np.where(np.isnan(floors), -np.inf, floors), np.where(np.isnan(ceilings), np.inf, ceilings)
        for name, floor, ceiling in zip(rule.names, floors, ceilings, strict=True):
            implied = np.sort([rule.solve(name, floor), rule.solve(name, ceiling)], axis=0)
            old = np.array([self.low[name][rows], self.high[name][rows]])
            new = np.where((implied[0] < np.inf) & (implied[1] > -np.inf), np.clip(implied, *old), old)
            self.low[name][rows], self.high[name][rows] = new
            moved += [name] * (not np.allclose(old, new, _TOLERANCE, 0, equal_nan=True))
        return moved


def _sums_of_others(terms: Array) -> Array:
    """For each term, shape (terms, rows), the sum of the rest. Subtracting from the total would fail for infinities."""
    zeros = np.zeros_like(terms[:1])
    before, after = np.cumsum(terms[:-1], axis=0), np.cumsum(terms[:0:-1], axis=0)[::-1]
    return np.asarray(np.concatenate([zeros, before]) + np.concatenate([after, zeros]))
