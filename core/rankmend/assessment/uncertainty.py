"""How far a fitted cell may be from a new value of that cell."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from rankmend.arrays import Array, root_mean_square
from rankmend.model.factors import Factors
from rankmend.problems import Completion, Problem
from rankmend.solvers.fit import Fit


@dataclass(frozen=True)
class Uncertainty:
    """The noise in cell (i, j) has the scale noise_scale · row_noise[i] · col_noise[j]."""

    noise_scale: float
    row_noise: Array
    col_noise: Array
    deviations: Factors
    # Sorted held-out residuals over their spreads. Without them, intervals use Student's t with `degrees`.
    scores: Array
    degrees: float

    @classmethod
    def of(cls, problem: Problem, fit: Fit, held_scale: float | None = None) -> "Uncertainty":
        """For sensing, `held_scale` is the scale of held-out residuals, and cells have no noise of their own."""
        degrees = max(problem.count - problem.unknowns(fit.factors.rank), 1)
        row_noise, col_noise = fit.line_noise or (np.ones(problem.shape[0]), np.ones(problem.shape[1]))
        if isinstance(problem, Completion):
            noise = fit.noise_scale
            exposure = [counts / other for counts, other in zip(problem.counts, problem.shape[::-1], strict=True)]
        else:
            noise, exposure = 0.0, [np.full(lines, problem.gain) for lines in problem.shape]
        scale = held_scale or fit.noise_scale * np.sqrt(problem.count / degrees)
        deviations = fit.deviations or _approximate_deviations(fit.factors, exposure, scale)
        return cls(noise, row_noise, col_noise, deviations, np.zeros(0), degrees)

    def spreads(self, factors: Factors, rows: Array, cols: Array) -> Array:
        """The noise and the fit's own error together, so a line with little data gets a wide spread."""
        unit = max(self.noise_scale, root_mean_square(self.deviations.left) ** 2, 1e-300)
        left, right, left_doubt, right_doubt = (
            np.square(part[lines] / np.sqrt(unit))
            for each in (factors, self.deviations)
            for part, lines in ((each.left, rows), (each.right, cols))
        )
        variances = np.einsum("ij,ij->i", left_doubt, right + right_doubt) + np.einsum("ij,ij->i", left, right_doubt)
        variances += (self.deviations.row_offsets[rows] / unit) ** 2 + (self.deviations.col_offsets[cols] / unit) ** 2
        variances += (self.noise_scale / unit * self.row_noise[rows] * self.col_noise[cols]) ** 2
        return unit * np.sqrt(np.maximum(variances, 1e-30))

    def multipliers(self, coverage: float) -> tuple[float, float]:
        """The interval's ends in spreads: split conformal quantiles, with equal shares left out on each side."""
        tail, count = (1 - coverage) / 2, len(self.scores)
        if not count:
            reach = -float(scipy.special.stdtrit(self.degrees, tail))
            return -reach, reach
        outside = int(tail * (count + 1))
        if outside:
            return float(self.scores[outside - 1]), float(self.scores[-outside])
        # Past what the held-out values resolve, stretch their extremes as a heavy tail would.
        stretch = float(scipy.special.stdtrit(4, tail) / scipy.special.stdtrit(4, 1 / (count + 1)))
        centre = float(self.scores[count // 2])
        return centre + stretch * (self.scores[0] - centre), centre + stretch * (self.scores[-1] - centre)


def _approximate_deviations(factors: Factors, exposure: list[Array], scale: float) -> Factors:
    """For a solver with no posterior: each factor as a regression on the other, no wider than the factor itself."""
    parts = []
    for own, other, seen in ((factors.left, factors.right, exposure[0]), (factors.right, factors.left, exposure[1])):
        sizes, reach = np.sqrt(np.mean(own**2, axis=0)), np.sqrt(np.sum(other**2, axis=0))
        signal = np.minimum(sizes * reach / max(scale, 1e-300), 1e100)
        parts.append(sizes / np.sqrt(1 + seen[:, None] * signal**2))
    return Factors.plain(*parts)
