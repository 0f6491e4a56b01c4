"""Notice values such as -200, -1 or 9999 that look like gap markers but were not declared."""

import re

import numpy as np

from rankmend.common.arrays import Array, thin_positions, typical_size
from rankmend.common.notices import Notice
from rankmend.data.problems import Completion, Problem
from rankmend.faults.ranges import USUAL_MARKERS

# A rarer marker is negative, huge or far above all else, such as 8888 or 6553.5. A round one such as 20000 is a value.
_HUGE, _ROUND = 1e15, re.compile(r"[1-9][0-9]{0,2}0{2,}")
_SAMPLE, _FEW_CODES = 100_000, 12


def gap_marker_warnings(problem: Problem) -> list[Notice]:
    values, cols = _sample(problem)
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 5:
        return []
    near = np.minimum(np.searchsorted(distinct, USUAL_MARKERS - 1.2e-7 * np.abs(USUAL_MARKERS)), len(distinct) - 1)
    usual = set(near[np.isclose(distinct[near], USUAL_MARKERS, rtol=1.2e-7, atol=0)].tolist())
    # In single precision 999999.99 is a million, which is likelier to be meant.
    usual = {index for index in usual if not _ROUND.fullmatch(f"{distinct[index]:.12g}")}
    suspects = [
        f"{distinct[index]:.7g}"
        for index in sorted(usual | {0, len(distinct) - 1})
        if _stands_apart(distinct, counts, index, index in usual)
        and (cols is None or _is_foreign(values, cols, distinct[index], index in usual))
    ]
    message = (
        f"{' and '.join(suspects)} {'looks' if len(suspects) == 1 else 'look'} like a gap marker, but "
        f"was read as a value. If it marks gaps, set input.missing to [{', '.join(suspects)}]."
    )
    return [Notice("gap_marker", message)] if suspects else []


def _sample(problem: Problem) -> tuple[Array, Array | None]:
    """Some of the values; and for a table with columns of its own, their columns. Times and ids are left out."""
    positions = thin_positions(problem.count, _SAMPLE)
    values = problem.values[positions]
    if not isinstance(problem, Completion) or problem.description.origin.cells or not problem.description.columns:
        return values, None
    cols = problem.cells(positions)[1]
    kept = np.isin(
        cols, [each.index for each in problem.description.columns if each.role == "value" and each.index is not None]
    )
    return values[kept], cols[kept]


def _is_foreign(values: Array, cols: Array, value: float, usual: bool) -> bool:
    """Whether it is out of place in some column that holds it, and not just large beside the other columns."""
    for column in np.unique(cols[values == value]):
        others = np.unique(values[(cols == column) & (values != value)])
        if len(others) < 2:
            is_foreign = usual and (not len(others) or abs(value + others[0]) > 0)
        else:
            # The -1 of a scale from -1 to 3 is one of its steps.
            is_step = np.abs(others - value).min() <= np.diff(others).max()
            is_foreign = not is_step or (usual and len(others) > _FEW_CODES)
        if is_foreign:
            return True
    return False


def _stands_apart(distinct: Array, counts: Array, index: int, usual: bool) -> bool:
    value, others = distinct[index], np.delete(distinct, index)
    distance = np.abs(others - value).min()
    if not usual:
        is_far = counts[index] >= 3 and distance > 20 * typical_size(others - np.median(others))
        is_odd = not _ROUND.fullmatch(f"{value:.15g}") and distance > 10 * np.ptp(others)
        return bool(value and is_far and (value < 0 or value >= _HUGE or is_odd))
    if value < 0 <= others[0]:
        return True
    spacing = np.median(np.diff(others[max(index - 10, 0) : index + 10]))
    crowd = counts[max(index - 10, 0) : index + 11].sum() - counts[index]
    isolated = distance > (5 if counts[index] > 1 else 50) * spacing and index in (0, len(others))
    return bool(
        isolated or (abs(value) > 9 and counts[index] >= max(5, crowd / 2) and counts[index] > 5 * np.median(counts))
    )
