"""Singular value projection under any loss: Algorithm 1 of the M-estimation paper and 5.4 of NsQMF.

    X ← P_r(X − ξ ∇M(b − A(X)))

The papers fix ξ, which diverges under heavy tails. Here ξ is the best step for the part of the gradient in X's column
space, halved until the objective falls. With the correntropy loss this is the third paper's baseline CIHT.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.operator import Matrix
from rankmend.estimates import algebra
from rankmend.losses import Loss
from rankmend.lowrank.descent import Descent
from rankmend.lowrank.papers import half_quadratic, staged_start
from rankmend.spec import Positive, Strict

_HALVINGS = 30
# No halving saves a step this many times too long, and a longer one could overflow.
_LARGEST_STEP = 1e30


class Options(Strict):
    step_size: Positive = 1.0
    """ξ, as a multiple of the step derived from the data. A step that would raise the objective is halved."""


class ThresholdingOptions(Options, half_quadratic.KernelOptions):
    pass


@dataclass(frozen=True)
class _Stepped:
    """left @ right.T + step · gradient, which for a completion is too large to form."""

    left: Array
    right: Array
    step: float
    gradient: Matrix

    @property
    def T(self) -> "_Stepped":
        return _Stepped(self.right, self.left, self.step, self.gradient.T)

    def __matmul__(self, dense: Array) -> Array:
        return self.left @ (self.right.T @ dense) + self.step * (self.gradient @ dense)


def project(
    descent: Descent, phase: str, choose_loss: Callable[[Array], Loss], step_size: float = 1.0, limit: float = np.inf
) -> bool:
    """One iteration, lines 2 to 4, on values clipped to within `limit` of the fit. Returns whether it converged."""
    standard, rank = descent.standard, descent.rank
    targets, fitted = standard.targets, standard.measure(descent.left, descent.right)
    loss, targets = choose_loss(targets - fitted), np.clip(targets, fitted - limit, fitted + limit)
    residuals = targets - fitted
    gradient, started = standard.adjoint(loss.slope(residuals)), bool(descent.left.any())
    basis = (
        descent.left
        if started
        else algebra.leading_singular_triplets(gradient, standard.shape, rank, descent.generator)[0]
    )
    basis = np.linalg.qr(basis)[0]
    along = gradient.T @ basis
    curvature = float(loss.weight(residuals) @ standard.measure(basis, along) ** 2)
    step = min(step_size, _LARGEST_STEP) * float(np.vdot(along, along)) / curvature if curvature else 1.0
    objective = float(loss.value(residuals).sum()) + descent.penalty(descent.left, descent.right)
    for _ in range(_HALVINGS):
        stepped: Matrix = _Stepped(descent.left, descent.right, step, gradient)
        if isinstance(gradient, np.ndarray):
            stepped = descent.left @ descent.right.T + step * gradient
        guess = np.linalg.qr(descent.right if started else along)[0]
        left, values, right = algebra.leading_singular_triplets(stepped, standard.shape, rank, descent.generator, guess)
        # On balanced factors the ridge is the nuclear norm, whose step is a soft threshold.
        left, right = algebra.balanced(left, np.maximum(values - step * descent.ridge, 0), right)
        lowered = float(loss.value(targets - standard.measure(left, right)).sum()) + descent.penalty(left, right)
        if lowered <= objective:
            return descent.record(phase, left, right, lowered)
        if not standard.set_rough(False):
            step /= 2
    return descent.record(phase, descent.left, descent.right, objective)


def initialise(descent: Descent, iterations: int | None, choose_loss: Callable[[Array], Loss]) -> None:
    """The start of the alternating methods. By default T₀ = 3 log(√r κ) + 5 iterations, from the papers' theorems."""
    done, wanted = 0, iterations or 5
    with descent.monitor.preliminary(0.5):
        while not descent.warm and done < wanted and not (done and descent.monitor.exhausted()):
            if project(descent, "svp", choose_loss):
                break
            done, values = done + 1, np.sum(descent.left**2, axis=0)
            condition = min(values.max() / max(values.min(), 1e-300), 100)
            wanted = iterations or int(3 * np.log(np.sqrt(descent.rank) * max(condition, 1))) + 6


def svp(descent: Descent) -> None:
    while not descent.monitor.exhausted():
        if project(descent, "svp", descent.follow, descent.options.step_size):
            return


def ciht(descent: Descent) -> None:
    """With the warm-up and the kernel width of the half-quadratic methods, as in that paper's comparison."""
    warm_up_limit = staged_start.start(descent)

    def iterate(phase: str, limit: float, choose_loss: Callable[[Array], Loss]) -> bool:
        return project(descent, phase, choose_loss, descent.options.step_size, limit)

    half_quadratic.schedule(descent, iterate, warm_up_limit)
