"""Outliers: values whose distance from a prediction, in predictive scales, passes Bonferroni's bound."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.special

from rankmend.common.arrays import Array, cell_keys
from rankmend.data.problems import Completion

# The chance that normal noise gets any value at all flagged.
FALSE_ALARM = 0.05
_LEAST_THRESHOLD = 4.0
# The median is as steady as a standard deviation from this share of the values.
_MEDIAN_EFFICIENCY = 0.37
_ARRAYS = "rows", "cols", "observed", "fitted", "scores"


@dataclass(frozen=True)
class Outliers:
    """Worst first; arrays of shape (count,). For sensing, `rows` is the measurement's index and `cols` is empty."""

    rows: Array
    cols: Array
    observed: Array
    fitted: Array
    # The residual's size, in noise scales of that cell.
    scores: Array
    threshold: float
    # The noise scale of a typical cell.
    scale: float

    def __len__(self) -> int:
        return len(self.rows)

    def holds(self, rows: Array, cols: Array) -> Array:
        """Whether each of a completion's cells (rows[k], cols[k]) is an outlier."""
        keys = cell_keys(rows, cols)
        return np.asarray(self._sorted_keys[np.searchsorted(self._sorted_keys[:-1], keys)] == keys)

    def where(self, kept: Array) -> "Outliers":
        """Those of a completion that are `kept`, worst first."""
        order = np.flatnonzero(kept)[np.argsort(-self.scores[kept], kind="stable")]
        return replace(self, **{name: getattr(self, name)[order] for name in _ARRAYS})

    def joined(self, other: "Outliers") -> "Outliers":
        arrays: dict[str, Any] = {name: np.append(getattr(self, name), getattr(other, name)) for name in _ARRAYS}
        return replace(self, **arrays).where(np.ones(len(self) + len(other), bool))

    def among(self, known: tuple[Array, Array]) -> "Outliers":
        """From the lines that are `known` to all."""
        if known[0].all() and known[1].all():
            return self
        return replace(self, rows=np.flatnonzero(known[0])[self.rows], cols=np.flatnonzero(known[1])[self.cols])

    @classmethod
    def at(
        cls, problem: Completion, positions: Array, fitted: Array, scores: Array, threshold: float, scale: float
    ) -> "Outliers":
        found = cls(*problem.cells(positions), problem.values[positions], fitted, scores, threshold, scale)
        return found.where(np.ones(len(positions), bool))

    @cached_property
    def _sorted_keys(self) -> Array:
        """They end in one that is no cell's, so that there is always one to compare with."""
        return np.append(np.sort(cell_keys(self.rows, self.cols)), -1)


def outlier_threshold(count: int, unknowns: int = 0) -> float:
    """Bonferroni's bound on Student's t, for so many values."""
    degrees = max(_MEDIAN_EFFICIENCY * (count - unknowns), 4)
    return max(-float(scipy.special.stdtrit(degrees, FALSE_ALARM / 2 / count)), _LEAST_THRESHOLD)
