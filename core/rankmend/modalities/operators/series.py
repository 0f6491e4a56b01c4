"""The local part of series in time that are seen through one operator, with its holdout and its spreads."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage
import scipy.sparse

from rankmend.assessment.holdout import FEWEST_HELD
from rankmend.common import limits
from rankmend.common.arrays import Array, typical_size
from rankmend.data.problems import Separable
from rankmend.data.problems.maps import Explicit, Identity
from rankmend.estimates import algebra
from rankmend.estimates.factors import Factors
from rankmend.modalities.operators.estimate import Solution
from rankmend.modalities.operators.flows import BLOCK_NUMBERS, SPIKE, Stretches
from rankmend.modalities.operators.local import BLIND_ROUNDS, FINAL_ROUNDS, Candidate, Local, Rounds

_FEWEST_STEPS, _MOST_COLUMNS = 16, 4000
# An operator this small is quicker dense.
_DENSE_ENTRIES = 100_000
# Rows are ordered if a column's next value is this much nearer than any of its values is.
_NEARER = 0.85
# The draws behind the spreads, and the steps over which their squared errors are averaged.
_DRAWS, _SMOOTHING = 6, 7
# A cell whose drawn errors are below this share of its neighbours' in time was itself measured.
_PINNED = 0.02
# A series may be negative if more than this share of the cells is so by more than that many spreads.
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
        small = series.length * max(operator.shape) <= limits.LOG_CELLS and operator.shape[0] <= _MOST_COLUMNS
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

    def _table(self, values: Array) -> Array:
        table = np.zeros((self.length, self.operator.shape[0]))
        table[self.cells] = values
        return table

    def patterns(self, factors: Factors) -> Array:
        """A low-rank fit's patterns in time, on the grid of steps."""
        vectors = algebra.principal_axes(factors.left, factors.right)[2 * self.axis]
        known = np.flatnonzero(self.problem.known[self.axis])
        known = known[np.argsort(self.steps[known])]
        return np.column_stack(
            [np.interp(np.arange(self.length), self.steps[known], each[known]) for each in vectors.T]
        )

    def attempt(
        self, held: Array, patterns: Array | None, rounds: Rounds, seed: int, like_gaps: bool, signed: bool
    ) -> Candidate:
        """`like_gaps` says whether the held-out errors may stand for those of the cells that were not measured.

        If `signed`, the matrix is never kept from being negative.
        """
        problem, unit = self.problem, typical_size(self.problem.values) or 1.0
        size = float(np.sqrt(self.operator.energies.max()))
        matrix = self.operator.matrix / size
        if scipy.sparse.issparse(matrix) and np.prod(matrix.shape) <= _DENSE_ENTRIES:
            matrix = matrix.toarray()
        operator, weights = Explicit(matrix), problem.weigh(problem.weigh(np.ones(problem.count)))
        blind, tested = self._table(weights), (self.cells[0][held], self.cells[1][held])
        blind[tested] = 0
        shared = np.zeros((self.length, 0)) if patterns is None else patterns
        flows = Stretches(
            self._table(np.clip(problem.values / unit, -_FAR, _FAR)), blind, operator, shared, seed, rounds.robust
        )

        def fitted() -> Array:
            return np.asarray(flows.joined(lambda each: each.predicted())[self.cells] * unit)

        def run(most: int, phase: str) -> None:
            rounds.run(lambda: flows.advance(rounds.attend), lambda: problem.values - fitted(), most, phase)

        run(BLIND_ROUNDS, "local holdout")
        predicted = fitted()[held]

        def finish() -> Local:
            errors = (problem.values[held] - predicted) / unit
            scores = (
                errors
                / _smoothed(flows.joined(lambda each: each.drawn_errors(2, rounds.attend)[1]), pinned=False)[tested]
            )
            flows.admit(self._table(weights))
            run(FINAL_ROUNDS, "local")
            spikes = flows.joined(lambda each: np.where(each.excess > 0, each.scores, 0))[self.cells]
            scores = np.sort(scores[spikes[held] == 0])
            spreads = _smoothed(flows.joined(lambda each: each.drawn_errors(_DRAWS, rounds.attend)[0]), pinned=True)
            matrix = flows.joined(lambda each: each.matrix)
            positive = not signed and operator.matrix.min() >= 0 and not (problem.values[spikes == 0] < 0).any()
            positive &= np.mean(matrix < -_SURELY * spreads) <= _NEGATIVE_SHARE
            values = np.maximum(matrix, 0) if positive else matrix
            values, spreads = (each[self.steps] * (unit / size) for each in (values, spreads))
            scores = scores if like_gaps and len(scores) >= FEWEST_HELD else scores[:0]
            solution = Solution(values, spreads, scores, True, bool(positive), self.axis)
            solution = replace(solution, values=values.T, spreads=spreads.T) if self.axis else solution
            choices = {"kind": "flows", "time": ("rows", "columns")[self.axis], "patterns": shared.shape[1]}
            noise = float(np.sqrt(np.median(flows.joined(lambda each: each.noise)[self.cells]))) * unit
            return Local(solution, fitted(), spikes, SPIKE, noise, choices)

        return Candidate(predicted, finish)


def _smoothed(squares: Array, pinned: bool) -> Array:
    """Spreads from the mean squares of a few draws."""
    around = scipy.ndimage.uniform_filter1d(squares, _SMOOTHING if pinned else 5 * _SMOOTHING, axis=0)
    around = np.maximum(around, 1e-12 * squares.mean(axis=0) + 1e-300)
    return np.asarray(np.sqrt(np.where(pinned & (squares < _PINNED * around), 2 * squares, around)))
