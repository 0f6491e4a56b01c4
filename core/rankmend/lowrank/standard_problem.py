"""A problem rescaled so that the values are of size 1 and the operator nearly keeps lengths.

The papers' step sizes and penalties assume both, and with them no default depends on the data's unit.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Operator, Problem
from rankmend.data.problems.operator import Matrix, Restriction
from rankmend.estimates.factors import Factors
from rankmend.losses import Loss
from rankmend.lowrank.units import FAR, common_units

# This ridge already leaves nothing of values clipped at `FAR`, and a larger one could overflow.
_LARGEST_RIDGE = 1e30


class StandardProblem(Operator):
    def __init__(self, problem: Problem, robust: bool, centred: bool = False) -> None:
        targets = problem.targets
        units = common_units(targets, (float(targets.min()), float(targets.max())), centred, robust)
        self.unit, self.centre = units.unit, units.centre
        self.shape, self.root_gain = problem.shape, float(np.sqrt(problem.gain))
        self.problem = problem
        self.set_rough(True)

    @cached_property
    def targets(self) -> Array:
        with np.errstate(over="ignore"):
            return np.clip(self.problem.weigh(self.problem.values - self.centre) / self.unit, -FAR, FAR)

    def release(self) -> None:
        """Drop what was derived from the values, for a solver that has put its cells elsewhere."""
        vars(self).pop("targets", None)
        for name in ("by_col", "column_order"):
            vars(self.problem).pop(name, None)

    def set_rough(self, rough: bool) -> bool:
        """Allow or forbid float32 sums. Returns whether that changes anything."""
        before, self.problem = self.problem, self.problem.with_rough(rough)
        return self.problem is not before

    @property
    def count(self) -> int:
        return self.problem.count

    @property
    def gain(self) -> float:
        return 1.0

    def unknowns(self, rank: int) -> int:
        return self.problem.unknowns(rank)

    def measure_each(self, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        return [values / self.root_gain for values in self.problem.measure_each(pairs)]

    def adjoint(self, values: Array) -> Matrix:
        return self.problem.adjoint(values / self.root_gain)

    def restrict(self, side: int, other: Array) -> Restriction:
        return self.problem.restrict(side, other / self.root_gain)

    def standard_ridge(self, ridge: float) -> float:
        return min(ridge / self.unit / self.root_gain, _LARGEST_RIDGE)

    def standard_loss(self, loss: Loss) -> Loss:
        return loss.with_width(loss.width / self.unit)

    def restore_loss(self, loss: Loss) -> Loss:
        return loss.with_width(loss.width * self.unit)

    def restore(self, factors: Factors) -> Factors:
        return _scaled(factors, self.unit / self.root_gain)

    def reduce(self, factors: Factors) -> Factors:
        return _scaled(factors, self.root_gain / self.unit)


def _scaled(factors: Factors, scale: float) -> Factors:
    root = np.sqrt(scale)
    left, right = (np.ascontiguousarray(part * root) for part in (factors.left, factors.right))
    return Factors(left, right, factors.row_offsets * scale, factors.col_offsets * scale)
