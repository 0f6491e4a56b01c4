"""Rows for the time steps that a table skips."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, groups_of
from rankmend.data import zones
from rankmend.data.roles import as_text
from rankmend.data.stamps import UNKNOWN
from rankmend.data.time_spelling import spell_time
from rankmend.data.timing import Timing, codes_of, joint_codes
from rankmend.errors import InputError, LimitError
from rankmend.io.formats.edits import AddedRows
from rankmend.io.formats.tables import Source
from rankmend.io.mending.changes import Changes, positions_of, run_lengths
from rankmend.io.mending.fills import Fills


@dataclass(frozen=True)
class Absent:
    # In the table's rows, not the file's.
    added: AddedRows
    # Their `records` count the added rows, and their time is a step of the grid.
    changes: Changes
    # Each added row's time, as the table would write it.
    labels: list[str]

    def in_file(self, lines: Array) -> AddedRows:
        return replace(self.added, before=np.append(lines, lines[-1] + 1)[self.added.before])


def find_absent(fills: Fills, source: Source | None, timing: Timing | None) -> Absent:
    """`source` and `timing` come from reading the upload again."""
    problem, description = fills.problem, fills.problem.description
    timeline = description.timeline
    if not (timeline and timing and source) or min(timing.stamps.positions) < 0:
        raise InputError('absent: the table has no column of times. Name one in `columns` with the role "time".')
    if timing.grid.skipped:
        raise InputError(
            f"absent: the times skip {timing.grid.skipped:,} steps, which is too many to add to "
            f"{len(timing.grid.steps):,} rows. Upload each stretch of time by itself."
        )
    if timing.grid.instants is None:
        raise InputError("absent: the times are uneven. Upload the table with an input.step, such as 10min.")
    if not np.array_equal(timing.timeline.steps, timeline.steps):
        raise InputError("absent: this release reads the table's times otherwise than the job did. Upload it again.")
    cells = description.origin.cells
    steps = timeline.steps[cells[timeline.axis]] if cells else timeline.steps
    units = cells[1 - timeline.axis] if cells else np.searchsorted(timeline.starts, steps, side="right") - 1
    neighbours, distances, before = _place(units, steps, timing.grid.steps, len(source.sheet.fields))
    if cells:
        records, series, at = np.arange(len(before)), units[neighbours], steps[neighbours] + distances
    else:
        measured = [each.index for each in description.columns if each.role == "value" and each.index is not None]
        records, series = np.repeat(np.arange(len(before)), len(measured)), np.tile(measured, len(before))
        at = (steps[neighbours] + distances)[records]
    rows, cols = (series, at) if timeline.axis else (at, series)
    now = fills.values(rows, cols, on_grid=True) if fills.has_grid else rows * np.nan
    if fills.choices.max_gap is not None:
        now[run_lengths(problem)(series, at) > fills.choices.max_gap] = np.nan
    added = AddedRows(before)
    for position, chosen in groups_of(positions_of(problem, cols)):
        added.cells[position] = now[chosen]
    _copy_labels(added, source, units, neighbours)
    labels = _write_times(added, timing, neighbours, timing.grid.instants[timing.grid.steps[neighbours] + distances])
    return Absent(added, Changes(records, rows, cols, now * np.nan, now).select(~np.isnan(now)), labels)


def _place(units: Array, steps: Array, times: Array, width: int) -> tuple[Array, Array, Array]:
    """For each added row: its unit's last row before it, the steps from that one, and the row before which it goes."""
    order = np.lexsort((steps, units))
    counts = np.maximum(np.diff(steps[order]) - 1, 0) * (np.diff(units[order]) == 0)
    if counts.sum() * width > limits.SHEET_CELLS:
        raise LimitError(
            f"absent: {counts.sum():,} rows would be added, past the limit of {limits.SHEET_CELLS:,} cells."
        )
    neighbours = np.repeat(order[:-1], counts)
    distances = np.arange(len(neighbours)) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    same = np.diff(units[order]) == 0
    backwards = np.sign(np.diff(order)[same & (np.diff(steps[order]) > 0)]).sum() < 0
    sign = -1 if backwards else 1
    new = sign * (times[neighbours] + distances)
    if (np.diff(sign * times) >= 0).all():
        before = np.searchsorted(sign * times, new, side="right")
    else:
        before = neighbours + (not backwards)
    turn = np.lexsort((new, before))
    return neighbours[turn], distances[turn], before[turn]


def _copy_labels(added: AddedRows, source: Source, units: Array, neighbours: Array) -> None:
    """A column that is the same all through each unit, as its name is, goes on so."""
    units = np.unique(units, return_inverse=True)[1]
    for field in source.sheet.fields:
        if field.position not in added.cells and joint_codes([units, codes_of(field.cells)]).max() == units.max():
            texts = as_text(field.cells.take(neighbours)).to_pylist()
            added.cells[field.position] = np.array([text or None for text in texts], object)


def _write_times(added: AddedRows, timing: Timing, neighbours: Array, instants: Array) -> list[str]:
    stamps, late, spelled = timing.stamps, timing.stamps.ends_days_late, []
    models, instants = _models(timing, neighbours, instants)
    wall = instants + stamps.offsets[models]
    for part in stamps.parts:
        spelled.append([spell_time(part, *pair, late) for pair in zip(models.tolist(), wall.tolist(), strict=True)])
        added.cells[part.position] = np.array(spelled[-1], object)
        if "day" in part.fields and "year" in part.fields and "hour" not in part.fields:
            added.times[part.position] = wall.astype("datetime64[us]").astype("datetime64[D]").astype("datetime64[us]")
        elif "minute" in part.fields and "hour" in part.fields:
            added.times[part.position] = instants.astype("datetime64[us]")
    return [" ".join(parts) for parts in zip(*spelled, strict=True)]


def _models(timing: Timing, neighbours: Array, instants: Array) -> tuple[Array, Array]:
    """For each added time, a row near it that has its offset from UTC, to be copied. And the times in UTC."""
    stamps, on_wall = timing.stamps, timing.grid.on_wall

    def nearest(rows: Array, wanted: Array) -> Array:
        return np.asarray(rows[np.minimum(np.searchsorted(rows, wanted), len(rows) - 1)])

    readable = np.flatnonzero(stamps.instants != UNKNOWN)
    models = nearest(readable, neighbours)
    if not stamps.zone:
        return models, instants - stamps.offsets[models] * on_wall
    instants = zones.to_utc(instants, stamps.zone) if on_wall else instants
    offsets = zones.offsets_at(instants, stamps.zone)
    for offset in np.intersect1d(offsets, stamps.offsets[readable]):
        models[offsets == offset] = nearest(readable[stamps.offsets[readable] == offset], neighbours[offsets == offset])
    return models, instants
