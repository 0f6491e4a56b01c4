"""Describe a table that has been read: each column's role and type, its time, and where its cells came from."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from rankmend.arrays import Array, thin
from rankmend.errors import InputError
from rankmend.formats.tables import Dense, Source, Sparse, Table
from rankmend.inputs.values import find_gaps
from rankmend.notices import Notice, listing
from rankmend.spec import ColumnSpec, InputSpec, Role, TableOptions
from rankmend.tables import roles, types
from rankmend.tables.description import Column, Description, Origin
from rankmend.tables.sheet import Field, named, sample
from rankmend.tables.stamps import UNKNOWN, Stamps, combinations, is_time_name, readings
from rankmend.tables.timing import Timing, find_timing, likeliest, timing_of_axis

# A table with more columns of values than this is a matrix, and they are not looked at one by one.
_MOST_DESCRIBED, _MOST_REPORTED = 2000, 200
# A text column that the user calls a value may have this many words.
_MOST_WORDS_ASKED = 200
_YEARS = 1800, 2200
Wishes = dict[int, ColumnSpec]


def describe(table: Table, options: InputSpec) -> tuple[Description, Timing | None]:
    """Also adds what was found to the table's guesses and warnings."""
    source, fields = table.source, _fields(table, options)
    wishes = _wishes(fields, options)
    if source and source.ids and isinstance(table, Sparse):
        description, timing = _long(table, source, options, wishes)
    elif isinstance(table, Dense) and "image" not in table.guesses:
        description, timing = _wide(table, fields, options, wishes)
    else:
        description, timing = Description(uniform=True), None
        if any(wish.role not in (None, "value") or wish.type == "text" for wish in wishes.values()):
            raise InputError("spec.columns: every column of a picture or a sparse matrix holds values.")
    headings = {field.position: field.heading for field in fields}
    columns = tuple(replace(each, heading=headings[each.position]) for each in description.columns)
    origin = Origin(source.sheet.lines, None, source.censored) if source else Origin()
    if isinstance(table, Sparse):
        gaps = find_gaps(table.values, options)
        cells = table.rows, table.cols, np.where(gaps, np.nan, table.values) if gaps.any() else table.values
        origin = replace(origin, cells=cells)
    if options.step and timing is None:
        raise InputError('input.step: no column holds times. Name one in `columns` with the role "time".')
    _report(table, description, timing)
    return replace(description, columns=columns, origin=origin, timeline=timing.timeline if timing else None), timing


def _fields(table: Table, options: InputSpec) -> list[Field]:
    """Without a sheet, the matrix's own columns, if they have names or the spec speaks of them."""
    if table.source:
        return table.source.sheet.fields
    wished = isinstance(options, TableOptions) and options.columns
    if not wished and (not table.col_labels or table.shape[1] > _MOST_DESCRIBED or isinstance(table, Sparse)):
        return []
    names: list[Any] = table.col_labels or [None] * table.shape[1]
    return [Field(position, name, None, name) for position, name in enumerate(names)]


def _wishes(fields: list[Field], options: InputSpec) -> Wishes:
    wishes = {}
    for key, wish in (options.columns if isinstance(options, TableOptions) else {}).items():
        if (field := named(key, fields)) is None:
            names = listing([repr(each.name) if each.name else str(each.position) for each in fields])
            raise InputError(f"spec.columns: there is no column {key[:60]!r}. The columns are {names}.")
        wishes[field.position] = wish
    for each in options.ignore_columns:
        if field := named(str(each), fields):
            wishes[field.position] = ColumnSpec(role="ignored")
    return wishes


def _long(table: Sparse, source: Source, options: InputSpec, wishes: Wishes) -> tuple[Description, Timing | None]:
    assert source.ids
    fields, timing = {field.position: field for field in source.sheet.fields}, None
    given: dict[int, Role] = {source.values[0]: "value"}
    for axis, positions in enumerate(source.ids):
        given |= dict.fromkeys(positions, "id")
        ways = [_readings(fields[position], wishes) for position in positions]
        if timing is None and all(ways) and not options.shape:
            stamps = likeliest(next(combinations(ways)))
            if len(stamps.parts) == len(positions) and table.shape[axis] > 2:
                cells = (table.cols, table.rows) if axis else (table.rows, table.cols)
                timing = timing_of_axis(stamps, axis, options.step_microseconds, cells)
                given |= dict.fromkeys(positions, "time")
    columns = []
    for position, field in fields.items():
        role, wish = given.get(position, "label"), wishes.get(position, ColumnSpec())
        if wish.role and wish.role != role and {wish.role, role} & {"value", "time"} and wish.role != "id":
            raise InputError(
                f"spec.columns: the table was read as a long one, in which {field.name or position!r} cannot be a "
                f'{wish.role}. Set input.layout to "dense", or input.label_columns to the two ids.'
            )
        column = Column(field.name, position, wish.role or role, "text")
        if role == "value":
            gaps = find_gaps(table.values, options)
            kind = wish.type or types.guess_type(thin(table.values[~gaps], 100_000))
            column = replace(column, role=role, type=kind, gaps=int(gaps.sum()) - len(source.censored))
        columns.append(column)
    return Description(tuple(columns), uniform=timing is None), timing


def _readings(field: Field, wishes: Wishes) -> list[Any]:
    role = wishes.get(field.position, ColumnSpec()).role
    if role not in (None, "time") or field.cells is None:
        return []
    found = readings(field.cells, field.position, field.heading, surely=role == "time")
    if role and not found:
        shown = listing([repr(cell) for cell in sample(field.cells, 0, 3)])
        raise InputError(
            f"spec.columns: {field.name or field.position!r} holds {shown}, which cannot be read as times."
        )
    return found


def _wide(table: Dense, fields: list[Field], options: InputSpec, wishes: Wishes) -> tuple[Description, Timing | None]:
    positions = table.source.values if table.source else range(len(fields))
    places = {position: index for index, position in enumerate(positions)}
    skipped = len(places) > _MOST_DESCRIBED

    def numbers(field: Field) -> Array:
        values = table.values[:, places[field.position]].astype(float)
        return np.where(find_gaps(table.values[:, places[field.position]], options), np.nan, values)

    given: dict[int, Role] = {position: wish.role for position, wish in wishes.items() if wish.role}
    keys, candidates = {}, []
    for field in fields:
        role, measured = given.get(field.position), field.position in places
        if (
            measured
            and role is None
            and not skipped
            and (roles.holds_ids(field.heading, numbers(field)) or _coded(field))
        ):
            given[field.position] = role = "id"
        timely = role == "time" or (role is None and len(places) > 1 and is_time_name(field.heading))
        is_key = role in ("id", "label") or (role is None and (not measured or roles.is_unit_name(field.heading)))
        if field.cells is None and (timely or is_key):
            field = replace(field, cells=pa.chunked_array([pa.array(numbers(field), from_pandas=True)]))
        if (timely or not measured) and (ways := _readings(field, wishes)):
            candidates.append(ways)
        elif is_key:
            keys[field.position] = field.cells
    surely = "time" in given.values()
    candidates = [ways for ways in candidates if not surely or given.get(ways[0].position) == "time"]
    keys = dict(sorted(keys.items(), key=lambda item: given.get(item[0]) != "id"))
    timing = find_timing(candidates, keys, options.step_microseconds, surely)
    if timing:
        given |= dict.fromkeys(timing.stamps.positions, "time")
        given |= dict.fromkeys(timing.unit_positions, "id")
    timing = timing or _timing_of_labels(table, options)
    order, breaks = _time_order(table, timing)
    columns, words = [], []
    for field in fields:
        wish, role = wishes.get(field.position, ColumnSpec()), given.get(field.position)
        if field.position not in places:
            column, codes = _text_column(field, role, wish, options)
            words += [] if codes is None else [codes]
        elif skipped:
            column = Column(field.name, field.position, role or "value", wish.type or "real", places[field.position])
        else:
            if wish.type == "text":
                raise InputError(f"spec.columns: {field.name or field.position!r} is an array's, and cannot be text.")
            values = numbers(field)
            seen = values[~np.isnan(values)]
            series = [part[~np.isnan(part)] for part in np.split(values[order], breaks)] if order is not None else None
            suggested = wish.type is None and types.suggests_angle(field.heading, seen)
            column = Column(
                field.name, field.position, role or "value", wish.type or types.guess_type(seen, series),
                places[field.position], len(values) - len(seen), suggested="angle" if suggested else None,
            )  # fmt: skip
        columns.append(column)
    if fields and not any(column.role == "value" and column.index is not None for column in columns):
        raise InputError('every column of numbers is a time or an id. Give one the role "value" in `columns`.')
    return Description(tuple(columns), words=np.column_stack(words) if words else None), timing


def _coded(field: Field) -> bool:
    """Numbers with leading zeros that never repeat, under a heading."""
    cells = [cell for cell in sample(field.cells) if cell] if field.cells is not None and field.heading else []
    padded = any(len(cell) > 3 and cell[0] == "0" for cell in cells) and all(map(str.isdigit, cells))
    return padded and len(set(cells)) == len(cells) >= 20


def _timing_of_labels(table: Dense, options: InputSpec) -> Timing | None:
    """Dates or years as the headings, or as an index that is not a column."""
    for axis, labels in enumerate((table.index if table.source else table.row_labels, table.col_labels)):
        if not labels or len(labels) < 3:
            continue
        years = all(label.isascii() and label.isdigit() and _YEARS[0] <= float(label) <= _YEARS[1] for label in labels)
        if ways := readings(pa.chunked_array([labels], pa.string()), -1, None, surely=years):
            stamps = likeliest([Stamps.of([way]) for way in ways])
            single = len(np.unique(stamps.instants)) > 0.8 * len(labels) or options.step
            if single and (not axis or (stamps.instants != UNKNOWN).all()):
                return timing_of_axis(stamps, axis, options.step_microseconds)
    return None


def _time_order(table: Dense, timing: Timing | None) -> tuple[Array | None, Array]:
    """The rows in time order, and where each further unit begins. With no time column, the file's order."""
    if timing is None:
        return np.arange(table.shape[0]), np.zeros(0, int)
    order = np.argsort(steps := timing.timeline.steps, kind="stable")
    return None if timing.timeline.axis else order, np.searchsorted(steps[order], timing.timeline.starts[1:-1])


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


def _report(table: Table, description: Description, timing: Timing | None) -> None:
    columns = description.columns
    if 0 < len(columns) <= _MOST_REPORTED:
        table.guesses["columns"] = [{"name": each.name, "role": each.role, "type": each.type} for each in columns]
    aside = table.guesses.get("ignore_columns", []) if isinstance(table, Dense) else []
    if words := [
        repr(name) for each in columns if each.role == "label" and (name := each.name or each.position) in aside
    ]:
        message = (
            f"The columns {listing(words)} hold words, not numbers. The mended table keeps them, but not the matrix."
        )
        table.warnings.append(Notice("ignored_columns", f"{message} To have them as labels, set input.label_columns."))
    if directions := [repr(each.name) for each in columns if each.suggested and each.gaps]:
        message = (
            f"{listing(directions)} may hold directions, and a fill between 350° and 10° can then be far off. "
            'If so, give it the type "angle" in `columns`.'
        )
        table.warnings.append(Notice("maybe_angle", message))
    if timing is None:
        return
    timeline, names = timing.timeline, {each.position: each.name or each.position for each in columns}
    absent = int(timeline.absent.sum()) if timeline.regular else 0
    table.guesses["time"] = {
        "axis": ("rows", "columns")[timeline.axis],
        "columns": [names[position] for position in timing.stamps.positions if position in names],
        "units": [names[position] for position in timing.unit_positions],
        "step": timing.grid.step,
        "regular": timeline.regular,
        "absent": absent,
    }
    if absent:
        remedy = " `absent=add` gives them rows in the mended table." * bool(
            table.source and not (timeline.axis and isinstance(table, Dense))
        )
        message = (
            f"The times go in steps of {timing.grid.step}, but skip {absent:,} of them, which count as gaps.{remedy}"
        )
        table.warnings.append(Notice("absent_times", message))
