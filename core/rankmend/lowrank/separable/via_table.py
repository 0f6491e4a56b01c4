"""A low-rank fit through operators, by way of the table R X Cᵀ, which has the rank of X.

The completion solver gives each line a posterior of its own, which gradient steps cannot. Where the operators can
give any table at all, as a Fourier transform can, that is the whole problem. Elsewhere it is a start.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Completion, Problem, Separable
from rankmend.data.problems.maps import Explicit
from rankmend.estimates.factors import Factors
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.separable import whitening
from rankmend.lowrank.separable.whitening import translated

Solver = Callable[[Problem, FitPlan], Fit]
# A start gets this share of the time and these iterations. Its table needs this many values in a typical line.
_START_SHARE, _START_ITERATIONS, _FEWEST_IN_LINE = 0.3, 100, 3
# No line of the table is fitted at more than this many times the usual size.
_MOST_SIZE = 10.0


def solve(problem: Separable, plan: FitPlan, complete: Solver, descend: Solver) -> Fit:
    table = problem.table
    explicit = [side for side in (0, 1) if isinstance(problem.maps[side], Explicit)]
    counts = [len(each.strengths) if (each := problem.directions[side]) else 0 for side in explicit]
    # Offsets and a fixed ridge are defined on X's own lines.
    if plan.offsets or plan.ridge is not None or not all(counts):
        return descend(problem, plan)
    if all(count >= table.known[side].sum() for side, count in zip(explicit, counts, strict=True)):
        return whitening.with_deviations(problem, _completed(problem, plan, complete), filtered=True)
    if plan.start is None and table.count >= _FEWEST_IN_LINE * max(lines.sum() for lines in table.known):
        kept = np.ones(problem.count, bool)
        kept[plan.held] = False
        rough = replace(plan, monitor=plan.monitor.aside(_START_SHARE, _START_ITERATIONS), held=plan.held[:0])
        plan = replace(plan, start=_completed(problem.select(kept), rough, complete).factors)
    return whitening.solve(problem, plan, descend)


def _completed(problem: Separable, plan: FitPlan, complete: Solver) -> Fit:
    known = problem.table.known
    table = Completion(problem.table.without_empty_lines().by_row)
    sizes, cells = [np.ones(lines) for lines in table.shape], table.cells(np.arange(table.count))
    for side in (1, 0):
        sizes[side] = _excess_sizes(table, cells[side], side)
        table = table.with_values(table.values / sizes[side][cells[side]])

    def restored(factors: Factors) -> Factors:
        whole = Factors.plain(factors.left * sizes[0][:, None], factors.right * sizes[1][:, None]).scattered(known)
        return Factors.plain(_nearest(problem, 0, whole.left), _nearest(problem, 1, whole.right))

    def converted(fit: Fit) -> Fit:
        choices = {"own_noise": fit.choices.get("own_noise", [])}
        rows, cols = (size * own for size, own in zip(sizes, fit.line_noise or (np.ones(1), np.ones(1)), strict=True))
        noise = rows[cells[0]] * cols[cells[1]]
        return Fit(restored(fit.factors), fit.loss, fit.noise_scale, choices=choices, value_noise=noise)

    # With its many short lines, a table of k-space would stall in the second-order solver for seconds.
    plan = (
        replace(plan, options=plan.options.model_copy(update={"second_order": False})) if problem.is_complex else plan
    )
    start = plan.start
    if start:
        start = Factors.plain(problem.maps[0].forward(start.left), problem.maps[1].forward(start.right)).select(*known)
        start = Factors.plain(start.left / sizes[0][:, None], start.right / sizes[1][:, None])
    with translated(plan.monitor, restored):
        fit = complete(
            table, replace(plan, start=start, offsets=False, rank=plan.rank and min(plan.rank, *table.shape))
        )
    return replace(converted(fit), blind=fit.blind and converted(fit.blind))


def _excess_sizes(table: Completion, lines: Array, side: int) -> Array:
    """For each row or column, by how much to divide it; `lines` holds each value's.

    An operator can make a line thousands of times the others' size, as k-space's centre is. A robust fit would set
    all of its values aside. Scaling a line keeps the rank.
    """
    counts = table.counts[side]
    order = np.lexsort((np.abs(table.values), lines))
    medians = np.abs(table.values[order[np.cumsum(counts) - counts + (counts - 1) // 2]])
    if not (trusted := (counts >= _FEWEST_IN_LINE) & (medians > 0)).any():
        return np.ones(len(counts))
    return np.where(trusted, np.maximum(medians / (_MOST_SIZE * np.median(medians[trusted])), 1), 1)


def _nearest(problem: Separable, side: int, factor: Array) -> Array:
    """The shortest factor of X whose image is nearest to this one of the table, where it has values."""
    operator, directions, weights = problem.maps[side], problem.directions[side], problem.line_weights[side]
    if directions is None:
        return operator.adjoint(factor)
    mean_strength = operator.exposure(weights).mean()
    pull = directions.vectors.T @ operator.adjoint(weights[:, None] * factor) / mean_strength
    return directions.restore(pull / directions.strengths[:, None])
