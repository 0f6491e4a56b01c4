"""A low-rank fit through operators that measure some directions far better than others.

With the Gram matrix V S² Vᵀ of a side's measured rows, the fit runs on S Vᵀ factor, where every direction is measured
alike and conjugate gradients converge quickly. Dividing by S would then blow up the noise in the weak directions, so
each coefficient gets Wiener's filter, under a prior variance τ² sᵝ whose τ and β are the most likely ones.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Separable
from rankmend.data.problems.directions import Directions
from rankmend.data.problems.maps import Explicit, Map
from rankmend.estimates import algebra
from rankmend.estimates.factors import Factors
from rankmend.lowrank.fit import Fit, FitPlan, approximate_deviations
from rankmend.lowrank.monitor import Monitor

_EXPONENTS = (0.0, 0.5, 1.0, 2.0, 4.0)
# The values of τ² that are tried, as shares of a component's largest squared coefficient.
_SIZES = np.logspace(-6, 1, 29)


@dataclass(frozen=True)
class _Whitened:
    """A `Map` that takes whitened coefficients."""

    explicit: Explicit
    directions: Directions

    @property
    def shape(self) -> tuple[int, int]:
        return self.explicit.shape[0], len(self.directions.strengths)

    @property
    def energies(self) -> Array:
        vectors, step = self.directions.vectors / self.directions.strengths, 4096
        blocks = (self.explicit.matrix[start : start + step] @ vectors for start in range(0, self.shape[0], step))
        return np.concatenate([np.sum(block**2, axis=1) for block in blocks])

    def forward(self, factor: Array) -> Array:
        return self.explicit.forward(self.directions.restore(factor))

    def adjoint(self, factor: Array) -> Array:
        return np.asarray(
            self.directions.vectors.T @ self.explicit.adjoint(factor) / self.directions.strengths[:, None]
        )

    def exposure(self, weights: Array) -> Array:
        """Their mean, which whitening has made them all about equal to."""
        return np.full(self.shape[1], weights @ self.energies / self.shape[1])


def solve(problem: Separable, plan: FitPlan, solver: Callable[[Separable, FitPlan], Fit]) -> Fit:
    sides = problem.directions
    maps: list[Map] = [
        _Whitened(own, side) if side and isinstance(own, Explicit) else own
        for own, side in zip(problem.maps, sides, strict=True)
    ]
    inner = replace(problem, maps=(maps[0], maps[1]), is_complex=False)

    def restored(factors: Factors) -> Factors:
        parts = zip(sides, (factors.left, factors.right), strict=True)
        return Factors.plain(*(side.restore(part) if side else part for side, part in parts))

    start = plan.start and Factors.plain(*_whitened(sides, plan.start))
    with translated(plan.monitor, restored):
        fit = solver(inner, replace(plan, start=start, rank=plan.rank and min(plan.rank, *inner.shape)))
    blind = fit.blind and replace(fit.blind, factors=restored(fit.blind.factors))
    return with_deviations(problem, replace(fit, factors=restored(fit.factors), blind=blind), filtered=True)


@contextlib.contextmanager
def translated(monitor: Monitor, restored: Callable[[Factors], Factors]) -> Iterator[None]:
    """A stage that fits another matrix than X, whose checkpoints must hold X's factors all the same."""
    callback = monitor.callback
    if callback:
        monitor.callback = lambda trace, factors: callback(trace, lambda: restored(factors()))
    try:
        yield
    finally:
        monitor.callback = callback


def _whitened(sides: tuple[Directions | None, Directions | None], factors: Factors) -> list[Array]:
    parts = zip(sides, (factors.left, factors.right), strict=True)
    return [side.whiten(part) if side else part for side, part in parts]


def with_deviations(problem: Separable, fit: Fit, filtered: bool = False) -> Fit:
    """With deviations that allow for weak and unmeasured directions. Unless `filtered`, the matrix stays as it is."""
    sides, factors = problem.directions, fit.factors
    scale = fit.noise_scale * np.sqrt(problem.count / max(problem.count - problem.unknowns(factors.rank), 1))
    if not any(sides) or not 0 < factors.rank <= min(len(side.strengths) for side in sides if side):
        return replace(fit, deviations=approximate_deviations(factors, list(problem.exposures), scale))
    if filtered:
        white = list(algebra.balanced(*algebra.principal_axes(*_whitened(sides, factors))))
    else:
        white = _whitened(sides, factors)
    parts = [side.restore(part) if side else part for side, part in zip(sides, white, strict=True)]
    standard_errors = []
    for index, side in enumerate(sides):
        if side is None:
            exposures = [np.ones(len(part)) for part in white]
            exposures[index] = problem.exposures[index]
            standard_errors.append(approximate_deviations(Factors.plain(*white), exposures, scale).parts[index])
            continue
        noise = scale / np.sqrt(problem.gain) / np.maximum(np.linalg.norm(white[1 - index], axis=0), 1e-150)
        noise = np.maximum(noise, 1e-15 * np.abs(white[index]).max(axis=0) + 1e-300)
        kept = _wiener(white[index] / noise, side.strengths)
        # In units of `noise`.
        values, variances = white[index] / noise / side.strengths[:, None], 1 / side.strengths[:, None] ** 2
        # A direction that nothing measures is as large as those that are, for all that is known.
        usual = np.sum(kept**3 * values**2, axis=0) / np.maximum(kept.sum(axis=0), 1e-150)
        unmeasured = np.maximum(1 - np.sum(side.vectors**2, axis=1, keepdims=True) - 1e-12, 0)
        standard_errors.append(
            noise * np.sqrt(side.vectors**2 @ (variances * (kept if filtered else 1)) + unmeasured * usual)
        )
        parts[index] = side.restore(white[index] * kept)
    return replace(
        fit, factors=Factors.plain(*parts) if filtered else factors, deviations=Factors.plain(*standard_errors)
    )


def _wiener(coefficients: Array, strengths: Array) -> Array:
    """The share to keep of each of these coefficients, shape (directions, rank), whose noise has the variance 1."""
    squares, best = coefficients**2, (np.inf, np.ones(coefficients.shape))
    for exponent in _EXPONENTS:
        profile = (strengths / strengths.max()) ** (2 + exponent)
        costs, priors = np.full(squares.shape[1], np.inf), np.zeros(squares.shape)
        for size in _SIZES:
            prior = profile[:, None] * size * squares.max(axis=0)
            cost = np.sum(np.log1p(prior) + squares / (1 + prior), axis=0)
            priors, costs = np.where(cost < costs, prior, priors), np.minimum(cost, costs)
        best = min(best, (costs.sum(), priors / (1 + priors)), key=lambda each: each[0])
    return best[1]
