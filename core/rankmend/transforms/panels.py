"""A panel holds several units, each with a log of its own. None may borrow from the end of the one before it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.data.description import Timeline
from rankmend.data.problems import Completion
from rankmend.data.problems.completion import Traits
from rankmend.estimates.factors import Factors
from rankmend.findings import Findings
from rankmend.lowrank.monitor import Trace
from rankmend.transforms.estimate import Arrangement
from rankmend.transforms.nesting import FitRequest, joined, outliers_outwards, worst_first
from rankmend.transforms.placement import Placement

# Units that overlap less than this are each counted from their own first step.
_OVERLAP = 0.3
# With fewer steps than this, and this many units for each cell of one, a unit's whole history is one record.
_SHORT, _UNITS_PER_CELL = 12, 3


def fit_panel(problem: Completion, timeline: Timeline, request: FitRequest, free: bool) -> Findings:
    """Two fits: of the rows as unordered records, and of the units side by side. Each column takes the better one."""
    spec = request.spec
    options = {name: value for name, value in spec.options.items() if name != "period"} | {"ordered": False}
    unordered = replace(request, spec=spec.model_copy(update={"options": options}))
    plain = replace(
        unordered.run(replace(problem, traits=replace(problem.traits, time_axis=None, absent=None))), spec=spec
    )
    placement, by_steps = _side_by_side(timeline, problem.shape[1])
    seconds = spec.time_limit and spec.time_limit - plain.solve_seconds
    if not free or np.prod(placement.shape) > limits.LOG_CELLS or (seconds is not None and seconds <= 0):
        return plain

    def callback(trace: Trace, factors: Callable[[], Factors]) -> None:
        """So that the job can still be stopped."""
        assert request.callback
        request.callback(Trace(), lambda: plain.factors)

    n = problem.shape[1]
    groups = tuple(
        tuple(shift + column for column in group)
        for shift in range(0, placement.shape[1], n)
        for group in problem.traits.indicators
    )
    inner = replace(placement.moved(problem, merged=False), traits=Traits(0 if by_steps else None, groups))
    inner_spec = spec.model_copy(
        update={"time_limit": seconds, "holdout": True} | ({} if by_steps else {"options": options})
    )
    wide = FitRequest(inner_spec, None, None, callback if request.callback else None, None, None).run(inner)
    errors = _pooled_errors(wide, inner, n)
    theirs = np.full((n, 2), np.nan) if plain.column_errors is None else plain.column_errors
    plain_columns = (theirs[:, 0] < errors[:, 0]) | (np.isnan(errors[:, 0]) & (wide.local is None))
    part = Arrangement(
        placement, replace(wide, problem=None), plain=replace(plain, problem=None), plain_columns=plain_columns
    )
    flagged = outliers_outwards(problem, placement, wide.outliers)
    best = plain if plain_columns.mean() > 0.5 else wide
    stale = () if best is plain else ("no_structure", "underdetermined")
    return replace(
        plain,
        local=None,
        part=part,
        outliers=joined(
            worst_first(flagged, ~plain_columns[flagged.cols]),
            worst_first(plain.outliers, plain_columns[plain.outliers.cols]),
        ),
        holdout=best.holdout if plain.holdout else None,
        column_errors=np.where(plain_columns[:, None], theirs, errors) if plain.holdout else None,
        warnings=[notice for notice in plain.warnings if notice.code not in stale]
        + [notice for notice in wide.warnings if notice.code == "long_gaps"],
        choices=plain.choices
        | {name: wide.choices[name] for name in ("local",) if name in wide.choices and best is wide}
        | {"panel": {"units": len(timeline.delays), "columns_along_time": int((~plain_columns).sum())}},
        solve_seconds=plain.solve_seconds + wide.solve_seconds,
    )


def _side_by_side(timeline: Timeline, n: int) -> tuple[Placement, bool]:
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


def _pooled_errors(wide: Findings, inner: Completion, n: int) -> Array:
    """Shape (n, 2): each column's errors, over the units that have them."""
    if wide.column_errors is None:
        return np.full((n, 2), np.nan)
    errors = wide.column_errors.reshape(-1, n, 2)
    weights = inner.counts[1].reshape(-1, n, 1) * ~np.isnan(errors)
    with np.errstate(invalid="ignore"):
        return np.asarray((np.nan_to_num(errors) * (weights / weights.sum(axis=0))).sum(axis=0))
