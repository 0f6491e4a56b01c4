"""Fold-in: new steps of a time series are filled by its model, from each other and from the steps before them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.special

from rankmend.common import interpolation
from rankmend.common.arrays import NORMAL_MEDIAN, Array
from rankmend.faults.ranges import WILD
from rankmend.modalities.timeseries.model import Imputed, SeriesModel
from rankmend.modalities.timeseries.outliers import spikes
from rankmend.modalities.timeseries.outliers.screening import Screening
from rankmend.modalities.timeseries.seasons import circle_length
from rankmend.modalities.timeseries.stationary.smoother import Smoother

# The past that is looked at: at least so many steps, so many main periods, and twice the longest. The periods
# count for no more than that many steps, or as many as are new, so that the cost does not grow with the history.
_PAST_STEPS, _PAST_PERIODS, _MOST_STEPS = 256, 16, 2048
# A forest is grown anew on the past. If it has gaps to fill, the past goes back as far as has so many cells.
_FOREST_CELLS = 250_000
# Steps do not belong where they were put if this share of their values are suspect there, or if their residuals are
# this many times the model's own.
_MISFITS, _STORMIEST = 0.3, 3.0
# A real series has times at which its variance is this many times the usual.
_STORMY_VARIANCE = 1.2
# Fewer steps than this cannot show that they are in order among themselves.
_FEWEST_ALONE = 8


# The low-rank fit of new steps, from their values alone.
FoldIn = Callable[[Array], Array]


def fill_new_steps(
    model: SeriesModel, values: Array, missing: Array, new: Array, fold_in: FoldIn, robust: bool
) -> Array | None:
    """All tables have the shape (series, steps), in the table's units.

    They follow the last step if they fit there, and else stand alone. None if they are not in order at all.
    """
    steps, periods = values.shape[1], model.periods or [0]
    for_trees = _FOREST_CELLS // len(values) if np.isnan(new[model.with_trees]).any() else 0
    seasons = min(max(_PAST_PERIODS * periods[0], 2 * max(periods)), max(_MOST_STEPS, new.shape[1]))
    latest = np.s_[:, -int(max(_PAST_STEPS, seasons, for_trees)) :]
    past = np.where(missing[latest], np.nan, values[latest])
    model = replace(model, transform=model.transform.from_step(steps - past.shape[1]))
    if (filled := _fill(model, past, new, fold_in, robust)) is not None:
        return filled
    if np.count_nonzero(~np.isnan(new).all(axis=0)) < _FEWEST_ALONE:
        return None
    # From another time, they may have another level.
    model = replace(model, transform=model.transform.from_step(past.shape[1]))
    shifts = np.median(interpolation.linear(new - model.transform.restore(np.zeros(new.shape))), axis=1, keepdims=True)
    filled = _fill(model, past[:, :0], new - shifts, fold_in, robust)
    return None if filled is None else filled + shifts


def _fill(model: SeriesModel, past: Array, new: Array, fold_in: FoldIn, robust: bool) -> Array | None:
    table, first = np.hstack([past, new]), past.shape[1]
    standard = model.transform.standardise(table)
    spectrum = model.spectrum.resized(circle_length(table.shape[1], model.periods))
    is_new, wild = np.broadcast_to(np.arange(table.shape[1]) >= first, table.shape), np.abs(standard) > WILD
    screening = Screening.of(table, model.periods)
    suspects = (screening.suspects | wild) & is_new
    smoother = Smoother(standard, suspects, model.periods, lambda: True, spectrum)
    spikes.settle(smoother, replace(screening, suspects=suspects, obvious=screening.obvious | wild, open=is_new))
    fitted = fold_in(np.where(smoother.suspects[:, first:] & robust, np.nan, new))
    imputed = model.condition(table, interpolation.linear(np.hstack([past, fitted])).__getitem__, smoother, robust)
    return imputed.values[:, first:] if _belongs(imputed, ~np.isnan(new), first) else None


def _belongs(imputed: Imputed, given: Array, first: int) -> bool:
    suspects, sizes = imputed.suspects[:, first:], np.abs(imputed.residuals[:, first:])
    if not given.any():
        return True
    opening = int(np.argmax(given.any(axis=0)))
    misfits = (suspects.sum(axis=1) > np.maximum(_MISFITS * given.sum(axis=1), 2)).any()
    misfits |= suspects[:, opening].sum() > max(_MISFITS * given[:, opening].sum(), 1)
    # The first new values say whether the rows follow on. Chance alone passes this about once in a hundred times.
    scores = sizes[:, opening][(given & ~suspects)[:, opening]]
    abrupt = first and np.sum(scores**2) > _STORMY_VARIANCE * scipy.special.chdtri(max(len(scores), 1), 0.01)
    stormy = (given & ~suspects).any() and np.median(sizes[given & ~suspects]) > _STORMIEST * NORMAL_MEDIAN
    return not (misfits or abrupt or stormy)
