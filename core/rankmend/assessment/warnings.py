"""Warnings about a problem or its fit. Each says what to do."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice, listing
from rankmend.data.problems import Completion, Problem
from rankmend.modalities.timeseries import gaps

# A gap this many times deeper than any held-out one is past what the holdout can vouch for.
_UNTESTED = 1.3


def data_warnings(problem: Problem, rank: int, offsets: bool) -> list[Notice]:
    """`rank` is the one asked for, or 1: a chosen rank is held in check by its prior, however high it is."""
    notices = []
    if isinstance(problem, Completion) and (groups := problem.group_count) > 1:
        message = (
            f"The values fall into {groups} blocks that share no row or column, so cells between blocks are "
            "guesses. Fit each block alone, or add values that link them."
        )
        notices.append(Notice("disconnected", message))
    unknowns = problem.unknowns(rank) + offsets * max(problem.unknowns(1) - 2 * rank, 0)
    if problem.count < (unknowns := min(unknowns, problem.shape[0] * problem.shape[1])):
        message = (
            f"Rank {rank} has {unknowns} unknowns and there are only {problem.count} values, so many matrices "
            f"fit them equally well. {'Lower the rank or add' if rank > 1 else 'Add'} data."
        )
        notices.append(Notice("underdetermined", message))
    return notices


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


def long_gaps(missing: Array, deepest: int) -> list[Notice]:
    """`missing` are a log's gaps, shape (series, steps), and `deepest` is how far from a value the holdout reached."""
    _, starts, lengths = gaps.runs(missing)
    depths = np.where((starts == 0) | (starts + lengths == missing.shape[1]), lengths, lengths / 2)
    too_long = lengths[depths > _UNTESTED * deepest + 2]
    message = (
        f"{len(too_long)} of the gaps, the longest of {too_long.max(initial=0)} steps, cannot be imitated by the "
        f"holdout, which reached {deepest} steps from a value. Their error and intervals are extrapolated and may be "
        "too small, so treat the fills deep in them as guesses."
    )
    return [Notice("long_gaps", message)] if len(too_long) else []
