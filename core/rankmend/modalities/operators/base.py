"""What flows and films share. Each has one candidate, which is validated on held-out measurements."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common.arrays import Array, root_mean_square
from rankmend.data.problems import Separable
from rankmend.faults.outliers import Outliers
from rankmend.lowrank.fitting import LowRankFit
from rankmend.modalities.base import Imputation, Modality
from rankmend.modalities.operators.estimate import Solution
from rankmend.validation.ensemble import Ensemble
from rankmend.validation.folds import FEWEST_HELD, NO_FOLD, any_fold
from rankmend.validation.table import Context, Design, OutOfFold

# Rounds before the held-out values are read, and after. Either stage ends once a round changes the fit by that share.
BLIND_ROUNDS, FINAL_ROUNDS, _SETTLED = 7, 3, 2e-3
_FIRST_RANK = 10
# A low-rank fit whose held-out errors are this share of the values leaves nothing to gain.
_EXACT = 1e-6
# The share of a column's values that is held out, if nearly all of it is gaps. One with fewer values can spare none.
_HELD_SHARE, FEWEST_IN_COLUMN = 0.1, 3


class ThroughOperators(Modality):
    part, iterations = Solution, 18
    # The axis of time.
    axis = 0

    @cached_property
    def problem(self) -> Separable:
        assert isinstance(self.data.problem, Separable)
        return self.data.problem

    def obstacle(self) -> str | None:
        return "The spec gives a `ridge` or `offsets`." if self.plan.ridge is not None or self.plan.offsets else None

    @cached_property
    def like_gaps(self) -> Array:
        """Sorted positions in the shapes of the gaps, or none if there would be too few.

        Columns that are always measured together, as a line of k-space is, are held out together. A column is held out
        as often as it has gaps: one with none, such as a link's load, says nothing of the error in what was not
        measured.
        """
        own, generator = self.problem.table, np.random.default_rng([self.plan.seed, 0])
        table = replace(own, by_row=own.by_col) if self.axis else own
        rows, cols, counts = table.by_row.owners(), table.by_row.crossings, table.counts[1]
        # Whole numbers, so that equal sets of rows have equal sums.
        marks = generator.integers(2**30, size=table.shape[0]).astype(float)
        groups = np.unique(np.bincount(cols, marks[rows], table.shape[1]), return_inverse=True)[1]
        units, which = np.unique(rows.astype(np.int64) * table.shape[1] + groups[cols], return_inverse=True)
        chances = _HELD_SHARE * (1 - counts / table.shape[0]) * (counts >= FEWEST_IN_COLUMN)
        held = np.flatnonzero(generator.random(len(units))[which] < chances[cols])
        return NO_FOLD if len(held) < FEWEST_HELD else np.sort(own.column_order[held]) if self.axis else held

    def fold(self) -> Array:
        return self.like_gaps if len(self.like_gaps) else any_fold(self.problem, self.plan.seed)

    def first_rank(self) -> int:
        return _FIRST_RANK * (1 + self.problem.is_complex)

    def is_promising(self, low_rank: LowRankFit) -> bool:
        truth = self.problem.values[low_rank.fold]
        residuals = truth - low_rank.blind.measured(self.problem, low_rank.fold)
        return root_mean_square(residuals) > _EXACT * root_mean_square(truth)

    def validate(self, low_rank: LowRankFit) -> OutOfFold | None:
        fold, self.low_rank = low_rank.fold, low_rank
        if not hasattr(self, "predictions"):
            self.start(fold)
            self.run(BLIND_ROUNDS, "local holdout")
            self.predictions = self.fitted()[fold]
        ones, steps = np.ones(len(fold)), np.arange(len(fold))
        context, truth = Context.plain(0 * steps, ones), self.problem.values[fold]
        return OutOfFold(Design((self.kind,)), fold, truth, self.predictions[None], context, steps, ones)

    def errors(self, ensemble: Ensemble) -> Array:
        return np.asarray(np.abs(ensemble.errors))

    def run(self, most: int, phase: str) -> None:
        """At least one round runs, so that there is a fit to return."""
        monitor = self.plan.monitor
        monitor.unit = 1.0
        for _ in range(most):
            change, sizes = self.advance(), np.minimum(np.abs(self.problem.values - self.fitted()), 1e150)
            monitor.record(phase, np.mean(sizes**2) / 2, change, np.median(sizes), lambda: self.low_rank.fit.factors)
            if change < _SETTLED or monitor.exhausted():
                return

    def concluded(
        self, solution: Solution, scores: Array, threshold: float, noise: float, **choices: Any
    ) -> Imputation:
        """`scores`, shape (count,), are each value's distance from what the others imply, or 0 if it is no spike."""
        worst = np.argsort(-scores)[: np.count_nonzero(scores)]
        numbers = self.problem.values[worst], self.fitted()[worst], scores[worst]
        outliers = Outliers(self.problem.used[worst], worst[:0], *numbers, threshold, noise)
        return Imputation(self.low_rank.estimate, solution, outliers, choices=choices)

    @abstractmethod
    def start(self, fold: Array) -> None:
        """Set the candidate up without the values at these positions."""

    @abstractmethod
    def advance(self) -> float:
        """One round. Returns the share by which the fit changed."""

    @abstractmethod
    def fitted(self) -> Array:
        """What the candidate gives for the problem's values."""
