"""Find the role and the type of each column of a wide table, and its time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from rankmend.common.arrays import Array
from rankmend.common.notices import listing
from rankmend.data import angles, roles, types
from rankmend.data.description import Column, Description, Key
from rankmend.data.sheet import Field, sample
from rankmend.data.stamps import UNKNOWN, Stamps, field_readings, is_duration, readings
from rankmend.data.time_patterns import in_context, is_time_name
from rankmend.data.timing import Timing, codes_of, find_timing, joint_codes, likeliest, timing_of_axis
from rankmend.errors import InputError
from rankmend.io.formats.tables import Dense
from rankmend.io.inputs.coordinates import timing_of_index
from rankmend.io.inputs.values import find_gaps
from rankmend.spec import ColumnSpec, InputSpec, Role

# A table with more columns of values than this is a matrix, and they are not looked at one by one.
MOST_DESCRIBED = 2000
# A text column that the user calls a value may have this many words.
_MOST_WORDS_ASKED = 200
_YEARS = 1800, 2200
# `spec.columns`, by position in the file.
Wishes = dict[int, ColumnSpec]


def time_readings(field: Field, wishes: Wishes) -> list[Any]:
    role = wishes.get(field.position, ColumnSpec()).role
    if role not in (None, "time") or field.cells is None:
        return []
    found = field_readings(field, surely=role == "time")
    if role and not found:
        shown = listing([repr(cell) for cell in sample(field.cells, 0, 3)])
        raise InputError(
            f"spec.columns: {field.name or field.position!r} holds {shown}, which cannot be read as times."
        )
    return found


class WideSurvey:
    def __init__(self, table: Dense, fields: list[Field], options: InputSpec, wishes: Wishes) -> None:
        self.table, self.fields, self.options, self.wishes = table, fields, options, wishes
        positions = table.source.values if table.source else range(len(fields))
        # The matrix's column for each of the file's that has one.
        self.places = {position: index for index, position in enumerate(positions)}
        self.roles: dict[int, Role] = {position: wish.role for position, wish in wishes.items() if wish.role}
        self.one_by_one = len(self.places) <= MOST_DESCRIBED

    def describe(self) -> tuple[Description, Timing | None]:
        for field in self.fields if self.one_by_one else []:
            undecided = field.position in self.places and field.position not in self.roles
            if undecided and (roles.holds_ids(field.heading, self._numbers(field)) or _coded(field)):
                self.roles[field.position] = "id"
        timing = self._timing_of_columns() or timing_of_labels(self.table, self.options) or self._timing_of_index()
        in_time, columns, words = _time_order(self.table, timing), [], []
        for field in self.fields:
            wish, role = self.wishes.get(field.position, ColumnSpec()), self.roles.get(field.position)
            if role is None and wish.type is None and self._follows_unit(field, timing):
                role = "label"
            if field.position in self.places:
                columns.append(self._number_column(field, role or "value", wish, in_time, timing is not None))
            else:
                column, codes = _text_column(field, role, wish, self.options)
                columns.append(column)
                words += [] if codes is None else [codes]
        if columns and not any(column.role == "value" and column.index is not None for column in columns):
            raise InputError('every column of numbers is a time or an id. Give one the role "value" in `columns`.')
        return Description(
            tuple(columns), words=np.column_stack(words) if words else None, keys=self._keys(columns)
        ), timing

    def _keys(self, columns: list[Column]) -> dict[int, Key]:
        keys: dict[int, Key] = {}
        for field, column in zip(self.fields, columns, strict=True):
            if column.index is None and column.role in ("id", "label"):
                words, codes = roles.words_in(field.cells, [str(marker) for marker in self.options.missing])
                names_units = (column.role == "id" or roles.names_a_key(field.heading)) and len(words) < len(codes)
                keys |= (
                    {field.position: Key(tuple(words), codes)} if names_units or len(words) <= roles.MOST_WORDS else {}
                )
        return keys

    def _numbers(self, field: Field) -> Array:
        values = self.table.values[:, self.places[field.position]]
        return np.where(find_gaps(values, self.options), np.nan, values.astype(float))

    def _timing_of_columns(self) -> Timing | None:
        """Also gives the columns that it uses their roles."""
        keys, candidates, surely = {}, [], "time" in self.roles.values()
        heading = None
        for field in self.fields:
            role, measured = self.roles.get(field.position), field.position in self.places
            field = replace(field, heading=(heading := in_context(field.heading, heading)))
            named = is_time_name(field.heading) or is_duration(field)
            timely = role == "time" or (role is None and len(self.places) > 1 and named)
            is_key = role in ("id", "label") or (role is None and (not measured or self._may_name_unit(field)))
            if field.cells is None and (timely or is_key):
                field = replace(field, cells=pa.chunked_array([pa.array(self._numbers(field), from_pandas=True)]))
            if (timely or not measured) and (ways := time_readings(field, self.wishes)):
                candidates += [ways] * (role == "time" or not surely)
            elif is_key:
                keys[field.position] = field.cells
        keys = dict(sorted(keys.items(), key=lambda item: self.roles.get(item[0]) != "id"))
        if timing := find_timing(candidates, keys, self.options.step_microseconds, surely):
            self.roles |= dict.fromkeys(timing.stamps.positions, "time")
            self.roles |= dict.fromkeys(timing.unit_positions, "id")
        return timing

    def _timing_of_index(self) -> Timing | None:
        timing = timing_of_index(self.table, self.options.step_microseconds)
        if timing and self.roles.setdefault(timing.stamps.positions[0], "time") != "time":
            return None
        return timing

    def _may_name_unit(self, field: Field) -> bool:
        return roles.is_unit_name(field.heading) or (not field.position and not (self._numbers(field) % 1).any())

    def _follows_unit(self, field: Field, timing: Timing | None) -> bool:
        """A country's code is no category to be guessed for a region that has none."""
        if not timing or not timing.unit_positions or field.position in self.places:
            return False
        units = np.searchsorted(timing.timeline.starts, timing.timeline.steps, side="right")
        return bool(joint_codes([units, codes_of(field.cells)]).max() < units.max())

    def _number_column(
        self, field: Field, role: Role, wish: ColumnSpec, in_time: list[tuple[Array, Array]], timed: bool
    ) -> Column:
        column = Column(field.name, field.position, role, wish.type or "real", self.places[field.position])
        if wish.type == "text":
            raise InputError(f"spec.columns: {field.name or field.position!r} is an array's, and cannot be text.")
        if wish.type or not self.one_by_one:
            return column
        values = self._numbers(field)
        seen = values[~np.isnan(values)]
        series = None
        if in_time and role == "value":
            series = [
                (steps[~np.isnan(values[rows])], values[rows][~np.isnan(values[rows])]) for rows, steps in in_time
            ]
        is_coded = self.table.source and field.position in self.table.source.coded
        kind = "code" if is_coded else types.guess_type(seen, series, timed)
        suggested = kind != "angle" and len(seen) < len(values) and angles.suggests_angle(field.heading, seen)
        return replace(column, type=kind, suggested="angle" if suggested else None)


def _coded(field: Field) -> bool:
    """Numbers with leading zeros that never repeat, under a heading."""
    cells = [cell for cell in sample(field.cells) if cell] if field.cells is not None and field.heading else []
    padded = any(len(cell) > 3 and cell[0] == "0" for cell in cells) and all(map(str.isdigit, cells))
    return padded and len(set(cells)) == len(cells) >= 20


def timing_of_labels(table: Dense, options: InputSpec) -> Timing | None:
    """Dates or years as the headings, or as an index that is not a column."""
    for axis, labels in enumerate((table.index if table.source or table.index else table.row_labels, table.col_labels)):
        if not labels or len(labels) < 3:
            continue
        years = all(label.isascii() and label.isdigit() and _YEARS[0] <= float(label) <= _YEARS[1] for label in labels)
        if ways := readings(pa.chunked_array([labels], pa.string()), -1, None, surely=years):
            stamps = likeliest([Stamps.of([way]) for way in ways])
            single = len(np.unique(stamps.instants)) > 0.8 * len(labels) or options.step
            if single and (not axis or (stamps.instants != UNKNOWN).all()):
                return timing_of_axis(stamps, axis, options.step_microseconds)
    return None


def _time_order(table: Dense, timing: Timing | None) -> list[tuple[Array, Array]]:
    """For each unit, its rows in time order and their steps. With no time column, the file's order."""
    if timing is None:
        return [(np.arange(table.shape[0]), np.arange(table.shape[0]))]
    order = np.argsort(steps := timing.timeline.steps, kind="stable")
    units = np.split(order, np.searchsorted(steps[order], timing.timeline.starts[1:-1]))
    return [] if timing.timeline.axis else [(rows, steps[rows]) for rows in units]


def _text_column(field: Field, role: Role | None, wish: ColumnSpec, options: InputSpec) -> tuple[Column, Array | None]:
    """With each cell's word, if the column is to be fitted."""
    if role in ("time", "id", "label", "ignored"):
        return Column(field.name, field.position, role, "text"), None
    words, codes = roles.words_in(field.cells, [str(marker) for marker in options.missing])
    column = Column(field.name, field.position, "label", "text", gaps=int((codes < 0).sum()))
    asked = role == "value" or wish.type == "text"
    if asked and not 1 < len(words) <= _MOST_WORDS_ASKED and role:
        raise InputError(
            f"spec.columns: {field.name or field.position!r} has {len(words):,} different words, and text is fitted "
            f"only with 2 to {_MOST_WORDS_ASKED}."
        )
    if roles.is_id_name(field.heading) and not asked:
        return replace(column, role="id"), None
    if (asked and 1 < len(words) <= _MOST_WORDS_ASKED) or roles.are_categories(field.heading, words, codes):
        return replace(column, role="value", words=tuple(words)), codes
    return column, None
