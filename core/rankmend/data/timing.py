"""Find a table's time among its columns, and the unit to which each row of a panel belongs."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.description import Timeline
from rankmend.data.grid import Grid, lay_out
from rankmend.data.stamps import SINCE_1970, UNKNOWN, Reading, Stamps, combinations
from rankmend.data.strays import find_strays
from rankmend.data.time_format import TimeFormat

# A time names its row: at least this share of a unit's rows have one of their own.
_DISTINCT = 0.8
# Units share their times, so fewer than this share are distinct. With its unit, nearly every time is.
_SHARED, _ALONE = 0.7, 0.98
_FEWEST_TIMES = 3
# A plain number under a heading such as "time" is a measurement, unless it is in order or this dense on its grid.
_DENSE, _FEWEST_IN_ORDER, _FEWEST_DENSE = 0.7, 7, 19
# And it is a measurement if more than this share of its cells are gaps.
_UNKNOWN = 0.02
_MOST_KEYS = 8


@dataclass(frozen=True)
class Timing:
    stamps: Stamps
    grid: Grid
    timeline: Timeline
    # The positions of the columns that name a panel's unit.
    unit_positions: tuple[int, ...] = ()


def codes_of(cells: Any) -> Array:
    """Each cell's place among the distinct ones of a chunked Arrow array."""
    return np.asarray(cells.combine_chunks().dictionary_encode(null_encoding="encode").indices.to_numpy(), np.int64)


def joint_codes(codes: Sequence[Array]) -> Array:
    joint = codes[0]
    for more in codes[1:]:
        joint = np.unique(joint * (int(more.max()) + 1) + more, return_inverse=True)[1]
    return joint


def distinct_share(*codes: Array) -> float:
    return (int(joint_codes(codes).max()) + 1) / len(codes[0])


def likeliest(ways: Sequence[Stamps]) -> Stamps:
    """Of day first and month first, the one under which the times lie closer together."""

    def spread(stamps: Stamps) -> tuple[float, int]:
        times = np.unique(stamps.instants[stamps.instants != UNKNOWN])
        # The first of every month could be the first twelve days of every January, but for its even steps.
        return (round(np.diff(times).max() / np.median(np.diff(times))) if len(times) > 1 else 0), np.ptp(times)

    return ways[0] if len(ways) == 1 else min(ways, key=spread)


def find_timing(
    columns: Sequence[Sequence[Reading]], keys: Mapping[int, Any], step: int | None, surely: bool
) -> Timing | None:
    """For a wide table. `keys` are the columns that could name a unit, by position. `surely` is the user's word."""
    for stamps in map(likeliest, combinations(columns)):
        times = np.unique(stamps.instants, return_inverse=True)[1]
        if times.max() + 1 < _FEWEST_TIMES:
            continue
        others = {position: cells for position, cells in keys.items() if position not in stamps.positions}
        positions, units = find_units(times, others)
        if units is None and distinct_share(times) < _DISTINCT and not (surely or step):
            continue
        stamps = _without_strays(stamps, units)
        grid = lay_out(stamps, units, step)
        if surely or step or ("year" in stamps.fields and len(stamps.fields) > 1) or _keeps_time(stamps, grid, units):
            return Timing(stamps, grid, _timeline(stamps, grid, units), positions)
    return None


def _without_strays(stamps: Stamps, units: Array | None) -> Stamps:
    """A mistyped time is no better than none, and its row is placed by its neighbours."""
    known = np.flatnonzero(stamps.instants != UNKNOWN)
    instants = stamps.instants.copy()
    if "year" in stamps.fields or _counts_from_1970(stamps):
        instants[known[find_strays(instants[known], None if units is None else units[known])]] = UNKNOWN
    return replace(stamps, instants=instants)


def _counts_from_1970(stamps: Stamps) -> bool:
    return "number" in stamps.fields and not stamps.parts[0].is_duration and np.median(stamps.instants) > SINCE_1970


def _keeps_time(stamps: Stamps, grid: Grid, units: Array | None) -> bool:
    """Lap times and survival times look like times too, and a table may be sorted by them."""
    if _counts_from_1970(stamps):
        return True
    known = stamps.instants != UNKNOWN
    if "number" in stamps.fields and (~known).sum() > max(_UNKNOWN * len(known), 1):
        return False
    units = np.zeros(len(grid.steps), int) if units is None else units
    order = np.flatnonzero(known)[np.argsort(units[known], kind="stable")]
    distances = np.diff(stamps.instants[order].astype(float))[np.diff(units[order]) == 0]
    in_order = (len(distances) >= _FEWEST_IN_ORDER or "year" in stamps.fields) and (
        (distances > 0).all() or (distances < 0).all()
    )
    dense = grid.instants is not None and len(np.unique(grid.steps)) > _DENSE * len(grid.instants)
    return bool(in_order or (dense and len(distances) >= _FEWEST_DENSE))


def find_units(times: Array, keys: Mapping[int, Any]) -> tuple[tuple[int, ...], Array | None]:
    """The fewest columns that, with the time, tell the rows apart; and each row's unit."""
    alone = distinct_share(times)
    codes = {position: codes_of(cells) for position, cells in list(keys.items())[:_MOST_KEYS]}
    codes = {position: each for position, each in codes.items() if 1 < each.max() + 1 <= len(times) / 2}
    if alone >= _SHARED:
        return _units_in_blocks(times, codes)
    best: tuple[float, tuple[int, ...], Array | None] = max(alone + (1 - alone) / 2, _DISTINCT), (), None
    for count in (1, 2, 3):
        for positions in itertools.combinations(codes, count):
            units = joint_codes([codes[position] for position in positions])
            if units.max() + 1 <= len(times) / _FEWEST_TIMES and (share := distinct_share(units, times)) > best[0]:
                best = share, positions, units
        if best[0] >= _ALONE:
            break
    return best[1:]


def _units_in_blocks(times: Array, codes: Mapping[int, Array]) -> tuple[tuple[int, ...], Array | None]:
    """Units with clocks of their own share no times. They show as blocks of rows, each of which goes back in time."""
    for position, units in codes.items():
        same, forwards = np.diff(units) == 0, np.diff(times) > 0
        if (~same).sum() == units.max() and forwards[same].all() and (~forwards[~same]).mean() > 0.3:
            return (position,), units
    return (), None


def _seconds(stamps: Stamps) -> Array | None:
    dated = "year" in stamps.fields and not (stamps.instants == UNKNOWN).any()
    return stamps.instants / 1e6 if dated else None


def _clock(stamps: Stamps, grid: Grid) -> Array | None:
    """For each step of the grid. A row at 24:00 ends its day, and so belongs to it."""
    if "year" not in stamps.fields and not _counts_from_1970(stamps):
        return None
    known = np.flatnonzero(stamps.instants != UNKNOWN)
    steps, rows = np.unique(grid.steps[known], return_index=True)
    rows, every = known[rows], np.arange(grid.steps.max() + 1)
    if grid.instants is None:
        wall = np.interp(every, steps, stamps.instants[rows] + stamps.offsets[rows]).astype(np.int64)
    else:
        offsets = stamps.offsets[rows][np.maximum(np.searchsorted(steps, every, "right") - 1, 0)]
        wall = grid.instants[: len(every)] + offsets * (not grid.on_wall)
    return np.asarray(wall - stamps.ends_days_late)


def _timeline(stamps: Stamps, grid: Grid, units: Array | None) -> Timeline:
    seconds = _seconds(stamps) if units is None or not units.any() else None
    units = np.zeros(len(grid.steps), np.intp) if units is None else units
    first, last = np.full(units.max() + 1, grid.steps.max()), np.zeros(units.max() + 1, np.int64)
    np.minimum.at(first, units, grid.steps)
    np.maximum.at(last, units, grid.steps)
    starts = np.concatenate([[0], np.cumsum(last - first + 1)])
    shifts, clock = starts[:-1] - first, _clock(stamps, grid)
    clock = None if clock is None else clock[np.arange(starts[-1]) - np.repeat(shifts, np.diff(starts))]
    timeline = Timeline(0, grid.steps + shifts[units], starts, first, grid.instants is not None, seconds, clock)
    return _with_format(timeline, stamps)


def _with_format(timeline: Timeline, stamps: Stamps) -> Timeline:
    return replace(timeline, instants=stamps.instants, time_format=TimeFormat.of(stamps))


def timing_of_axis(stamps: Stamps, axis: int, step: int | None, cells: tuple[Array, Array] | None = None) -> Timing:
    """For times that label one axis. A long table has a time for each of its `cells`: a line, and a series."""
    # The step is that of one series, since the series may be out of step with each other.
    stamps = _without_strays(stamps, cells[1] if cells else None)
    grid = lay_out(stamps, cells[1] if cells else None, step)
    steps, seconds = grid.steps, _seconds(stamps)
    if cells:
        steps = np.zeros(cells[0].max() + 1, np.int64)
        steps[cells[0]] = grid.steps
        if (own := seconds) is not None:
            seconds = np.zeros(len(steps))
            seconds[cells[0]] = own
    starts = np.array([0, grid.steps.max() + 1])
    delays, regular = np.zeros(1, np.int64), grid.instants is not None
    timeline = Timeline(axis, steps, starts, delays, regular, seconds, _clock(stamps, grid))
    return Timing(stamps, grid, timeline if cells else _with_format(timeline, stamps))
