"""Warnings about a problem or its fit. Each says what to do."""

import numpy as np
import scipy.sparse

from rankmend.common.arrays import NORMAL_MEAN, Array, median, robust_scale, root_mean_square
from rankmend.common.notices import Notice, listing
from rankmend.data.problems import Completion, Implicit, Problem, Sensing, Separable
from rankmend.data.problems.maps import Explicit, Fourier
from rankmend.estimates.factors import Factors
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.uncertainty import Between
from rankmend.faults.outliers import Outliers
from rankmend.lowrank.fit import Fit
from rankmend.lowrank.groups.finding import draw_between
from rankmend.validation.comparison import clearly_smaller

# A fit of a determined matrix is remarked on if it leaves out this share of the values' size.
_LEFT_OUT = 0.02
# The sensing matrices that are looked at first. If they reach every line, the others need not be read.
_FIRST_MATRICES = 8
# Fewer values than this can all be outliers by chance.
_FEWEST_IN_LINE = 8
# Groups are weakly linked if the scales between them are this many times what they would otherwise be, and this
# share of the cells' sizes.
_WORSE, _HARMLESS = 2.0, 1e-4


def linkage(problem: Problem, estimate: LowRank, between: Between | None) -> list[Notice]:
    """All three are of the lines that have values."""
    assert isinstance(problem, Completion)
    if (groups := problem.group_count) > 1:
        message = (
            f"The values fall into {groups} blocks that share no row or column, so cells between blocks are "
            "guesses. Fit each block alone, or add values that link them."
        )
        return [Notice("disconnected", message)]
    if not between or not len((cells := draw_between((between.row_groups, between.col_groups)))[0]):
        return []
    usual, sizes = estimate.predictive_scales(*cells), between.row_sizes[cells[0]] * between.col_sizes[cells[1]]
    actual = np.hypot(usual, between.at(*cells)).mean()
    message = (
        f"The values fall into {len(between.standard_errors)} groups of rows and columns, and those that link the "
        "groups do not settle how they relate. Cells between groups may be off by about "
        f"{NORMAL_MEAN * actual:.2g}. Fit each group alone, or add values that link them."
    )
    is_weak = (
        actual > max(_WORSE * usual.mean(), _HARMLESS * sizes.mean()) and problem.extremes[0] < problem.extremes[1]
    )
    return [Notice("weakly_linked", message)] if is_weak else []


def underdetermined(problem: Problem, rank: int, offsets: bool) -> list[Notice]:
    """`rank` is the one asked for, or 1: a chosen rank is held in check by its prior, however high it is."""
    unknowns = problem.unknowns(rank) + offsets * max(problem.unknowns(1) - 2 * rank, 0)
    if problem.count < (unknowns := min(unknowns, problem.shape[0] * problem.shape[1])):
        message = (
            f"Rank {rank} has {unknowns} unknowns and there are only {problem.count} values, so many matrices "
            f"fit them equally well. {'Lower the rank or add' if rank > 1 else 'Add'} data."
        )
        return [Notice("underdetermined", message)]
    return []


def unobserved(problem: Problem, filled: tuple[Array, Array]) -> list[Notice]:
    parts = []
    for word, lines, labels in zip(("row", "column"), filled, (problem.row_labels, problem.col_labels), strict=True):
        if count := len(lines) - np.count_nonzero(lines):
            # The first six empty lines come no later than this.
            empty = np.flatnonzero(~lines[: len(lines) - count + 6])
            names = [repr(labels[line]) if labels else str(line) for line in empty[:6]]
            parts.append(f"{count} {word}{'s' * int(count > 1)} ({listing(names, 5)})")
    message = (
        f"There are no values in {' and '.join(parts)}. They are left empty in the matrix, and predict gives only a "
        "fallback for them. Add values there, or drop them."
    )
    return [Notice("unobserved", message)] if parts else []


NO_STRUCTURE = Notice(
    "no_structure",
    "On held-out values the fit is no better than offsets alone, so the data shows no low-rank structure and gaps are "
    "filled with little more than averages. Check that the file was read as you meant, or add data.",
)


def no_structure(problem: Problem, blind: Fit, fold: Array, residuals: Array) -> list[Notice]:
    """Unless the `blind` fit's `residuals` in the `fold` are clearly smaller than those of its own line averages."""
    values = problem.values[fold]
    if isinstance(problem, Completion):
        plain = blind.estimate(problem).additive_part(problem.counts).measured(problem, fold)
    else:
        plain = np.full(len(values), median(values))
    if not (cap := 10 * robust_scale(values - plain)):
        return [NO_STRUCTURE]
    ours, theirs = (np.minimum(np.abs(each), cap) / cap for each in (residuals, values - plain))
    # Where half of the held-out values are outliers, only the other half can show it.
    far_better = np.quantile(ours, 1 / 3) < np.quantile(theirs, 1 / 3) / 10
    return (
        [] if far_better or (clearly_smaller(ours, theirs) and ours.mean() < 0.998 * theirs.mean()) else [NO_STRUCTURE]
    )


def not_converged(reason: str) -> Notice:
    message = f"The fit stopped at its {reason} before it converged. Raise `{reason}` and rerun."
    if reason == "stalled":
        message = (
            "The fit stalled: no step improved it, though it is not at a minimum. Leave out the loss's `width` "
            "and the method's `options`."
        )
    return Notice("not_converged", message)


def spare_rank(asked: int, used: int) -> Notice:
    message = f"The data supports {used} of the {asked} components asked for, and the rest are zero. Leave `rank` out."
    return Notice("spare_rank", message)


def set_aside(problem: Problem, outliers: Outliers) -> list[Notice]:
    """Outliers are strays. A whole line of them is a fault in the operator or in the fit."""
    if not isinstance(problem, Separable):
        return []
    parts, cells = [], np.divmod(outliers.rows, problem.table.shape[1])
    for side, word in enumerate(("row", "column")):
        counts = problem.table.counts[side]
        lines = np.flatnonzero(
            (counts >= _FEWEST_IN_LINE) & (2 * np.bincount(cells[side], minlength=len(counts)) > counts)
        )
        if len(lines := np.unique(lines // (1 + (problem.is_complex and side)))):
            parts.append(f"{word}{'s' * (len(lines) > 1)} {listing([str(line) for line in lines], 5)}")
    message = (
        f"Most values in the observations' {' and '.join(parts)} were set aside as outliers. Check the operator's rows "
        "for them. If they are right, the fit has missed them: use the loss `l2`."
    )
    return [Notice("set_aside", message)] if parts else []


def determined(problem: Problem, factors: Factors) -> list[Notice]:
    """With no gaps and no spare measurements, nothing tells noise from a matrix of high rank."""
    if (
        not isinstance(problem, Separable)
        or problem.table.shape != problem.shape
        or problem.count < np.prod(problem.shape)
    ):
        return []
    share = root_mean_square(problem.values - problem.apply([factors.stacked()])[0]) / (
        root_mean_square(problem.values) or 1
    )
    message = (
        f"There is one observation for each cell, and the fit leaves out {share:.0%} of their size as noise. If "
        "they are exact, the matrix is not of low rank: invert the operator instead."
    )
    return [Notice("determined", message)] if share > _LEFT_OUT else []


def unreached(problem: Problem) -> list[Notice]:
    parts = _through_sides(problem) if isinstance(problem, Separable) else _lines_not_sensed(problem)
    message = (
        f"{'; '.join(parts)}. That part of the matrix is a guess, which no held-out value tests. "
        "Add measurements that reach it."
    )
    return [Notice("unreached", message[0].upper() + message[1:])] if parts else []


def _through_sides(problem: Separable) -> list[str]:
    """Lines that nothing touches are left empty, and have a warning of their own."""
    parts = []
    for side, word in enumerate(("row", "column")):
        operator, directions = problem.maps[side], problem.directions[side]
        pair = 1 + (problem.is_complex and side)
        lines, measured = (int(each[side].sum()) // pair for each in (problem.known, problem.table.known))
        measured = len(directions.strengths) // pair if directions else measured
        if measured < lines and isinstance(operator, Fourier):
            parts.append(f"no frame samples {lines - measured:,} of the {lines:,} frequencies")
        elif measured < lines and isinstance(operator, Explicit):
            count = f"{measured:,}" if directions else f"at most {measured:,}"
            parts.append(f"the observations determine {count} combinations of the matrix's {lines:,} {word}s")
    return parts


def _lines_not_sensed(problem: Problem) -> list[str]:
    if not isinstance(problem, Sensing | Implicit):
        return []
    if isinstance(problem, Sensing) and not scipy.sparse.issparse(problem.operator):
        reached = problem.operator[problem.used[:_FIRST_MATRICES]].any(axis=0).reshape(problem.shape)
        if reached.any(axis=0).all() and reached.any(axis=1).all():
            return []
    reached = np.asarray(problem.apply_adjoint(np.random.default_rng(0).uniform(1, 2, problem.count))) != 0
    reached = reached.reshape(*problem.matrix_shape, -1).any(axis=2)
    parts = []
    for side, word in enumerate(("row", "column")):
        if len(lines := np.flatnonzero(~reached.any(axis=1 - side))):
            names = listing([str(line) for line in lines[:6]], 5)
            parts.append(f"no measurement reaches {len(lines):,} {word}{'s' * (len(lines) > 1)} ({names})")
    return parts
