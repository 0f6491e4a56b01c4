"""HQ-PF: half-quadratic power factorization, Algorithm 1 of the correntropy paper.

With the loss l2 this is its baseline PF (Proposition 2), and with l1 its baseline l1-PF. The rows' subproblems,
Eq. (26), are independent, so they run on all cores, or in blocks on a cluster.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.data.problems.lines import Lines
from rankmend.estimates import algebra
from rankmend.estimates.factors import Factors
from rankmend.losses import Correntropy, Loss
from rankmend.lowrank.descent import Descent
from rankmend.lowrank.papers import half_quadratic, staged_start
from rankmend.lowrank.papers.least_squares import weighted_steps
from rankmend.lowrank.standard_cells import prepare
from rankmend.spec import Count, Positive


class Options(half_quadratic.KernelOptions):
    inner_iterations: Count = 10
    """The most times that Eq. (28) and (29) alternate for one row."""
    inner_tolerance: Positive = 0.02
    """ϵ: a row's inner iteration ends when a step moves its fit by less than this share of the loss's width."""


@dataclass(frozen=True)
class _Subproblem:
    other: Array
    loss: Loss
    limit: float
    ridge: float
    options: Options

    def narrowed(self, lines: Array) -> "_Subproblem":
        return replace(self, other=self.other[lines])


def hq_pf(descent: Descent) -> None:
    assert isinstance(descent.standard.problem, Completion)
    warm_up_limit = staged_start.start(descent)
    descent.standard.release()
    cells = descent.plan.place(prepare(descent.standard.problem, descent.plan.held, False, descent.loss.robust, False))
    # The cells are in other units than the run: they are not divided by the operator's gain.
    ratio, gain = cells.units.unit / descent.standard.unit, descent.standard.root_gain
    root = np.sqrt(gain * ratio)

    def iterate(phase: str, limit: float, choose_loss: Callable[[Array], Loss]) -> bool:
        left, right, sample = descent.left / root, descent.right / root, cells.sample
        loss = choose_loss(sample.residuals(Factors.plain(left, right)) * ratio)
        shared = _Subproblem(
            right, loss.with_width(loss.width / ratio), limit / ratio, descent.ridge * gain / ratio, descent.options
        )
        (left,), _ = cells.run(ROWS, _solve_lines, [left], shared)  # Eq. (21)
        (right,), total = cells.run(COLS, _solve_lines, [right], replace(shared, other=left))  # Eq. (22)
        left, right = algebra.balanced(*algebra.principal_axes(left * root, right * root))
        return descent.record(phase, left, right, float(total[0]) * ratio**2 + descent.penalty(left, right))

    half_quadratic.schedule(descent, iterate, warm_up_limit)


def _solve_lines(lines: Lines, own: Sequence[Array], shared: _Subproblem) -> tuple[list[Array], Array]:
    """The inner iteration for a block of lines. Returns their factors and their summed loss."""
    (factors,), loss, options = own, shared.loss, shared.options
    if shared.limit < np.inf:
        fitted = lines.products(factors, shared.other)
        reach = shared.limit / lines.weigh(np.ones_like(fitted))
        lines = lines.with_values(np.clip(lines.values, fitted - reach, fitted + reach))

    def residuals_at(point: Array) -> Array:
        return lines.weigh(lines.values - lines.products(point, shared.other))

    def cost(point: Array, residuals: Array) -> Array:
        return lines.totals(loss.value(residuals)) + shared.ridge / 2 * np.sum(point**2, axis=1)

    def alternate(point: Array, residuals: Array, active: Array, widths: Array) -> tuple[Array, Array]:
        """Eq. (28) and (29) in turn. `widths` is each line's kernel as a multiple of σ, until the line is still."""
        for _ in range(options.inner_iterations if loss.robust else 1):
            weights = loss.weight(residuals / np.repeat(widths, lines.counts))
            point = point + weighted_steps(lines, weights, point, shared.other, shared.ridge) * active[:, None]
            before, residuals = residuals, residuals_at(point)
            moves = lines.totals(weights * np.minimum(np.abs(residuals - before), 1e100) ** 2) / np.maximum(
                lines.counts, 1
            )
            still = moves <= (options.inner_tolerance * loss.width * widths) ** 2
            active, widths = active & ~(still & (widths == 1)), np.where(still, 1, widths)
            if not active.any():
                break
        return point, residuals

    start, everyone, plain = residuals_at(factors), np.ones(len(lines), bool), np.ones(len(lines))
    widths = plain
    if isinstance(loss, Correntropy):
        # Eq. (40), read as σ²: a line whose weights would nearly all vanish begins with a kernel as wide as its own
        # residuals, σ² = ‖residuals‖² / (2 · count).
        own_width = np.sqrt(lines.totals(np.minimum(start**2, 25)) / np.maximum(2 * lines.counts, 1))
        starved = lines.totals(loss.weight(start)) < lines.counts / 2
        widths = np.where(starved, np.maximum(own_width / loss.width, 1), 1)
    point, residuals = alternate(factors, start, everyone, widths)
    if (widths > 1).any() and (worse := (widths > 1) & (cost(point, residuals) > cost(factors, start))).any():
        # The detour did not pay. Steps under σ itself cannot raise the objective, which Proposition 1 rests on.
        point = np.where(worse[:, None], factors, point)
        point, residuals = alternate(point, residuals_at(point), worse, plain)
    return [point], np.array([loss.value(residuals).sum()])
