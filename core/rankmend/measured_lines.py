"""Empty rows and columns never enter a fit: it runs on the others, and the answer is put back among all."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmend.assessment.columns import MOST_COLUMNS
from rankmend.assessment.outliers import Outliers
from rankmend.common.arrays import Array
from rankmend.data.problems import Completion, Problem
from rankmend.estimates.factors import Factors
from rankmend.estimates.low_rank import LowRank
from rankmend.lowrank.fit import Fit
from rankmend.lowrank.monitor import Callback, Trace

# Up to this many empty lines get rows of factors, as in the first stored format. More stay implicit, to cost nothing.
_MOST_SPELLED_OUT = 1_000_000


@dataclass(frozen=True)
class MeasuredLines:
    whole: Problem

    @cached_property
    def problem(self) -> Problem:
        """The lines with values. Each value keeps its position."""
        return self.whole.without_empty_lines() if isinstance(self.whole, Completion) else self.whole

    @property
    def _empty_count(self) -> int:
        return sum(self.whole.shape) - sum(self.problem.shape)

    @property
    def indicators(self) -> tuple[tuple[int, ...], ...]:
        """For each column of text, the columns of `problem` that stand for its words."""
        known, places = self.whole.known[1], np.cumsum(self.whole.known[1]) - 1
        groups = self.whole.traits.indicators if isinstance(self.whole, Completion) else ()
        return tuple(filter(None, (tuple(int(places[col]) for col in group if known[col]) for group in groups)))

    def name(self, side: int, line: int) -> str:
        """How a message calls a row (side 0) or a column (side 1) of `problem`."""
        position = int(np.flatnonzero(self.whole.known[side])[line])
        labels = (self.whole.row_labels, self.whole.col_labels)[side]
        return repr(labels[position]) if labels else str(position)

    def narrow(self, start: Factors | None) -> Factors | None:
        return start and self._narrowed(start)

    def _narrowed(self, factors: Factors) -> Factors:
        return factors if factors.shape == self.problem.shape else factors.select(*self.whole.known)

    def widen(self, estimate: LowRank, fit: Fit) -> LowRank:
        rows, cols = (side in fit.choices.get("ordered", []) for side in ("rows", "columns"))
        estimate = replace(estimate, known=self.whole.known)
        return estimate.expanded((rows, cols)) if self._empty_count <= _MOST_SPELLED_OUT else estimate

    def widen_outliers(self, outliers: Outliers) -> Outliers:
        if not self._empty_count:
            return outliers
        rows, cols = map(np.flatnonzero, self.whole.known)
        return replace(outliers, rows=rows[outliers.rows], cols=cols[outliers.cols])

    def excuse_words(self, outliers: Outliers) -> Outliers:
        """Of the whole problem's outliers, those outside the columns that stand for words."""
        if not isinstance(self.whole, Completion) or not self.whole.traits.indicators:
            return outliers
        kept = ~np.isin(outliers.cols, np.concatenate(self.whole.traits.indicators))
        arrays = outliers.rows, outliers.cols, outliers.observed, outliers.fitted, outliers.scores
        rows, cols, observed, fitted, scores = (each[kept] for each in arrays)
        return replace(outliers, rows=rows, cols=cols, observed=observed, fitted=fitted, scores=scores)

    def widen_columns(self, figures: Array | None) -> Array | None:
        """Figures for each column, with NaN for the empty ones. None if there are too many columns to list."""
        if figures is None or self.whole.shape[1] > MOST_COLUMNS:
            return None
        whole = np.full((self.whole.shape[1], figures.shape[1]), np.nan)
        whole[self.whole.known[1]] = figures
        return whole

    def widen_callback(self, callback: Callback | None) -> Callback | None:
        """The factors so far get rows of zeros for the empty lines."""
        if callback is None or not self._empty_count:
            return callback

        def widened(trace: Trace, factors: Callable[[], Factors]) -> None:
            callback(trace, lambda: self._narrowed(factors()).scattered(self.whole.known))

        return widened
