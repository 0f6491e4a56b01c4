"""Implicit feedback (Koren, 2008): which cells a row has says something of that row, for rows that are folded in."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.common.keys import Arrays, Header, keyed, restored, stored
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.blocks import ROWS
from rankmend.estimates.factors import Factors
from rankmend.estimates.fold_in import fold_in
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.part import Part
from rankmend.lowrank.bayes.pattern import Pattern

# A few choices say little: with this many, the feedback counts for half.
_HALFWAY = 10
_KEYS = keyed("tastes.", "loadings", "expected")


@dataclass(frozen=True)
class ImplicitFeedback(Part):
    """A row with values in the columns J should have the factors and offset Σ_J loadings_j / √|J| plus a constant."""

    kind = "ratings"

    # Shape (columns with values, rank + 1).
    loadings: Array
    # Shape (rows with values, rank + 1): that sum for the fit's own rows.
    expected: Array

    @classmethod
    def of(cls, problem: Problem, factors: Factors, seed: int) -> "ImplicitFeedback":
        """Both are of the lines that have values."""
        assert isinstance(problem, Completion)
        pattern, unknowns = (
            Pattern(problem.block_set(), problem.counts, hide=False),
            [factors.left, factors.row_offsets],
        )
        directions = pattern.directions(ROWS, np.random.default_rng(seed))
        loadings = pattern.loadings(ROWS, directions, np.column_stack(unknowns))
        return cls(loadings, pattern.sums(ROWS, loadings))

    def store(self) -> tuple[Header, Arrays]:
        return {}, stored(_KEYS, self)

    @classmethod
    def restore(cls, header: Header, arrays: Arrays) -> "ImplicitFeedback":
        return cls(**restored(_KEYS, arrays))

    def added_to(self, low_rank: LowRank) -> "Ratings":
        return Ratings(low_rank.factors, low_rank.uncertainty, low_rank.known, low_rank.loss, self)


@dataclass(frozen=True)
class Ratings(LowRank):
    """The factors already hold what the pattern says of the fit's own rows, so only fold-in differs."""

    feedback: ImplicitFeedback

    def fold_in_rows(self, rows: Array) -> Array:
        counts = np.count_nonzero(~np.isnan(rows[:, self.known[1]]), axis=1, keepdims=True)
        share = counts / (counts + _HALFWAY)
        return np.asarray(share * self._fold_in_with_feedback(rows) + (1 - share) * super().fold_in_rows(rows))

    def _fold_in_with_feedback(self, rows: Array) -> Array:
        """What the feedback leaves of a new row is fitted under the prior of what it leaves of the old ones."""
        factors, uncertainty = self._lines(np.flatnonzero(self._stored_known[0]), self._span(1, slice(None)))
        old, seen = self.feedback.expected, ~np.isnan(rows[:, self.known[1]])
        counts = seen.sum(axis=1, keepdims=True)
        new = np.where(counts, seen @ self.feedback.loadings / np.sqrt(np.maximum(counts, 1)), old.mean(axis=0))
        expected = new[:, :-1] @ factors.right.T + new[:, -1:]
        rest = replace(factors, left=factors.left - old[:, :-1], row_offsets=factors.row_offsets - old[:, -1])
        rows = np.where(self.known[1], rows - expected, np.nan)
        return np.asarray(expected + fold_in(rest, uncertainty, self.loss, np.ones(len(old), bool), rows))
