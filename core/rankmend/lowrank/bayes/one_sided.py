"""A second start for data whose gross errors lie on one side.

Errors on both sides cancel in a rough fit. Errors on one side drag it along, until all of them pass for wide noise,
or until components form that fit the errors of a few lines. Where the residuals show a sign of either, the fit is
made again under a loss that distrusts that side alone, and then carried on under the usual one.
"""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, median
from rankmend.lowrank.bayes.schedule import Schedule
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.lowrank.monitor import FINE_NOISE
from rankmend.validation.comparison import clearly_smaller

_TUNING = TUNING.lean


def suspected_side(schedule: Schedule) -> int:
    """1 or -1 if errors that are too high, or too low, may have misled the fit. Otherwise 0."""
    model = schedule.model
    # Where one value fills half the cells, the sampled residuals are those of the others, and lopsided by nature.
    if model.loss is not None or model.cells.has_commonplace or model.plan.monitor.exhausted():
        return 0
    return _dragged_towards(schedule) or _captured_by(schedule)


def refit(schedule: Schedule, side: int, most_rank: int | None) -> Schedule:
    """The better of `schedule` and a new fit that takes gross errors to lie on `side`."""
    model = schedule.model
    trial = Schedule.begin(replace(model, lean=side, plan=replace(model.plan, start=None)), most_rank)
    trial.run("trial", _TUNING.sweeps)
    # Leaning is biased by a fraction of the noise, which the usual loss takes out.
    trial = replace(trial.branch(), model=model)
    trial.run("trial", _TUNING.sweeps)
    return trial if _is_better(trial, schedule) else schedule


def _dragged_towards(schedule: Schedule) -> int:
    """A dragged fit lies beside the good values: most residuals have one sign, and their densest half is off zero."""
    posterior = schedule.posterior
    residuals, count = posterior.residuals, len(posterior.residuals)
    imbalance = float(np.sign(residuals).mean())
    lopsided = abs(imbalance) > max(_TUNING.imbalance, _TUNING.significance / np.sqrt(count))
    # What an exact fit leaves is not noise, and may have any shape.
    if not lopsided or posterior.noise.scale < FINE_NOISE * posterior.signal:
        return 0
    low, high = _shortest_half(residuals * np.sign(imbalance))
    # The place of the shortest half errs as the inverse cube root of the count.
    least = _TUNING.displacement + _TUNING.significance / np.cbrt(count)
    return -int(np.sign(imbalance)) if high + low > least * (high - low) else 0


def _shortest_half(values: Array) -> tuple[float, float]:
    """The ends of the shortest interval that holds half the values."""
    ordered, half = np.sort(values), len(values) // 2
    first = int(np.argmin(ordered[half:] - ordered[: len(ordered) - half]))
    return float(ordered[first]), float(ordered[first + half])


def _captured_by(schedule: Schedule) -> int:
    """Where lines have followed their errors, good held-out values lie far out on the side that has no errors.

    Where chance gives some lines very many errors, that is too likely to wait for the few held-out cells to show it.
    """
    model, posterior = schedule.model, schedule.posterior
    far = _TUNING.far * max(posterior.noise.scale, FINE_NOISE * posterior.signal)
    above, below = np.mean(posterior.residuals > far), np.mean(posterior.residuals < -far)
    side, share, opposite = (1, above, below) if above > below else (-1, below, above)
    few = share < _TUNING.least_share or share * len(posterior.residuals) < _TUNING.fewest_errors
    if few or opposite > _TUNING.most_opposite * share:
        return 0
    counts = posterior.sides[model.long].counts
    chance = np.sqrt(share * (1 - share) / counts[counts > 0].mean())
    if share + _TUNING.significance * chance > _TUNING.large_share:
        return side
    if not model.can_validate:
        return 0
    validation = model.validation
    residuals = validation.residuals(posterior.factors()) / posterior.line_scales(validation.rows, validation.cols)
    expected = opposite * len(residuals)
    misses = np.count_nonzero(residuals * side < -far)
    return side if misses > expected + _TUNING.significance * np.sqrt(expected + 1) else 0


def _is_better(trial: Schedule, schedule: Schedule) -> bool:
    if schedule.model.can_validate:
        new_errors, old_errors = trial.held_errors(), schedule.held_errors()
        cap = TUNING.stopping.held_error_cap * min(median(new_errors), median(old_errors))
        # A captured line may have no held-out cell, so a tie goes to the new fit.
        return not clearly_smaller(np.minimum(old_errors, cap), np.minimum(new_errors, cap))
    new, old = trial.posterior, schedule.posterior
    allowed = _TUNING.noise_if_simpler if new.rank < old.rank else _TUNING.noise_otherwise
    return new.noise.scale < allowed * old.noise.scale
