"""Flows: series in time that are seen through one operator, as a network's traffic is through its links' loads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import scipy.sparse

from rankmend.common import limits
from rankmend.common.arrays import Array, typical_size
from rankmend.data.problems import Separable
from rankmend.data.problems.maps import Explicit, Identity
from rankmend.estimates import algebra
from rankmend.lowrank.fitting import LowRankFit
from rankmend.lowrank.warnings import no_structure
from rankmend.modalities.base import Imputation
from rankmend.modalities.operators.base import FINAL_ROUNDS, ThroughOperators
from rankmend.modalities.operators.estimate import Solution
from rankmend.modalities.operators.flows import BLOCK_NUMBERS, SPIKE, Stretches
from rankmend.validation.calibration import conformal_scores
from rankmend.validation.ensemble import Ensemble
from rankmend.validation.folds import FEWEST_HELD

_FEWEST_STEPS, _MOST_COLUMNS = 16, 4000
# An operator this small is quicker dense.
_DENSE_ENTRIES = 100_000
# Rows are ordered if a column's next value is this much nearer than any of its values is.
_NEARER = 0.85
# The draws behind the scales, and the steps over which their squared errors are averaged.
_DRAWS, _SMOOTHING = 6, 7
# A cell whose drawn errors are below this share of its neighbours' in time was itself measured.
_PINNED = 0.02
# A series may be negative if more than this share of the cells is so by more than that many scales.
_NEGATIVE_SHARE, _SURELY = 0.002, 3.0
# Values are clipped at this many typical sizes, so that their variances can be multiplied.
_FAR = 1e30


@dataclass(frozen=True)
class Series:
    """The observations with time down the rows, whichever way they lie."""

    problem: Separable
    axis: int
    operator: Explicit
    # The step of each of X's lines, and the cell of each value.
    steps: Array
    cells: tuple[Array, Array]

    @classmethod
    def of(cls, problem: Separable) -> "Series | None":
        """None unless one side has an operator, and the other shows an order."""
        axis, table = int(isinstance(problem.maps[1], Identity)), problem.table
        operator, timeline = problem.maps[1 - axis], table.description.timeline
        if problem.is_complex or not isinstance(problem.maps[axis], Identity) or not isinstance(operator, Explicit):
            return None
        steps = np.arange(table.shape[axis])
        if timeline and timeline.axis == axis:
            # Lines with the same time follow each other.
            order = np.argsort(timeline.steps, kind="stable")
            steps[order] = np.cumsum(np.maximum(np.diff(timeline.steps[order], prepend=-1), 1)) - 1
        lines = table.cells(np.arange(table.count))
        series = cls(problem, axis, operator, steps, (steps[lines[axis]], lines[1 - axis]))
        small = series.length * max(operator.shape) <= limits.DENSE_CELLS and operator.shape[0] <= _MOST_COLUMNS
        small &= 2 * _FEWEST_STEPS * int(table.counts[axis].max()) ** 2 <= BLOCK_NUMBERS
        distinct = len(np.unique(problem.used)) == problem.count
        return series if small and distinct and len(steps) >= _FEWEST_STEPS and series._shows_order() else None

    @property
    def length(self) -> int:
        return int(self.steps.max()) + 1

    def _shows_order(self) -> bool:
        (steps, cols), values = self.cells, self.problem.values
        sizes, shuffled = [], np.random.default_rng(0).permutation(self.length)[steps]
        for order in (np.lexsort((steps, cols)), np.lexsort((shuffled, cols))):
            # Of ranks, so that neither spikes nor the largest columns decide.
            ranks = np.argsort(np.lexsort((values, cols)))[order]
            sizes.append(np.abs(np.diff(ranks))[np.diff(cols[order]) == 0].sum())
        return bool(sizes[0] < _NEARER * sizes[1])

    def table(self, values: Array) -> Array:
        table = np.zeros((self.length, self.operator.shape[0]))
        table[self.cells] = values
        return table


class Flows(ThroughOperators):
    kind, noun = "flows", "flows over time"

    def applies(self) -> bool:
        if (
            not isinstance(self.data.problem, Separable)
            or not self.data.ordered
            or not (found := Series.of(self.problem))
        ):
            return False
        self.series, self.axis = found, found.axis
        return True

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"time": ("rows", "columns")[self.axis]}

    def patterns(self) -> Array:
        """Courses in time that the flows may share, shape (steps, count)."""
        return np.zeros((self.series.length, 0))

    def start(self, fold: Array) -> None:
        problem, series = self.problem, self.series
        self.unit, self.size = typical_size(problem.values) or 1.0, float(np.sqrt(series.operator.energies.max()))
        matrix = series.operator.matrix / self.size
        if scipy.sparse.issparse(matrix) and np.prod(matrix.shape) <= _DENSE_ENTRIES:
            matrix = matrix.toarray()
        self.weights, self.shared = series.table(problem.weigh(problem.weigh(np.ones(problem.count)))), self.patterns()
        blind, values = self.weights.copy(), series.table(np.clip(problem.values / self.unit, -_FAR, _FAR))
        blind[series.cells[0][fold], series.cells[1][fold]] = 0
        self.flows = Stretches(values, blind, Explicit(matrix), self.shared, self.plan.seed, self.robust)

    def advance(self) -> float:
        return self.flows.advance(self.low_rank.attend)

    def fitted(self) -> Array:
        return np.asarray(self.flows.joined(lambda each: each.predicted())[self.series.cells] * self.unit)

    def impute(self, ensemble: Ensemble, low_rank: LowRankFit) -> Imputation:
        flows, series, fold, attend = self.flows, self.series, low_rank.fold, low_rank.attend
        blind_scales = _smoothed(flows.joined(lambda each: each.drawn_errors(2, attend)[1]), pinned=False)[series.cells]
        flows.admit(self.weights)
        self.run(FINAL_ROUNDS, "local")
        spikes = flows.joined(lambda each: np.where(each.excess > 0, each.scores, 0))[series.cells]
        scores = conformal_scores(
            *(each[spikes[fold] == 0] for each in (ensemble.errors / self.unit, blind_scales[fold]))
        )
        scales = _smoothed(flows.joined(lambda each: each.drawn_errors(_DRAWS, attend)[0]), pinned=True)
        matrix, signed = (
            flows.joined(lambda each: each.matrix),
            low_rank.spec.bounds or series.operator.matrix.min() < 0,
        )
        positive = not signed and not (self.problem.values[spikes == 0] < 0).any()
        positive &= bool(np.mean(matrix < -_SURELY * scales) <= _NEGATIVE_SHARE)
        tables = (
            each[series.steps] * (self.unit / self.size) for each in (matrix.clip(0) if positive else matrix, scales)
        )
        values, scales = (each.T if self.axis else each for each in tables)
        # Only held-out values that are like the gaps can stand for the cells that were not measured.
        scores = scores if len(self.like_gaps) and len(scores) >= FEWEST_HELD else scores[:0]
        noise = float(np.sqrt(np.median(flows.joined(lambda each: each.noise)[series.cells]))) * self.unit
        solution = Solution(values, scales, scores, True, positive, self.axis)
        return self.concluded(solution, spikes, SPIKE, noise, patterns=self.shared.shape[1])


class FlowsWithPatterns(Flows):
    """They also share the low-rank fit's patterns in time."""

    def is_promising(self, low_rank: LowRankFit) -> bool:
        fold, fit = low_rank.fold, low_rank.blind_fit
        residuals = self.problem.values[fold] - low_rank.blind.measured(self.problem, fold)
        has_structure = fit.factors.rank > 0 and not no_structure(self.problem, fit, fold, residuals)
        return has_structure and super().is_promising(low_rank)

    def patterns(self) -> Array:
        factors, steps = self.low_rank.blind_fit.factors, self.series.steps
        vectors = algebra.principal_axes(factors.left, factors.right)[2 * self.axis]
        known = np.flatnonzero(self.problem.known[self.axis])
        known = known[np.argsort(steps[known])]
        return np.column_stack(
            [np.interp(np.arange(self.series.length), steps[known], each[known]) for each in vectors.T]
        )


def _smoothed(squares: Array, pinned: bool) -> Array:
    """Predictive scales from the mean squares of a few draws."""
    around = scipy.ndimage.uniform_filter1d(squares, _SMOOTHING if pinned else 5 * _SMOOTHING, axis=0)
    around = np.maximum(around, 1e-12 * squares.mean(axis=0) + 1e-300)
    return np.asarray(np.sqrt(np.where(pinned & (squares < _PINNED * around), 2 * squares, around)))
