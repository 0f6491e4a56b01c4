"""Run the detectors of sensor faults over a table of time series, from the plainest fault to the subtlest."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, median, thin, thin_positions, typical_size
from rankmend.data.table import FAR
from rankmend.data.wishes import column_types
from rankmend.errors import InputError
from rankmend.faults import magnitudes, stuck
from rankmend.faults.events import Fault
from rankmend.faults.ranges import LASTING, MODEST, Ranges, runs_of
from rankmend.faults.search import FEWEST_CALIBRATED, FEWEST_VALUES, Search
from rankmend.lowrank import methods
from rankmend.modalities.timeseries.seasons import find_periods, seasonal_means
from rankmend.transforms import declared
from rankmend.transforms.request import FitRequest
from rankmend.transforms.series_table import SeriesTable

# A series is compared with at most this many of its neighbours in the table.
_MOST_PEERS = 200
# The seasonal periods are found in this many series.
_SEASONAL_SAMPLE = 6


def is_searched(request: FitRequest) -> bool:
    return request.may_rearrange and request.follows_time and methods.options_of(request.spec).faults


def detect(table: SeriesTable, outside: Array, request: FitRequest) -> list[Fault]:
    """In the data's units. `outside` holds the positions of the values that are out of bounds."""
    problem, found = table.problem, list[Fault]()
    values = table.spread(problem.values.astype(float, copy=False), np.nan)
    kinds = column_types(problem.description, request.spec, problem.shape[1], guessed=True)

    def series_without(*types: str | None) -> Array:
        return np.flatnonzero(~table.in_columns([index for index, kind in kinds.items() if kind in types]))

    def take_out(faults: Iterator[Fault]) -> None:
        for fault in list(faults):
            values[fault.series, fault.steps] = np.nan
            found.append(fault)

    # Ids, meters, codes and directions jump and rest by their nature.
    sensors, searched = series_without(None, "cumulative", "code", "angle"), is_searched(request)
    impossible = np.zeros(table.shape, bool)
    impossible[table.locate(*problem.cells(outside))] = True
    for series in sensors if searched else ():
        take_out(_ranges(values, series, magnitudes.markers(values[series])))
        for fault in list(magnitudes.conversions(values[series], series)):
            values[series, fault.steps], impossible[series, fault.steps] = fault.repairs, False
            found.append(fault)
    take_out(fault for series, own in enumerate(impossible) for fault in _ranges(values, series, own))
    plain, found, units = found, [], standardise(values)
    if searched:
        zeros = values == 0
        take_out(fault for series in series_without(None, "cumulative") for fault in stuck.detect(values, series))
        ranges = {series: Ranges.of(values[series]) for series in sensors}
        take_out(fault for series, own in ranges.items() for fault in _ranges(values, series, own.held))
        found = [replace(each, fails=False) if _is_shutdown(each, zeros) else each for each in found]
    visits = declared.calibrations(table, request.spec) if declared.is_calibrated(request.spec) else {}
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    if any(counts[series] < FEWEST_CALIBRATED for series in visits):
        raise InputError(f"spec.columns: a `calibrated` series needs at least {FEWEST_CALIBRATED} values.")
    chosen = np.union1d(sensors[counts[sensors] >= FEWEST_VALUES], list(visits)).astype(np.intp)
    if len(chosen) and (searched or visits):
        seasonal = _seasonal(values[chosen[thin_positions(len(chosen), _SEASONAL_SAMPLE)]], request)
        for block in np.array_split(chosen, -(-len(chosen) // _MOST_PEERS)):
            own = values if len(block) == len(values) else values[block]
            search = Search(own, units[block], seasonal, lambda: request.attend(problem.shape))
            for index in np.flatnonzero(np.isin(block, list(visits))).tolist():
                search.spread_jumps(index, visits[block[index]])
            if searched:
                search.run()
            found += [replace(fault, series=block[fault.series]) for fault in search.faults]
            values[block] = own
    if searched:
        # Only now, since another unit looks absurd too, and can be corrected. Brief ones are left to the fit.
        absurd = (series for series, own in ranges.items() if own.absurd.any())
        take_out(
            fault for series in absurd for fault in _ranges(values, series, Ranges.of(values[series]).absurd, LASTING)
        )
    return plain + [fault.in_units(units[fault.series]) for fault in found]


def standardise(table: Array) -> Array:
    """Put each series in robust standard deviations, and return those units."""
    units = np.ones(len(table))
    for index, series in enumerate(table):
        if len(seen := thin(series[~np.isnan(series)], 2000)):
            units[index] = typical_size(seen - median(seen)) or abs(median(seen)) or 1.0
            with np.errstate(over="ignore"):
                np.clip(series / units[index], -FAR, FAR, out=series)
    return units


def _is_shutdown(fault: Fault, zeros: Array) -> bool:
    """Most series read 0 with it for a while. That may be a logger's dropout, but it may as well be a plant at rest."""
    if fault.size or len(fault.steps) < LASTING:
        return False
    return 2 * (int(np.count_nonzero(zeros[:, fault.steps].any(axis=1))) - 1) >= len(zeros)


def _ranges(values: Array, series: int, chosen: Array, shortest: int = 1) -> Iterator[Fault]:
    """A fault for each run of `chosen` values. Its size is the farthest of them."""
    if chosen.any():
        seen = np.flatnonzero(~np.isnan(values[series]))
        own, middle = values[series, seen], np.median(values[series, seen])
        for start, stop in zip(*runs_of(chosen[seen]), strict=True):
            farthest = own[start + np.argmax(np.abs(own[start:stop] - middle))]
            if stop - start >= shortest:
                yield Fault("range", series, seen[start:stop], farthest)


def _seasonal(sample: Array, request: FitRequest) -> Callable[[Array], Array]:
    given = methods.options_of(request.spec).period
    sample = _tamed(sample)
    periods = find_periods(
        sample, np.zeros(sample.shape, bool), given if given and 2 * given <= sample.shape[1] else None
    )
    return seasonal_for(periods)


def seasonal_for(periods: list[float]) -> Callable[[Array], Array]:
    return lambda values: (
        seasonal_means(_tamed(values), periods, values.shape[1]) if periods else np.zeros(values.shape)
    )


def _tamed(values: Array) -> Array:
    """Centred, and clipped so that a wild stretch leaves no season behind."""
    tamed = np.empty(values.shape)
    for series, out in zip(values, tamed, strict=True):
        seen = series[~np.isnan(series)]
        np.clip(
            series - (np.median(seen[thin_positions(len(seen), 1000)]) if len(seen) else 0), -MODEST, MODEST, out=out
        )
        out -= np.nanmean(out) if len(seen) else 0
    return tamed
