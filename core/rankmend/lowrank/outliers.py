"""The values that a low-rank fit cannot explain, by their residuals over the noise scale of their cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, median, thin, thin_positions, typical_size
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.lines import Lines
from rankmend.faults.outliers import Outliers, outlier_threshold
from rankmend.kernels import threads
from rankmend.lowrank.fit import Fit


def find_outliers(problem: Problem, fit: Fit, precision: float) -> Outliers:
    """Flag scores past the threshold. `precision` is the relative error that the solver may have left."""
    estimate = fit.estimate(problem)
    threshold = outlier_threshold(problem.count, problem.unknowns(estimate.rank))
    sample = thin(problem.values)
    # A quantile fit is meant to sit off centre.
    centre = 0.0
    if not fit.loss.symmetric:
        centre = median(sample - estimate.measured(problem, thin_positions(problem.count)) - fit.intercept)
    # On exact data the residuals are rounding, and none of it is an outlier.
    rounding = max(1e-12 * abs(median(sample)), 1e-300)
    scale = max(fit.noise_scale, max(1e-6, min(3 * precision, 0.01)) * typical_size(sample - median(sample)), rounding)
    rule = _Rule(centre, scale, threshold)
    if isinstance(problem, Completion):
        noise = fit.line_noise or (np.ones(problem.shape[0]), np.ones(problem.shape[1]))
        own, crossing = (
            (np.arange(len(factor), dtype=np.int32), factor, scales)
            for factor, scales in zip(estimate.factors.stacked(), noise, strict=True)
        )
        found = list(problem.over_rows(rule.flag_rows, own, crossing)[0])
    else:
        fitted = estimate.measured(problem) + fit.intercept
        scales = 1.0 if fit.value_noise is None else fit.value_noise
        flagged, scores = rule.flag(problem.values, fitted, scales, problem.root_weights)
        rows = getattr(problem, "used", np.arange(problem.count))[flagged]
        found = [rows, flagged[:0], problem.values[flagged], fitted[flagged], scores]
    order = np.argsort(-found[-1])
    # In place, one array at a time: a tenth of very many values is still many.
    for index, each in enumerate(found):
        found[index] = (each[order] if len(each) else each).astype(np.intp if index < 2 else np.float64, copy=False)
    rows, cols, observed, fitted, scores = found
    return Outliers(rows, cols, observed, fitted, scores, threshold, scale)


@dataclass(frozen=True)
class _Rule:
    centre: float
    scale: float
    threshold: float

    def flag(
        self, values: Array, fitted: Array, scales: Array | float, root_weights: Array | None
    ) -> tuple[Array, Array]:
        """The positions of the outliers among these values, and their scores."""
        with np.errstate(over="ignore"):
            scores = np.abs(values - fitted - self.centre) / (self.scale * scales)
            if root_weights is not None and len(root_weights):
                scores *= root_weights
        flagged = np.flatnonzero(scores > self.threshold)
        return flagged, np.minimum(scores[flagged], 1e300)

    def flag_rows(self, lines: Lines, own: Sequence[Array], shared: Sequence[Array]) -> tuple[list[Array], Array]:
        """The arrays of `Outliers` for a block. Each side comes as its lines' numbers, factors and noise scales."""
        (rows, left, row_scales), (cols, right, col_scales) = own, shared
        fitted = lines.products(left, right)

        def flag_piece(piece: tuple[int, int]) -> tuple[Array, ...]:
            block, theirs = lines.block(*piece), fitted[slice(*lines.starts[list(piece)])]
            scales = np.repeat(row_scales[slice(*piece)], block.counts) * col_scales.take(block.crossings)
            flagged, scores = self.flag(block.values, theirs, scales, block.root_weights)
            cells = rows[block.owners(flagged) + piece[0]], cols[block.crossings[flagged]]
            return *cells, block.values[flagged], theirs[flagged], scores

        return list(map(np.concatenate, zip(*threads.run_all(flag_piece, lines.pieces), strict=True))), np.zeros(0)
