"""For a fit through operators: the values to hold out, and the warnings."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from rankmend.assessment.holdout import FEWEST_HELD
from rankmend.assessment.outliers import Outliers
from rankmend.common.arrays import Array, root_mean_square
from rankmend.common.notices import Notice, listing
from rankmend.data.problems import Completion, Implicit, Problem, Sensing, Separable
from rankmend.data.problems.maps import Explicit, Fourier

# The share of a column's values that is held out, if nearly all of it is gaps.
_HELD_SHARE = 0.1
# A column with fewer values can spare none.
FEWEST_IN_COLUMN = 3
# A fit of a determined matrix is remarked on if it leaves out this share of the values' size.
_LEFT_OUT = 0.02
# The sensing matrices that are looked at first. If they reach every line, the others need not be read.
_FIRST_MATRICES = 8
# Fewer values than this can all be outliers by chance.
_FEWEST_IN_LINE = 8


def hold_like_gaps(table: Completion, seed: int) -> Array:
    """Sorted positions in the shapes of the gaps, or none if there would be too few.

    Columns that are always measured together, as a line of k-space is, are held out together. A column is held out as
    often as it has gaps: one with none, such as a link's load, says nothing of the error in what was not measured.
    """
    generator, lines = np.random.default_rng([seed, 0]), table.by_row
    rows, cols, counts = lines.owners(), lines.crossings, table.counts[1]
    # Whole numbers, so that equal sets of rows have equal sums.
    marks = generator.integers(2**30, size=table.shape[0]).astype(float)
    groups = np.unique(np.bincount(cols, marks[rows], table.shape[1]), return_inverse=True)[1]
    units, which = np.unique(rows.astype(np.int64) * table.shape[1] + groups[cols], return_inverse=True)
    chances = _HELD_SHARE * (1 - counts / table.shape[0]) * (counts >= FEWEST_IN_COLUMN)
    held = np.flatnonzero(generator.random(len(units))[which] < chances[cols])
    return held if len(held) >= FEWEST_HELD else held[:0]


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


def determined(problem: Problem, fitted: Callable[[], Array]) -> list[Notice]:
    """With no gaps and no spare measurements, nothing tells noise from a matrix of high rank."""
    if (
        not isinstance(problem, Separable)
        or problem.table.shape != problem.shape
        or problem.count < np.prod(problem.shape)
    ):
        return []
    share = root_mean_square(problem.values - fitted()) / (root_mean_square(problem.values) or 1)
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
