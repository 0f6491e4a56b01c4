"""From a spec to a plan: its defaults filled in, the values to hold out, and whether the table is a log or records."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmend.assessment.holdout import choose_held
from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.data.order import FEWEST_STEPS, may_be_records, time_axis
from rankmend.data.problems import Completion, Problem
from rankmend.data.table import LogTable
from rankmend.errors import InputError
from rankmend.estimates.factors import Factors
from rankmend.kernels.indexing import find_repeat
from rankmend.losses import LOSSES
from rankmend.lowrank import methods
from rankmend.lowrank.fit import FitPlan
from rankmend.lowrank.monitor import Monitor
from rankmend.lowrank.second_order import fallback
from rankmend.modalities.images.layout import may_be_picture, planes_shown
from rankmend.modalities.timeseries import gaps
from rankmend.modalities.timeseries.folds import imitate_gaps
from rankmend.modalities.timeseries.outliers.screening import FirstLook
from rankmend.spec import Spec

# A fit needs this many iterations to spare some for a holdout, and this many to have a local part too.
_HOLDOUT_ITERATIONS, _LOCAL_ITERATIONS = 8, 20
# A time column makes a log of as few steps as this.
_FEWEST_TIMED_STEPS = 6
# A table of records has at least so many rows, at most so many columns, and at most so many cells for each value.
_FEWEST_RECORDS, _MOST_FIELDS, _RECORDS_SPARSENESS = 20, 200, 3


@dataclass(frozen=True)
class LogPlan:
    """A table whose values show an order in time."""

    axis: int
    # Why there will be no local part, if there will be none.
    obstacle: str | None
    # The rest is None for a log that cannot be laid out densely.
    table: LogTable | None = None
    # Shape (series, steps): values in the shapes of the real gaps, to hold out.
    held: Array | None = None
    # Only for a local part.
    look: FirstLook | None = None
    # Whether the order may be no more than that of sorted records.
    doubtful: bool = False


def plan_log(problem: Problem, spec: Spec, max_iterations: int) -> LogPlan | None:
    options = methods.options_of(spec)
    if not isinstance(problem, Completion) or not getattr(options, "ordered", True):
        return None
    cells = [length * int(series.sum()) for length, series in zip(problem.shape, problem.known[::-1], strict=True)]
    dense, period = [each <= limits.LOG_SPARSENESS * problem.count for each in cells], getattr(options, "period", None)
    axis = problem.traits.time_axis
    if axis is None or not dense[axis] or problem.shape[axis] < _FEWEST_TIMED_STEPS:
        axis = time_axis(problem, dense, surely=bool(period))
    if axis is None:
        if period:
            raise InputError(
                f"spec.options.period: a log needs at least {FEWEST_STEPS} steps, and values in one cell of "
                f"{limits.LOG_SPARSENESS}. Leave it out."
            )
        return None
    if period and 2 * period > problem.shape[axis]:
        raise InputError(
            f"spec.options.period: a cycle of {period:g} steps does not fit twice into the log's "
            f"{problem.shape[axis]}. Leave it out."
        )
    if cells[axis] > limits.LOG_CELLS:
        return LogPlan(axis, f"The log has more than {limits.LOG_CELLS:,} cells.")
    if _has_repeats(problem):
        return LogPlan(axis, "Some cells have several values.")
    table, obstacle = LogTable.of(problem, axis), _obstacle(problem, spec, max_iterations)
    look = None if obstacle else FirstLook.of(table.values, period)
    held = imitate_gaps(table.missing, np.random.default_rng([spec.seed, 0]), look.cycles if look else ())
    told = bool(period) or problem.traits.time_axis == axis
    lined = table.values if not told or problem.traits.absent is None else table.values[:, ~problem.traits.absent]
    doubtful = bool(look and may_be_records(lined, axis, look.cycles, told))
    obstacle = obstacle or (None if held.any() else "Too few values can be held out.")
    return LogPlan(axis, obstacle, table, held, look, doubtful)


def suits_blocks(problem: Completion, spec: Spec, report: dict[str, Any]) -> bool:
    """Whether a low-rank fit of the matrix as it is would be the whole answer. Only samples of values are read."""
    description, options = problem.description, methods.options_of(spec)
    has_roles = description.timeline or spec.columns or any(each.index is not None for each in description.columns)
    if spec.method != "auto" or has_roles or options.period or "image" in report:
        return False
    rank = spec.rank if isinstance(spec.rank, int) else 1
    if options.second_order and problem.count * rank**2 <= fallback.MOST_WORK:
        return False
    rows, cols = (int(lines.sum()) for lines in problem.known)
    if rows * cols <= min(limits.LOG_CELLS, limits.LOG_SPARSENESS * problem.count):
        return False
    free = spec.rank == "auto" and options.local and options.ordered
    return not (free and may_be_picture(problem) and planes_shown(problem))


def suits_records(whole: Problem, problem: Completion, spec: Spec, max_iterations: int) -> bool:
    """Whether a table may have a records part. `problem` is the `whole` one without its empty lines."""
    rows, cols = problem.shape
    shaped = rows >= max(_FEWEST_RECORDS, cols / 2) and 2 <= cols <= _MOST_FIELDS
    dense = rows * cols <= _RECORDS_SPARSENESS * problem.count
    dense &= whole.shape[0] * whole.shape[1] <= min(limits.LOG_CELLS, limits.LOG_SPARSENESS * problem.count)
    # A fixed ridge asks for one particular low-rank fit.
    free = spec.ridge in (None, "auto")
    return shaped and dense and free and not _obstacle(problem, spec, max_iterations) and not _has_repeats(problem)


def _has_repeats(problem: Completion) -> bool:
    return bool(find_repeat(problem.by_row.starts, problem.by_row.crossings, problem.shape[1]) >= 0)


def _obstacle(problem: Completion, spec: Spec, max_iterations: int) -> str | None:
    return local_obstacle(spec, max_iterations, weighted=problem.root_weights is not None)


def local_obstacle(spec: Spec, max_iterations: int, weighted: bool = False) -> str | None:
    """What rules out a local part of any kind."""
    loss = methods.loss_of(spec).name
    obstacles = {
        "Only the method `auto` has one.": spec.method != "auto",
        "The spec turned it off.": not getattr(methods.options_of(spec), "local", True),
        "The spec gives a rank.": spec.rank != "auto",
        f"The loss {loss} asks for a level that it does not fit.": loss != "auto" and not LOSSES[loss].symmetric,
        "It cannot take weights.": weighted,
        f"It needs a `max_iterations` of at least {_LOCAL_ITERATIONS}.": max_iterations < _LOCAL_ITERATIONS,
    }
    return next((reason for reason, holds in obstacles.items() if holds), None)


def plan_fit(
    problem: Problem, spec: Spec, monitor: Monitor, start: Factors | None, log: LogPlan | None
) -> tuple[FitPlan, str | None]:
    """The spec with its defaults filled in, and the reason if nothing is held out."""
    rank = min(spec.rank, *problem.shape) if isinstance(spec.rank, int) else None
    held, reason, shaped = np.zeros(0, np.intp), None, None
    # Single cells already imitate scattered gaps, and they steer the low-rank solver better.
    if log and log.table and log.held is not None and not gaps.are_scattered(log.table.missing):
        shaped = log.table.positions(log.held)
    if not spec.holdout:
        reason = "The spec turned the holdout off."
    elif monitor.max_iterations < _HOLDOUT_ITERATIONS:
        reason = f"A holdout needs a `max_iterations` of at least {_HOLDOUT_ITERATIONS}."
    else:
        held, reason = choose_held(problem, rank, spec.seed, shaped)
    loss = methods.loss_of(spec)
    ridge = ("auto" if spec.method == "auto" else 0.0) if spec.ridge is None else spec.ridge
    offsets = ("auto" if spec.method == "auto" else False) if spec.offsets is None else spec.offsets
    plan = FitPlan(
        rank=rank,
        loss=None if loss.name == "auto" else LOSSES[loss.name](**loss.parameters),
        fixed_width=loss.width is not None,
        ridge=None if ridge == "auto" else float(ridge),
        offsets=None if offsets == "auto" else bool(offsets),
        options=methods.options_of(spec),
        seed=spec.seed,
        monitor=monitor,
        held=held,
        start=start,
        held_in_runs=shaped is not None,
    )
    return plan, reason
