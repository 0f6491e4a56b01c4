"""Lay times on an even grid, so that a skipped step counts as distance."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array, groups_of
from rankmend.data import zones
from rankmend.data.stamps import DAY, HOUR, SECOND, UNKNOWN, Stamps
from rankmend.errors import InputError

# Times are regular if this share of them lie within this part of a step from where they should.
_REGULAR, _JITTER = 0.9, 0.2
# Rows are in order if at most this share of their steps go the other way.
_OUT_OF_ORDER = 0.01
# Uneven times get this many steps for their usual distance, which is what lets the fit tell near from far.
_FINER = 3
# The grid may have this many steps for each time, and a few more. Past that the longest absences are shortened.
_MOST_STEPS, _SPARE_STEPS = 8, 1000
# Nights or weekends are left off the grid if so many cycles pass without them, and the rest is this full.
_CLOSED_CYCLES, _FULL = 4, 0.8
# The weeks in whose Sunday clocks go forward, in America, Europe, New Zealand and Australia: month and first day.
_SPRING = (3, 8), (3, 25), (4, 1), (9, 24), (10, 1)
_UNITS = {"d": DAY, "h": HOUR, "min": 60 * SECOND, "s": SECOND, "ms": 1000, "us": 1}


@dataclass(frozen=True)
class Grid:
    # Shape (count,): each time's step, from 0.
    steps: Array
    # Shape (length,): each step's time in microseconds, if the times are regular.
    instants: Array | None
    # The step in words, such as "10min".
    step: str
    # Whether `instants` are on the wall clock, and not in UTC.
    on_wall: bool = True
    # How many steps regular times skip, if those are too many for the grid to hold.
    skipped: int = 0


def lay_out(stamps: Stamps, units: Array | None = None, step: int | None = None) -> Grid:
    """`units`, shape (count,), says whose series each time belongs to. `step`, in microseconds, is the user's."""
    units = np.zeros(len(stamps.instants), np.intp) if units is None else units
    known = stamps.instants != UNKNOWN
    on_wall = _follows_wall_clock(stamps.instants[known], stamps.offsets[known], units[known], step)
    instants = _guess_unknown(stamps.instants + stamps.offsets * known * on_wall, units)
    grid = _snapped(instants, step) if step else None if "number" in stamps.fields else _by_months(instants, units)
    grid = replace(grid or _by_distances(stamps, instants, units), on_wall=on_wall)
    if grid.instants is None or not stamps.is_dated or len(np.unique(grid.steps)) == len(grid.instants):
        return grid
    wall, kept = grid.instants, np.ones(len(grid.instants), bool)
    if not on_wall:
        wall = wall + _offsets_between(wall, stamps)
    elif stamps.zone:
        kept = zones.existed(wall, stamps.zone)
    if not step and not grid.step.endswith("mo"):
        kept &= _open_steps(wall, np.unique(grid.steps), int(np.median(np.diff(grid.instants))))
    kept[grid.steps] = True
    return replace(grid, steps=(np.cumsum(kept) - 1)[grid.steps], instants=grid.instants[kept])


def _follows_wall_clock(instants: Array, offsets: Array, units: Array, step: int | None) -> bool:
    """Hours run evenly in UTC. Longer steps keep their time of day, unless the times show that they do not."""
    if not len(offsets) or not np.ptp(offsets):
        return True
    size = min(step or int(np.median(_distances(instants, units))), DAY)
    misfits = [
        np.abs((_distances(each, units) + size // 2) % size - size // 2) for each in (instants + offsets, instants)
    ]
    return bool(size > 1.5 * HOUR and misfits[0].mean() <= misfits[1].mean())


def _offsets_between(times: Array, stamps: Stamps) -> Array:
    """With no time zone to go by, an offset lasts until a row shows another."""
    if stamps.zone:
        return zones.offsets_at(times, stamps.zone)
    known = np.flatnonzero(stamps.instants != UNKNOWN)
    known = known[np.argsort(stamps.instants[known])]
    return np.asarray(stamps.offsets[known][np.maximum(np.searchsorted(stamps.instants[known], times, "right") - 1, 0)])


def _snapped(instants: Array, step: int) -> Grid:
    ticks = (instants + step // 2) // step
    if (length := int(np.ptp(ticks)) + 1) > most_steps(len(ticks)):
        raise InputError(
            f"input.step: {_in_words(step)} gives {length:,} steps for {len(ticks):,} times. Choose a longer one."
        )
    return Grid(ticks - ticks.min(), (ticks.min() + np.arange(length)) * step, _in_words(step))


def _by_distances(stamps: Stamps, instants: Array, units: Array) -> Grid:
    fields = stamps.fields
    local = {"year", "day", "hour"} <= fields and not fields & {"zone", "utc"}
    shifts = _clock_changes(instants, units) if local else np.zeros_like(instants)
    steps, size, regular = _even_steps(instants + shifts, units)
    is_plain = "number" in fields and not stamps.parts[0].is_duration
    words = f"{size / max(stamps.parts[0].unit, SECOND):g}" if is_plain else _in_words(size)
    shortened = _shortened(steps)
    known, first = np.unique(steps, return_index=True)
    if not regular or shortened is not steps:
        return Grid(shortened, None, words, skipped=int(known[-1] + 1 - len(known)) * regular)
    before = np.searchsorted(known, np.arange(known[-1] + 1), side="right") - 1
    return Grid(steps, instants[first][before] + (np.arange(known[-1] + 1) - known[before]) * size, words)


def most_steps(count: int) -> int:
    return _MOST_STEPS * count + _SPARE_STEPS


def _in_words(size: int) -> str:
    name, unit = next((name, unit) for name, unit in _UNITS.items() if size % unit == 0 or size >= 100 * unit)
    return f"{round(size / unit)}{name}"


def _guess_unknown(instants: Array, units: Array) -> Array:
    """Unit by unit, so that a panel sorted by its units counts as in order."""
    guessed, unknown = instants.copy(), instants == UNKNOWN
    lacking = np.flatnonzero(np.isin(units, units[unknown]))
    for _, rows in groups_of(units[lacking]):
        if (~unknown[lacking[rows]]).sum() > 1:
            guessed[lacking[rows]] = _between_neighbours(instants[lacking[rows]])
    return _between_neighbours(guessed)


def _between_neighbours(instants: Array) -> Array:
    """A row with no time lies between its neighbours if the rows are in order, and otherwise at the end."""
    unknown = instants == UNKNOWN
    if not unknown.any():
        return instants
    rows, known = np.flatnonzero(~unknown), instants[~unknown]
    distances, guessed = np.diff(known), instants.copy()
    # Local times go back when the clocks do.
    if len(known) > 1 and min((distances < 0).mean(), (distances > 0).mean()) <= _OUT_OF_ORDER:
        wanted, usual = np.flatnonzero(unknown), np.median(distances)
        beyond = usual * (wanted - np.clip(wanted, rows[0], rows[-1]))
        guessed[unknown] = known[0] + np.rint(np.interp(wanted, rows, known - known[0]) + beyond).astype(np.int64)
    else:
        usual = int(np.median(np.diff(np.unique(known)))) if np.ptp(known) else 1
        guessed[unknown] = known.max() + usual * np.arange(1, unknown.sum() + 1)
    return guessed


def _distances(ticks: Array, units: Array) -> Array:
    """Between the successive distinct times of each unit."""
    order = np.lexsort((ticks, units))
    distances = np.diff(ticks[order])[np.diff(units[order]) == 0]
    return distances[distances > 0] if distances.any() else np.ones(1, np.int64)


def _by_months(instants: Array, units: Array) -> Grid | None:
    """Months, quarters and years differ in length, so they are counted on the calendar."""
    if np.quantile(_distances(instants, units), 0.1) < 27 * DAY:
        return None
    months = instants.astype("datetime64[us]").astype("datetime64[M]")
    # Counted from the month's beginning, or from its end.
    ways = [instants - (months + edge).astype("datetime64[us]").astype(np.int64) for edge in (0, 1)]
    edge = int(np.argmin(np.ptp(ways, axis=1)))
    if np.ptp(ways[edge]) > 3 * DAY:
        return None
    ticks = (months - months.min()).astype(np.int64)
    size = int(np.gcd.reduce(ticks)) or 1
    if (shortened := _shortened(steps := ticks // size)) is not steps:
        return Grid(shortened, None, f"{size}mo", skipped=int(steps.max() + 1 - len(np.unique(steps))))
    edges = months.min() + edge + size * np.arange(steps.max() + 1)
    return Grid(steps, edges.astype("datetime64[us]").astype(np.int64) + int(np.median(ways[edge])), f"{size}mo")


def _clock_changes(instants: Array, units: Array) -> Array:
    """What to add to local times so that they run evenly through the nights on which the clocks change."""
    shifts, size = np.zeros_like(instants), int(np.median(_distances(instants, units)))
    if size > HOUR:
        return shifts
    days, hours = np.divmod(instants, DAY)
    months = instants.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    # Day 3 was a Sunday.
    night = (days % 7 == 3) & (hours <= 4 * HOUR + size) & np.isin(months, (3, 4, 9, 10, 11))
    for day in np.unique(days[night]):
        rows = np.flatnonzero(night & (days == day))
        times = np.unique(instants[rows])
        skips = np.flatnonzero(np.abs(np.diff(times) - HOUR - size) < size / 2)
        date = np.datetime64(int(day), "D").item()
        if len(skips) == 1 and any(month == date.month and 0 <= date.day - first < 7 for month, first in _SPRING):
            shifts[instants > times[skips[0]]] -= HOUR
            continue
        # Of the two rows with one time, the earlier is the one that comes first in the direction of the file.
        rows = rows[:: 1 if np.diff(instants[:: max(len(instants) // 999, 1)]).sum() >= 0 else -1]
        rows = rows[np.lexsort((instants[rows], units[rows]))]
        again = rows[1:][(np.diff(instants[rows]) == 0) & (np.diff(units[rows]) == 0)]
        if len(again) and abs(np.ptp(instants[again]) + size - HOUR) < size / 2 and months[rows[0]] != 3:
            shifts[instants > instants[again].max()] += HOUR
            shifts[again] += HOUR
    return shifts


def _even_steps(ticks: Array, units: Array) -> tuple[Array, int, bool]:
    """Each time's step, the step's size, and whether the times keep to it."""
    distances = _distances(ticks, units)
    times, places = np.unique(ticks - ticks.min(), return_inverse=True)
    usual = int(np.quantile(distances, 0.5, method="lower"))
    for size in dict.fromkeys([usual, int(np.quantile(distances, 0.1, method="lower"))]):
        multiples = distances / size
        if np.mean((np.abs(multiples - np.rint(multiples)) < 2 * _JITTER) & (multiples > 0.5)) < _REGULAR:
            continue
        # The median distance of jittered times is a little off, which would add up over a long log.
        single = distances[np.rint(multiples) == 1]
        size = size if np.mean(single == size) > 0.5 else round(float(single.mean()))
        turns = np.exp(2j * np.pi * (times % size) / size)
        phases = times / size - np.angle(turns.mean()) / (2 * np.pi)
        if np.mean(np.abs(phases - np.rint(phases)) < _JITTER) >= _REGULAR:
            steps = np.rint(phases).astype(np.int64)
            return (steps - steps[0])[places], size, True
        if np.mean(np.abs(multiples - np.rint(multiples)) < _JITTER) >= _REGULAR:
            # A clock that drifts or restarts is counted from each time to the next, and so are sensors out of step.
            counted = np.concatenate([[0], np.cumsum(np.rint(np.diff(times) / size))]) if not units.any() else phases
            return np.rint(counted - counted[0]).astype(np.int64)[places], size, True
    size = max(usual // _FINER, 1)
    steps = np.rint(times / size).astype(np.int64)
    if not units.any():
        # Times that are close but not equal keep steps of their own.
        steps = np.maximum.accumulate(steps - np.arange(len(steps))) + np.arange(len(steps))
    return steps[places], size, False


def _shortened(steps: Array) -> Array:
    """The same array, unless its longest absences have to be cut for the grid to stay small."""
    known, places = np.unique(steps, return_inverse=True)
    if known[-1] < most_steps(len(known)):
        return steps
    distances, longest = np.diff(known), int(known[-1])
    while np.minimum(distances, longest).sum() >= most_steps(len(known)) / 2:
        longest //= 2
    return np.asarray(np.concatenate([[0], np.cumsum(np.minimum(distances, longest))])[places])


def _open_steps(times: Array, known: Array, size: int) -> Array:
    """False for the hours or the weekdays at which the table never has a row: a shop's nights, a market's weekends."""
    kept = np.ones(len(times), bool)
    for cycle, unit in ((DAY, size), (7 * DAY, DAY)):
        if size <= unit < cycle and cycle % unit == 0 and np.ptp(times) >= (_CLOSED_CYCLES - 1) * cycle:
            # Days are counted from the first, since a local midnight may be given as 23:00 in UTC.
            phases = (times + size // 2 - times[0] * (size == DAY)) % cycle // unit
            kept &= np.isin(phases, phases[known])
    return kept if len(known) >= _FULL * kept.sum() else np.ones(len(times), bool)
