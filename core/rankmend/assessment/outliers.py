"""Which observed values the fit cannot explain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from rankmend.arrays import Array, cell_keys, median, thin, typical_size
from rankmend.kernels import threads
from rankmend.model.low_rank import LowRank
from rankmend.problems import Completion, Problem
from rankmend.solvers.fit import Fit

# The chance that normal noise gets any value at all flagged.
FALSE_ALARM = 0.05
_LEAST_THRESHOLD = 4.0
# The median is as steady as a standard deviation from this share of the values.
_MEDIAN_EFFICIENCY = 0.37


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

    @cached_property
    def _sorted_keys(self) -> Array:
        """They end in one that is no cell's, so that there is always one to compare with."""
        return np.append(np.sort(cell_keys(self.rows, self.cols)), -1)


def outlier_threshold(count: int, unknowns: int) -> float:
    """Bonferroni's bound on Student's t, for so many values."""
    degrees = max(_MEDIAN_EFFICIENCY * (count - unknowns), 4)
    return max(-float(scipy.special.stdtrit(degrees, FALSE_ALARM / 2 / count)), _LEAST_THRESHOLD)


def find_outliers(problem: Problem, estimate: LowRank, fit: Fit, precision: float) -> Outliers:
    """Flag scores past the threshold. `precision` is the relative error that the solver may have left."""
    threshold = outlier_threshold(problem.count, problem.unknowns(estimate.rank))
    fitted = estimate.measured(problem)
    fitted += fit.intercept
    sample = thin(problem.values)
    # A quantile fit is meant to sit off centre.
    centre = 0.0 if fit.loss.symmetric else median(sample - thin(fitted))
    # On exact data the residuals are rounding, and none of it is an outlier.
    rounding = max(1e-12 * abs(median(sample)), 1e-300)
    scale = max(fit.noise_scale, max(1e-6, min(3 * precision, 0.01)) * typical_size(sample - median(sample)), rounding)

    def flag(cells: slice, line_scales: Array | float) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            scores = np.abs(problem.values[cells] - fitted[cells] - centre) / (scale * line_scales)
            if problem.root_weights is not None:
                scores *= problem.root_weights[cells]
        flagged = np.flatnonzero(scores > threshold)
        return flagged + cells.start, np.minimum(scores[flagged], 1e300)

    if isinstance(problem, Completion):
        lines = problem.by_row

        def flag_rows(piece: tuple[int, int]) -> tuple[Array, Array]:
            cells = slice(*lines.starts[list(piece)])
            if fit.line_noise is None:
                return flag(cells, 1.0)
            row_scales = np.repeat(fit.line_noise[0][slice(*piece)], lines.counts[slice(*piece)])
            return flag(cells, row_scales * fit.line_noise[1].take(lines.crossings[cells]))

        positions, scores = map(np.concatenate, zip(*threads.run_all(flag_rows, lines.pieces), strict=True))
        rows, cols = problem.cells(positions)
    else:
        positions, scores = flag(slice(0, problem.count), 1.0 if fit.value_noise is None else fit.value_noise)
        rows, cols = getattr(problem, "used", np.arange(problem.count))[positions], positions[:0]
    order = np.argsort(-scores)
    positions = positions[order]
    cols = cols[order] if len(cols) else cols
    return Outliers(rows[order], cols, problem.values[positions], fitted[positions], scores[order], threshold, scale)
