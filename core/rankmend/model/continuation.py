"""New steps of a log, filled by its stationary model from each other and from the steps before them."""

import numpy as np
import scipy.ndimage
import scipy.special

from rankmend.arrays import NORMAL_MEDIAN, Array
from rankmend.model import interpolation
from rankmend.model.local import LocalPart

_TOLERANCE, _MOST_STEPS = 0.015, 60
# A new value is a spike past this many of its standard deviations; or of its neighbours', up to the second figure.
_SPIKE, _STORMIEST = 6.0, 3.0
_MOST_LOOKS = 8
# Steps do not belong where they were put if this share of their values are spikes there.
_MISFITS = 0.3
# A real log has times at which its variance is this many times the usual.
_STORMY_VARIANCE = 1.5
# Fewer steps than this cannot show that they are in order among themselves.
_FEWEST_ALONE = 8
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
            return None
        past = np.hstack([past, np.where(outcome[1], np.nan, piece)])
        fitted.append(local.scale.restore(outcome[0], steps + first))
        missing.append(outcome[1])
    return np.hstack(fitted), np.hstack(missing)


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
    misfits, counts = np.sum(given & ~seen, axis=0), given.sum(axis=0)
    first = int(np.argmax(counts > 0))
    strays = misfits.sum() > max(_MISFITS * counts.sum(), 1) or misfits[first] > max(_MISFITS * counts[first], 1)
    opening = sizes[:, first][seen[:, first]]
    # The first new values say whether the rows follow on. Chance alone passes this about once in a thousand times.
    abrupt = np.sum(np.minimum(opening, _SPIKE) ** 2) > _STORMY_VARIANCE * scipy.special.chdtri(
        max(len(opening), 1), 1e-3
    )
    if usual > _STORMIEST or strays or abrupt:
        return None
    return table[span] - np.minimum(spectrum.white_noise(), deviations**2) * pulls, ~seen
