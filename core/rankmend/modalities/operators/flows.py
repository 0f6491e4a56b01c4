"""The local part of series seen through one operator: each step's values are C times that step's row of X.

    X = levels + patterns @ loadings + Σ_b wander_b,     observations = X Cᵀ + noise

Every series wanders on its own, as a sum of autoregressions from white to very slow, which the cosine transform makes
diagonal. Each term of each series has its own variance, and each column of observations its own noise. With S the
observations' covariance and K that of X, the estimate is K Cᵀ S⁻¹ y.

At the likelihood's maximum, a term's share of (Cᵀ S⁻¹ y)² is what data drawn from the model would give. So each round
also solves for such draws, and multiplies each variance by the ratio of the two. The draws' errors give the scales.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.maps import Explicit
from rankmend.modalities.operators import flow_start
from rankmend.modalities.operators.flow_system import FlowSystem

# The correlations from one step to the next.
_MEMORIES = (0.0, 0.6, 0.93, 0.995)
_DRAWS, _WHITE_SHARE = 2, 0.9
# A variance with fewer effective values than this hardly moves, and none moves by more than that factor in a round.
_INERTIA, _MOST_FACTOR = 0.5, 10.0
# The noise's variance at first, and at least, as shares of that of its column's signal.
_FIRST_NOISE, _LEAST_NOISE = 1e-2, 1e-6
# A value is a spike past this many deviations from what all the others imply.
SPIKE = 8.0
# A stretch has at most this many numbers in its rows' inverse covariances, and that many rows with values.
BLOCK_NUMBERS, _MOST_STEPS = 16_000_000, 2500


class Flows:
    """`values` and `weights` have the shape (steps, q), and 0 in the gaps. `patterns` has the shape (steps, count)."""

    def __init__(
        self,
        values: Array,
        weights: Array,
        operator: Explicit,
        patterns: Array,
        seed: int,
        excess: Array | None,
        usual: flow_start.Moments | None,
    ) -> None:
        """`excess` is what each suspected spike adds to its value's noise. With None, no value is ever one."""
        self.values, self.weights, self.operator, self.seed = values, weights, operator, seed
        steps = len(values)
        angles, memories = np.pi * np.arange(steps) / steps, np.array(_MEMORIES)[:, None]
        shapes = 1 / (1 + memories**2 - 2 * memories * np.cos(angles))
        self.shapes = shapes / shapes.mean(axis=1, keepdims=True)
        self.patterns = np.linalg.qr(np.column_stack([np.ones(steps), patterns]))[0][:, 1:]
        self.excess: Array = np.zeros(values.shape) if excess is None else excess
        self.threshold = np.inf if excess is None else SPIKE
        self.levels, variances, standard_errors = flow_start.moments(
            values, (weights > 0) & (self.excess == 0), operator, usual
        )
        self.wander = np.tile(variances / len(_MEMORIES), (len(_MEMORIES), 1))
        self.loadings = np.vstack([standard_errors, *[variances / len(_MEMORIES)] * self.patterns.shape[1]])
        self.noise = _FIRST_NOISE * self._signal(variances)
        self.matrix = np.tile(self.levels, (steps, 1))
        # For the data and for each draw: the coefficients of the modes in time, and S⁻¹ y.
        self.modes = np.zeros((1 + _DRAWS, steps + self.patterns.shape[1], len(variances)))
        self.solutions = np.zeros((1 + _DRAWS, *values.shape))
        # Each value's distance from what the others imply, in deviations.
        self.scores = np.zeros(values.shape)

    def predicted(self) -> Array:
        return self.operator.forward(self.matrix.T).T

    def admit(self, weights: Array) -> None:
        """Let in values that had no weight. Those far from the fit so far come in as suspects."""
        residuals, new = self.values - self.predicted(), (weights > 0) & (self.weights == 0)
        far = residuals**2 > self.threshold**2 * (self._signal(self.wander[:-1].sum(axis=0)) + self.noise)
        self.weights, self.excess = weights, np.where(new & far, flow_start.DISTRUST * residuals**2, self.excess)

    def _signal(self, variances: Array) -> Array:
        signal = np.asarray(self.operator.matrix**2 @ variances)
        return np.where(signal > 0, signal, signal.max())

    def _system(self) -> FlowSystem:
        spectrum, steps = self.shapes.T @ self.wander, len(self.values)
        # The more of the spectrum counts as white, the quicker the solve.
        white = _WHITE_SHARE * spectrum[-1]
        variances = np.vstack([spectrum - white, steps * self.loadings[1:]])
        variances[0] += steps * self.loadings[0]
        noise = self.noise / np.where(self.weights > 0, self.weights, 1) + self.excess
        return FlowSystem(self.operator, self.patterns, variances, white, noise, self.weights > 0)

    def _draw(self, system: FlowSystem, number: int) -> tuple[Array, Array]:
        """The same number has the same normal numbers in every round, so that its solve can start from the last."""
        return system.draw(np.random.default_rng([self.seed, 2, number]))

    def advance(self, attend: Callable[[], bool]) -> float:
        """One round. Returns the change as a share of the matrix's size."""
        system = self._system()
        tables = [self.values - system.measure(self.levels), *(self._draw(system, each)[1] for each in range(_DRAWS))]
        self.modes, matrices, self.solutions = system.solve(np.stack(tables), self.modes, attend)
        before, self.matrix = self.matrix, self.levels + matrices[0]
        excess = self._judge(system.blocks.diagonal, system.back(self.solutions))
        self._learn((self.modes / system.roots**2) ** 2, excess)
        return float(np.linalg.norm(self.matrix - before) / (np.linalg.norm(self.matrix) or 1))

    def _judge(self, diagonal: Array, pulls: Array) -> Array:
        """Score each value, and return the spikes' excess variances. `diagonal` is roughly that of S⁻¹."""
        seen, plain = self.weights > 0, (self.weights > 0) & (self.excess == 0)
        correction = np.sum(np.mean(self.solutions[1:] ** 2, axis=0) * plain, axis=0) + 1e-300
        correction /= np.sum(diagonal * plain, axis=0) + 1e-300
        # The variance of a value, and its residual, given all the others.
        variances = np.maximum(1 / np.where(seen, diagonal, 1) - self.excess, self.noise * 1e-3) / correction
        residuals = self.solutions[0] * (variances + self.excess)
        self.scores = np.abs(residuals) / np.sqrt(variances)
        # A spike disturbs the others in its row, and so does a real burst in one series, which is no spike.
        bursts = np.max(pulls[0] ** 2 / (np.mean(pulls[1:] ** 2, axis=(0, 1)) + 1e-300), axis=1, keepdims=True)
        worst = np.max(self.scores * plain, axis=1, keepdims=True)
        new = plain & (self.scores == worst) & (worst**2 > 1.1 * bursts)
        return np.where(
            (new | (self.excess > 0)) & (self.scores > self.threshold), flow_start.DISTRUST * residuals**2, 0
        )

    def _learn(self, squares: Array, excess: Array) -> None:
        """`squares` are those of Cᵀ S⁻¹ y in each mode."""

        def moved(variances: Array, energies: Array) -> Array:
            found, expected = variances * energies[0] + _INERTIA, variances * energies[1:].mean(axis=0) + _INERTIA
            return np.asarray(variances * np.clip(found / expected, 1 / _MOST_FACTOR, _MOST_FACTOR))

        steps = len(self.values)
        self.wander = moved(self.wander, self.shapes @ squares[:, :steps])
        self.loadings = moved(self.loadings, steps * squares[:, [0, *range(steps, squares.shape[1])]])
        calm = ~(excess > self.excess * 4).any(axis=1, keepdims=True) / np.where(self.weights > 0, self.weights, np.inf)
        self.noise = moved(self.noise, np.sum(self.solutions**2 * calm, axis=1))
        self.noise = np.maximum(self.noise, _LEAST_NOISE * self._signal(self.wander.sum(axis=0)))
        self.excess = excess

    def drawn_errors(self, count: int, attend: Callable[[], bool]) -> tuple[Array, Array]:
        """The mean squared errors of the estimate on so many draws: in X, and in a new value of each observation."""
        system, in_matrix, in_table = self._system(), np.zeros(self.matrix.shape), np.zeros(self.values.shape)
        for number in range(count):
            matrix, table = self._draw(system, number)
            guess = self.modes[None, 1 + number] if number < _DRAWS else np.zeros(self.modes[:1].shape)
            errors = matrix - system.solve(table[None], guess, attend)[1][0]
            in_matrix += errors**2 / count
            in_table += system.measure(errors) ** 2 / count
        return in_matrix, in_table + self.noise


class Stretches:
    """A long time series in stretches, each with variances of its own, which bounds the memory."""

    def __init__(
        self, values: Array, weights: Array, operator: Explicit, patterns: Array, seed: int, robust: bool
    ) -> None:
        longest = min(BLOCK_NUMBERS // int(np.count_nonzero(weights, axis=1).max()) ** 2, _MOST_STEPS)
        # They are cut among the rows with values, so that none lies wholly in an outage.
        rows = np.flatnonzero(weights.any(axis=1))
        starts = [0, *(int(piece[0]) for piece in np.array_split(rows, -(-len(rows) // longest))[1:]), len(values)]
        self.spans = [slice(start, stop) for start, stop in pairwise(starts)]
        excess = flow_start.suspects(values, weights > 0, operator, SPIKE) if robust else np.zeros(values.shape)
        usual = flow_start.moments(values, (weights > 0) & (excess == 0), operator) if len(self.spans) > 1 else None
        self.flows = [
            Flows(values[span], weights[span], operator, patterns[span], seed, excess[span] if robust else None, usual)
            for span in self.spans
        ]

    def joined(self, table: Callable[[Flows], Array]) -> Array:
        """What broadcasts against each stretch's steps, for all of them."""
        tables = map(table, self.flows)
        return np.vstack(
            [
                np.broadcast_to(each, (span.stop - span.start, each.shape[-1]))
                for each, span in zip(tables, self.spans, strict=True)
            ]
        )

    def advance(self, attend: Callable[[], bool]) -> float:
        return max(each.advance(attend) for each in self.flows)

    def admit(self, weights: Array) -> None:
        for each, span in zip(self.flows, self.spans, strict=True):
            each.admit(weights[span])
