"""What a solver is given and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.data.cube import Cube
from rankmend.data.problems import Completion, Problem, Sensing
from rankmend.estimates.cp import CP
from rankmend.estimates.factors import Factors
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.uncertainty import Uncertainty
from rankmend.losses import Loss
from rankmend.lowrank.groups.finding import Groups
from rankmend.lowrank.monitor import Monitor


@dataclass(frozen=True)
class Fit:
    """A solver's answer, in the data's unit."""

    factors: Factors
    loss: Loss
    # The noise scale of a cell is noise_scale times its row's and its column's entry in `line_noise`.
    noise_scale: float
    line_noise: tuple[Array, Array] | None = None
    # Posterior standard deviations of the factors and offsets, in the shapes of `factors`.
    deviations: Factors | None = None
    # A constant in every measurement, apart from the matrix. Sensing only.
    intercept: float = 0.0
    # What the solver decided for itself, for the user to read.
    choices: dict[str, Any] = field(default_factory=dict)
    # What the user should know of how the fit went.
    notices: tuple[Notice, ...] = ()
    # The fit as it stood before it saw the held-out values.
    blind: "Fit | None" = None
    # Sensing only. Shape (count,): each value's noise scale over `noise_scale`, if they differ.
    value_noise: Array | None = None
    # Completion only: the groups of lines that few values link, if the solver looked for them and found any.
    groups: Groups | None = None
    # For the rows and for the columns: whether they have offsets, and whether neighbouring ones are alike.
    offsets: tuple[bool, bool] = (False, False)
    ordered: tuple[bool, bool] = (False, False)
    # The side whose lines may each have a unit of their own.
    units_side: int = 1
    # Whether the choice of a line's cells informed its prior, and whether the second-order solver took over.
    uses_pattern: bool = False
    is_second_order: bool = False
    # Of a cube: the CP decomposition, of which `factors` is the unfolding. It has a row for every slice.
    decomposition: CP | None = None

    def estimate(self, problem: Problem, held_scale: float | None = None) -> LowRank:
        """For sensing, `held_scale` is the scale of held-out residuals, and cells have no noise of their own."""
        degrees = max(problem.count - problem.unknowns(self.factors.rank), 1)
        row_noise, col_noise = self.line_noise or (np.ones(problem.shape[0]), np.ones(problem.shape[1]))
        if isinstance(problem, Completion):
            noise = self.noise_scale
            exposure = [counts / other for counts, other in zip(problem.counts, problem.shape[::-1], strict=True)]
        else:
            gain = problem.gain * (problem.sample.usual_share if isinstance(problem, Sensing) else 1)
            noise, exposure = 0.0, [np.full(lines, gain) for lines in problem.shape]
        scale = held_scale or self.noise_scale * np.sqrt(problem.count / degrees)
        deviations = self.deviations or approximate_deviations(self.factors, exposure, scale)
        uncertainty = Uncertainty(noise, row_noise, col_noise, deviations, np.zeros(0), degrees)
        return LowRank(self.factors, uncertainty, problem.known, self.loss)


def approximate_deviations(factors: Factors, exposure: list[Array], scale: float) -> Factors:
    """For a solver with no posterior: each factor as a regression on the other, no wider than the factor itself."""
    parts = []
    for own, other, seen in ((factors.left, factors.right, exposure[0]), (factors.right, factors.left, exposure[1])):
        sizes, reach = np.sqrt(np.mean(own**2, axis=0)), np.sqrt(np.sum(other**2, axis=0))
        signal = np.minimum(sizes * reach / max(scale, 1e-300), 1e100)
        parts.append(sizes / np.sqrt(1 + seen[:, None] * signal**2))
    return Factors.plain(*parts)


@dataclass(frozen=True)
class FitPlan:
    """A spec with every default filled in. None means "choose it"."""

    rank: int | None
    loss: Loss | None
    fixed_width: bool
    ridge: float | None
    offsets: bool | None
    options: Any
    seed: int
    monitor: Monitor
    # Sorted positions of the values to hold out at first.
    held: Array
    start: Factors | None = None
    # The bounds to which the answer will be clipped.
    limits: tuple[float, float] = (-np.inf, np.inf)
    # Whether the held-out values lie in runs, as a time series' do.
    held_in_runs: bool = False
    # The most components to choose, where `rank` is None.
    most_rank: int | None = None
    # The tolerance of a fit that need only be rough, for any further fits like it.
    rough_tolerance: float | None = None
    # Whether to look for weakly linked groups of lines, and join them.
    joins_groups: bool = True
    # The most products with its Hessian that the second-order solver may take.
    most_products: float = np.inf
    # Given a completion's `StandardCells`, returns them where they are to stay during the fit.
    place: Callable[[Any], Any] = lambda cells: cells
    # The array to decompose, if the matrix is its unfolding.
    cube: Cube | None = None

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1])


def supported_rank(shape: Sequence[int], count: int) -> int:
    """The largest rank whose unknowns, rank · (m + n − rank), do not outnumber the values; at least 1."""
    half = sum(shape) / 2
    return max(min(int(half - np.sqrt(max(half**2 - count, 0)) + 1e-9), *shape), 1)
