"""Panel data: several units, each with a time series of its own. None may borrow from the end of the one before it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, cell_keys, groups_of
from rankmend.common.notices import Notice
from rankmend.data.description import Timeline
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.completion import Traits
from rankmend.findings import Findings
from rankmend.lowrank import methods
from rankmend.transforms.estimate import Arrangement
from rankmend.transforms.nesting import outliers_outwards
from rankmend.transforms.placement import Placement
from rankmend.transforms.request import FitRequest

# Units that overlap less than this are each counted from their own first step.
_OVERLAP = 0.3
# With fewer steps than this, and this many units for each cell of one, a unit's whole history is one record.
_SHORT, _UNITS_PER_CELL = 12, 3


def fit(
    problem: Problem, request: FitRequest, fit_dataset: Callable[[Problem, FitRequest], Findings]
) -> Findings | None:
    """Two fits: of the units side by side, and of the rows as unordered records. None if the table is no panel.

    They are validated on the same cells, and each column takes the better one.
    """
    if not isinstance(problem, Completion) or not (timeline := problem.description.timeline) or not timeline.is_panel:
        return None
    n, spec, records = problem.shape[1], request.spec, replace(problem.traits, time_axis=None, absent=None)
    placement, by_steps = side_by_side(timeline, n)
    if not request.may_rearrange or np.prod(placement.shape) > limits.SERIES_CELLS:
        plain = fit_dataset(replace(problem, traits=records), request.unordered())
        too_large = f"Side by side, its units would have more than {limits.SERIES_CELLS:,} cells."
        reason = too_large if request.may_rearrange else "The spec gives a `rank`."
        notice = Notice("low_rank_only", f"The table is a panel, but its gaps were not filled along time. {reason}")
        return replace(plain, warnings=plain.warnings + [notice] * methods.options_of(spec).local)

    groups = tuple(
        tuple(shift + column for column in group)
        for shift in range(0, placement.shape[1], n)
        for group in problem.traits.indicators
    )
    inner = replace(placement.moved(problem, merged=False), traits=Traits(0 if by_steps else None, groups))
    first = FitRequest(spec, callback=lambda *_: request.attend(problem.shape)).with_spec(
        holdout=True, time_limit=spec.time_limit and spec.time_limit / 2
    )
    wide = fit_dataset(inner, first if by_steps else first.unordered())
    # For each of the inner values, its position among the table's own.
    own = np.argsort(cell_keys(*placement.cells(problem.by_row.owners(), problem.by_row.crossings)), kind="stable")
    theirs = wide.fold_errors and replace(wide.fold_errors, positions=own[wide.fold_errors.positions])
    second = request.unordered().with_spec(
        time_limit=spec.time_limit and max(spec.time_limit - wide.solve_seconds, 1e-9)
    )
    plain = fit_dataset(
        replace(problem, traits=records), replace(second, fold=np.sort(theirs.positions) if theirs else None)
    )
    plain_columns = np.full(n, not wide.part and not wide.local)
    if theirs and plain.fold_errors:
        for column, cells in groups_of(problem.cells(theirs.positions)[1]):
            gain, error = plain.fold_errors.gain_over(theirs.at(cells))
            plain_columns[column] = gain > 0 if np.isfinite(error) else plain_columns[column]
    flagged, best = outliers_outwards(problem, placement, wide.outliers), plain if plain_columns.mean() > 0.5 else wide
    errors = [
        np.full((n, 2), np.nan) if each is None else each for each in (plain.column_errors, _pooled(wide, inner, n))
    ]
    return replace(
        plain,
        local=None,
        part=Arrangement(
            placement, replace(wide, problem=None), plain=replace(plain, problem=None), plain_columns=plain_columns
        ),
        outliers=flagged.where(~plain_columns[flagged.cols]).joined(
            plain.outliers.where(plain_columns[plain.outliers.cols])
        ),
        holdout=best.holdout if plain.holdout else None,
        column_errors=np.where(plain_columns[:, None], *errors) if plain.holdout else None,
        # The other warnings of the units side by side name columns that the user has never seen.
        warnings=[each for each in plain.warnings if best is plain or each.code == "not_converged"]
        + [each for each in wide.warnings if each.code == "long_gaps"],
        choices=plain.choices
        | {name: wide.choices[name] for name in ("local",) if name in wide.choices and best is wide}
        | {"panel": {"units": len(timeline.delays), "columns_along_time": int((~plain_columns).sum())}},
        solve_seconds=plain.solve_seconds + wide.solve_seconds,
    )


def side_by_side(timeline: Timeline, n: int) -> tuple[Placement, bool]:
    """A row for each step; or, if that is false, a row for each unit."""
    lengths = np.diff(timeline.starts)
    units = np.repeat(np.arange(len(lengths)), lengths)
    steps = np.arange(timeline.length) - timeline.starts[units]
    if lengths.mean() >= _OVERLAP * (timeline.delays + lengths).max():
        steps += timeline.delays[units]
    count = int(steps.max()) + 1
    by_steps = count >= _SHORT or len(lengths) < _UNITS_PER_CELL * count * n
    rows, blocks = (steps, units) if by_steps else (units, steps)
    return Placement(rows, np.arange(n), blocks * n, (int(rows.max()) + 1, (int(blocks.max()) + 1) * n)), by_steps


def _pooled(wide: Findings, inner: Completion, n: int) -> Array | None:
    """Shape (n, 2): each column's errors, over the units that have them."""
    if wide.column_errors is None:
        return None
    errors = wide.column_errors.reshape(-1, n, 2)
    weights = inner.counts[1].reshape(-1, n, 1) * ~np.isnan(errors)
    with np.errstate(invalid="ignore"):
        return np.asarray((np.nan_to_num(errors) * (weights / weights.sum(axis=0))).sum(axis=0))
