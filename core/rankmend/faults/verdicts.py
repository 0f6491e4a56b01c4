"""Whether an intervention is a fault. To destroy a real event is worse than to miss a fault: doubt makes a suspect."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, median
from rankmend.faults.events import Fault
from rankmend.faults.interventions import Intervention, event_gain
from rankmend.faults.reference import Reference
from rankmend.faults.residuals import Residuals, roughness, spread

# The least scores of a suspect and of a failure.
_SUSPECT, _FAILURE = 5.5, 6.5
# Real events are mostly brief, so a stretch of fewer values than this needs a higher score.
_BRIEF = 24
# A shift must exceed this many times what the residuals wander in half its length, and this many of the series' steps.
_WANDERS, _STEPS = 1.3, 2.0
# A repair may not roughen either end by this many of the series' steps.
_NEW_JUMP = 3.0
# A stretch is frozen if this share of its values repeat the one before.
_FROZEN = 0.9
# The series itself must show this share of a burst of noise. If not, its reference is the noisy one.
_OWN = 0.4
# A departure is shared if this share of the other series move there by so many times the ninth decile of their steps.
_SHARED, _UNUSUAL = 0.15, 2.5
# Shifts are alike if they overlap, and neither is this many times longer.
_ALIKE = 5
# It is a habit if a series shifts so often by one size, to within this share, or has so many other jumps.
_RETURNS, _SAME_SIZE, _JUMPS = 3, 0.25, 4
# Past this share of a series, a stretch may be a new regime: unless its peers explain this share of its variance,
# and it departs by this many times what they leave.
_REGIME, _EXPLAINED, _CLEAR = 0.1, 0.8, 5.0
# Once it is repaired, they must leave no more than this many times as much of it.
_LIKE_THE_REST = 1.5
# A correction is of no use if it leaves this many times the usual wander.
_POOR = 5.0


def _evidence(found: Intervention) -> float:
    return found.score * min(np.sqrt(len(found.repaired) / _BRIEF), 1.0)


def _is_within_wander(series: Residuals, found: Intervention) -> bool:
    return spread(series.values[found.span] - found.repaired) < _WANDERS * series.wander(len(found.repaired) // 2)


def is_plausible(series: Residuals, found: Intervention) -> bool:
    if _evidence(found) < _SUSPECT or found.gain < 0:
        return False
    own, span, length = series.values - series.season, found.span, len(found.repaired)
    if found.kind == "noise":
        return spread(roughness(own[span])) > _OWN * found.size
    # A frozen value has no detail to correct, and a shift within the series' own steps is not worth the risk.
    values = series.values[span]
    is_frozen = np.mean(np.diff(values) == 0) > _FROZEN and spread(np.diff(series.values)) > 0
    if is_frozen or spread(values - found.repaired) < _STEPS * spread(np.diff(own)):
        return False
    if _is_within_wander(series, found) and _evidence(found) < 2 * _FAILURE:
        return False
    # If the repair roughens the series itself, it was the reference that jumped, or the stretch has only one end.
    repaired = np.concatenate([series.values[: found.start], found.repaired, series.values[found.stop :]])
    ends = [place + side for place in (found.start, found.stop) if 0 < place < len(series) for side in (-1, 0)]
    before, after = roughness(series.values)[ends], roughness(repaired)[ends]
    if after @ after > before @ before or (after - before).max(initial=0) > _NEW_JUMP * spread(np.diff(own)):
        return False
    # The good stretch between two faults has two jumps too, but it lies at the series' own level.
    reach = 2 * max(length, _BRIEF)
    sides = series.calm[max(found.start - reach, 0) : found.start], series.calm[found.stop : found.stop + reach]
    usual = series.reference[span] + median(np.concatenate(sides))
    return spread(found.repaired - usual) < spread(values - usual)


def fails(series: Residuals, found: Intervention, reference: Reference, index: int) -> bool:
    """`index` is the series' place in the `reference`."""
    # A drift with no reset may as well be real, as when one soil dries and its neighbours do not.
    if _evidence(found) < _FAILURE or (found.kind == "drift" and found.stop == len(series)):
        return False
    if found.kind == "noise":
        return not _is_shared(series, found, reference, index)
    if is_poorly_repaired(series, found):
        return False
    # Nothing in nature is ten times as large, or a hundredth, from one step to the next, and then stays so.
    if found.is_exact and not 0.05 < found.size < 5:
        return not _is_shared(series, found, reference, index)
    # With next to nothing before it, a stretch may be the start-up of whatever is measured.
    if found.start < _BRIEF or len(reference.anomalies) == 1 or _is_shared(series, found, reference, index):
        return False
    if found.is_exact:
        return True
    if found.gain <= event_gain(series, found.start, found.stop) or _is_within_wander(series, found):
        return False
    if found.stop < len(series) and len(found.repaired) <= _REGIME * len(series):
        return True
    # So long a stretch sways the series' own scales, so it is compared with the rest alone.
    rest = (np.delete(each, found.span) for each in (series.calm, series.values - series.season))
    left, whole = (spread(each - median(each)) for each in rest)
    inside = found.repaired - series.reference[found.span]
    is_clear = spread(series.values[found.span] - found.repaired) > _CLEAR * left
    return (
        left**2 < (1 - _EXPLAINED) * whole**2 and is_clear and spread(inside - median(inside)) < _LIKE_THE_REST * left
    )


def _is_shared(series: Residuals, found: Intervention, reference: Reference, index: int) -> bool:
    """Whether other series jump at each of its ends, or are rough where it is."""
    places = np.array([found.stop] if found.kind == "drift" else [found.start, found.stop])
    places = np.arange(found.start + 1, found.stop) if found.kind == "noise" else places[places % len(series) > 0]
    before, after = series.steps[places - 1], series.steps[places]
    now, then = (reference.values[:, steps] - reference.season[:, steps] for steps in (after, before))
    moves = np.delete(np.abs(now - then) / (reference.usual_steps * np.sqrt(after - before)), index, axis=0)
    shares = np.sum(moves > _UNUSUAL, axis=0) / np.maximum(np.sum(~np.isnan(moves), axis=0), 1)
    return bool(shares.mean() > _SHARED if found.kind == "noise" else shares.min(initial=1) > _SHARED)


def without_shared(faults: list[Fault], series: int) -> list[Fault]:
    """Shifts that several of these many `series` have at about the same time are a common event, and only suspect."""
    shifts = [index for index, each in enumerate(faults) if each.kind != "noise"]
    owners, starts, stops = (
        np.array([(faults[each].series, *faults[each].steps[[0, -1]]) for each in shifts]).reshape(-1, 3).T
    )
    faults = faults.copy()
    for index, own, start, stop in zip(shifts, owners, starts, stops, strict=True):
        overlaps = np.minimum(stops, stop) - np.maximum(starts, start)
        alike = (2 * overlaps > stop - start) & (stops - starts < _ALIKE * (stop - start)) & (owners != own)
        if len(set(owners[alike])) > _SHARED / 2 * (series - 1):
            faults[index] = replace(faults[index], fails=False)
    return faults


def without_habits(faults: list[Fault], jumps_left: Callable[[int], Array]) -> list[Fault]:
    """An offset is only suspect in a series that often returns to that level, as a machine does, or often jumps as far.

    `jumps_left` gives the sizes of a series' plain jumps that no failure explains.
    """

    def is_habit(fault: Fault) -> bool:
        own = [each for each in faults if (each.kind, each.series) == (fault.kind, fault.series)]
        is_state = sum(abs(each.size / fault.size - 1) < _SAME_SIZE for each in own) >= _RETURNS
        # A pause in a suspect shift is no surer than that shift.
        around = (each for each in own if each.steps[0] < fault.steps[0] < each.steps[-1] and not each.fails)
        if any(abs(each.size / fault.size + 1) < _SAME_SIZE for each in around):
            return True
        if fault.kind == "scale":
            return bool(is_state and fault.size < 1)
        return bool(is_state or np.count_nonzero(jumps_left(fault.series) > abs(fault.size) / 4) >= _JUMPS)

    return [
        replace(each, fails=False) if each.kind in ("offset", "scale") and each.fails and is_habit(each) else each
        for each in faults
    ]


def is_poorly_repaired(series: Residuals, found: Intervention) -> bool:
    expected = series.expected(found.start, found.stop)
    return spread(found.repaired - expected) > _POOR * series.wander(len(expected) // 2)
