"""New steps of a log, filled by its stationary model from each other and from the steps before them."""

import numpy as np
import scipy.ndimage
import scipy.special

from rankmend.common import interpolation
from rankmend.common.arrays import NORMAL_MEDIAN, Array, median
from rankmend.estimates.local import LocalPart

_TOLERANCE, _MOST_STEPS = 0.015, 60
# A new value is a spike past this many of its standard deviations; or of its neighbours', up to the second figure.
_SPIKE, _STORMIEST = 6.0, 3.0
# Spikes that this many looks cannot clear away are no spikes, but a sign that the steps do not belong.
_MOST_LOOKS = 8
# Steps do not belong where they were put if this share of their values are spikes there.
_MISFITS = 0.3
# A real log has times at which its variance is this many times the usual.
_STORMY_VARIANCE = 1.2
# Fewer steps than this cannot show that they are in order among themselves.
_FEWEST_ALONE = 8
# Values in no order move by 1.4 times their median deviation at each step, and those in order by less than this.
_ORDERLY = 0.7
# The model is dropped for new steps if it misses their values this many times further than interpolation.
_BEATEN = 1.05
# Standard values past this are spikes at once.
_WILD = 1e3


def continued(local: LocalPart, new: Array) -> tuple[Array, Array] | None:
    """For `new` steps of shape (series, count) in the log's units: their fit, and the cells that it had no value for.

    They follow the log's last step if they fit there, and else stand alone. None if they are not in order at all.
    """
    steps = local.values.shape[1]
    past = local.scale.standardise(np.where(local.missing, np.nan, local.values))
    fitted, missing = [], []
    for first in range(0, new.shape[1], steps // 2):
        with np.errstate(over="ignore", invalid="ignore"):
            piece = local.scale.standardise(new[:, first : first + steps // 2], steps + first)
        # The model is the same all around its circle, so the oldest steps just make room.
        past = past[:, piece.shape[1] :]
        outcome = _fill(local, past, piece)
        if not outcome and np.count_nonzero(~np.isnan(piece).all(axis=0)) >= _FEWEST_ALONE:
            outcome = _fill(local, np.full_like(past, np.nan), piece)
        if not outcome:
            return _interpolated(new)
        past = np.hstack([past, np.where(outcome[1], np.nan, piece)])
        fitted.append(local.scale.restore(outcome[0], steps + first))
        missing.append(outcome[1])
    return np.hstack(fitted), np.hstack(missing)


def _beaten_by_neighbours(values: Array, misses: Array) -> bool:
    """Whether the mean of the two values beside each tells it better than the model, which `misses` it by so much."""
    theirs = np.abs(values[:, 1:-1] - (values[:, 2:] + values[:, :-2]) / 2)
    flanked = ~np.isnan(theirs)
    return bool(
        flanked.sum() >= 4 * _FEWEST_ALONE
        and np.abs(misses[:, 1:-1][flanked]).mean() > _BEATEN * theirs[flanked].mean()
    )


def _interpolated(new: Array) -> tuple[Array, Array] | None:
    """For steps that have left the model behind, as after a change of level, but are in order among themselves."""
    clean, orderly = new.copy(), []
    for series in clean:
        if len(seen := np.flatnonzero(~np.isnan(series))) >= _FEWEST_ALONE:
            values = np.clip(series[seen], -1e100, 1e100)
            step, level = median(np.abs(np.diff(values))), scipy.ndimage.median_filter(values, 5, mode="mirror")
            orderly.append(step < _ORDERLY * median(np.abs(values - median(values))))
            series[seen[np.abs(values - level) > _SPIKE * step + 1e-9]] = np.nan
    if len(orderly) < len(new) or 2 * sum(orderly) <= len(orderly):
        return None
    return interpolation.linear(clean), np.isnan(clean)


def _fill(local: LocalPart, past: Array, piece: Array) -> tuple[Array, Array] | None:
    spectrum, span = local.spectrum, np.s_[:, past.shape[1] : past.shape[1] + piece.shape[1]]
    known = np.full((len(past), spectrum.length), np.nan)
    known[:, : past.shape[1]], known[span] = past, np.where(np.abs(piece) < _WILD, piece, np.nan)
    table, given = interpolation.linear(known), ~np.isnan(known[span])
    for _ in range(_MOST_LOOKS):
        gaps = spectrum.gap_precision(np.isnan(known))
        table = spectrum.conditional(table, gaps, _TOLERANCE, _MOST_STEPS)
        seen, deviations = ~gaps.missing[span], gaps.deviations()[span]
        pulls = np.where(seen, spectrum.times_precision(table)[span], 0)
        sizes = np.abs(pulls) * deviations
        usual = max(float(np.median(sizes[seen])) / NORMAL_MEDIAN, 1) if seen.any() else 1
        # A spike disturbs all around it, so only the worst of each stretch goes at one look.
        worst = sizes >= scipy.ndimage.maximum_filter1d(sizes.max(axis=0), 5)
        if not (spikes := worst & (sizes > _SPIKE * min(usual, _STORMIEST))).any():
            break
        known[span][spikes] = np.nan
    else:
        return None
    misfits, counts = np.sum(given & ~seen, axis=0), given.sum(axis=0)
    first = int(np.argmax(counts > 0))
    strays = misfits.sum() > max(_MISFITS * counts.sum(), 1) or misfits[first] > max(_MISFITS * counts[first], 1)
    strays |= (np.sum(given & ~seen, axis=1) > np.maximum(_MISFITS * given.sum(axis=1), 2)).any()
    opening = sizes[:, first][seen[:, first]]
    # The first new values say whether the rows follow on. Chance alone passes this about once in a hundred times.
    abrupt = np.sum(np.minimum(opening, _SPIKE) ** 2) > _STORMY_VARIANCE * scipy.special.chdtri(
        max(len(opening), 1), 0.01
    )
    if usual > _STORMIEST or strays or abrupt or _beaten_by_neighbours(known[span], pulls * deviations**2):
        return None
    return table[span] - np.minimum(spectrum.white_noise(), deviations**2) * pulls, ~seen
