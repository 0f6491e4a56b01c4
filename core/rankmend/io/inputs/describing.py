"""Describe a table that has been read: each column's role and type, its time, and where its cells came from."""

from dataclasses import replace
from typing import Any

import numpy as np

from rankmend.common.arrays import thin
from rankmend.common.notices import Notice, listing
from rankmend.data import types
from rankmend.data.angles import names_an_angle
from rankmend.data.description import Column, Description, Origin
from rankmend.data.roles import as_text
from rankmend.data.sheet import Field, named
from rankmend.data.stamps import UNKNOWN, combinations
from rankmend.data.timing import Timing, likeliest, timing_of_axis
from rankmend.errors import InputError
from rankmend.io.formats.sheets.numbers import GAPS, gap_words
from rankmend.io.formats.tables import Dense, Source, Sparse, Table
from rankmend.io.inputs.values import find_gaps
from rankmend.io.inputs.wide_survey import MOST_DESCRIBED, WideSurvey, Wishes, time_readings, timing_of_labels
from rankmend.spec import ColumnSpec, InputSpec, Role, TableOptions

_MOST_REPORTED, _MOST_NAMED = 200, 5


def describe(table: Table, options: InputSpec) -> tuple[Description, Timing | None]:
    """Also adds what was found to the table's guesses and warnings."""
    source, fields = table.source, _fields(table, options)
    wishes = _wishes(fields, options)
    if source and source.ids and isinstance(table, Sparse):
        description, timing = _long(table, source, options, wishes)
    elif isinstance(table, Dense) and "cube" in table.guesses:
        description, timing = Description(uniform=True), timing_of_labels(table, options)
        if wishes:
            raise InputError(
                "spec.columns: an array of three or more axes has no columns. Use `bounds`, or leave it out."
            )
    elif isinstance(table, Dense) and "image" not in table.guesses:
        description, timing = WideSurvey(table, fields, options, wishes).describe()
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
    _report(table, description, timing, wishes)
    if source and len(source.limits):
        lines = source.censored[: len(source.limits)].T
        places = (table.rows[lines[0]], table.cols[lines[0]]) if isinstance(table, Sparse) else lines
        description = replace(description, limits=np.column_stack([*places, source.limits]))
    return replace(description, columns=columns, origin=origin, timeline=timing.timeline if timing else None), timing


def check_types(description: Description, options: InputSpec) -> None:
    """Refuses a type of numbers for a column of words, which would be fitted as text all the same."""
    fields = [Field(each.position, each.name, None, each.heading) for each in description.columns]
    wishes = _wishes(fields, options) if description.text_columns else {}
    for column in description.text_columns:
        if wishes.get(column.position, ColumnSpec()).type in (None, "text", "code"):
            continue
        name, markers = repr(column.name or column.position + 1), gap_words(column.words)
        remedies: dict[str, Any] = {"Treat it as words": {"columns": {str(column.position): {"type": "text"}}}}
        if 0 < len(markers) < len(column.words):
            remedies["Treat its words as gaps"] = {"input": {"missing": markers}}
        fault = (
            f"{name} holds words, {listing([repr(word) for word in markers or column.words])}, and not only numbers."
        )
        raise InputError(
            f'spec.columns: {fault} Give it the type "text", or list its gap markers in input.missing.'
        ).offering(f"The column {fault}", remedies, [])


def _fields(table: Table, options: InputSpec) -> list[Field]:
    """Without a sheet, the matrix's own columns, if they have names or the spec speaks of them."""
    if table.source:
        return table.source.sheet.fields
    wished = isinstance(options, TableOptions) and options.columns
    if not wished and (not table.col_labels or table.shape[1] > MOST_DESCRIBED or isinstance(table, Sparse)):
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
        ways = [time_readings(fields[position], wishes) for position in positions]
        if timing is None and all(ways) and not options.shape and not (axis and "cube" in table.guesses):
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


def _report(table: Table, description: Description, timing: Timing | None, wishes: Wishes) -> None:
    columns = description.columns
    if 0 < len(columns) <= _MOST_REPORTED:
        table.guesses["columns"] = [{"name": each.name, "role": each.role, "type": each.type} for each in columns]
    if categories := sum(len(each.words) for each in columns):
        table.guesses["categories"] = categories
    aside = table.guesses.get("ignore_columns", []) if isinstance(table, Dense) else []
    if words := [
        repr(name) for each in columns if each.role == "label" and (name := each.name or each.position) in aside
    ]:
        message = (
            f"The columns {listing(words)} hold words, not numbers. The mended table keeps them, but not the matrix."
        )
        table.warnings.append(Notice("ignored_columns", f"{message} To have them as labels, set input.label_columns."))
    if directions := [repr(each.name) for each in columns if each.suggested]:
        message = (
            f"{listing(directions)} may hold directions, and a fill between 350° and 10° can then be far off. "
            'If so, give it the type "angle" in `columns`.'
        )
        table.warnings.append(Notice("maybe_angle", message))
    typed = {position for position, wish in wishes.items() if wish.type}
    guessed = [each for each in columns if each.type == "angle" and each.position not in typed]
    if unnamed := [repr(each.name or each.position) for each in guessed if not names_an_angle(each.name)]:
        message = (
            f"The values of {listing(unnamed)} go round as degrees do, so fills take the short way past 360 or 180. "
            'If they are no angles, give the column the type "real" in `columns`.'
        )
        table.warnings.append(Notice("guessed_angle", message))
    if timing is None:
        return
    timeline, names = timing.timeline, {each.position: each.name or each.position for each in columns}
    absent = int(timeline.absent.sum()) if timeline.regular else timing.grid.skipped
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
            timeline.regular and table.source and not (timeline.axis and isinstance(table, Dense))
        )
        message = (
            f"The times go in steps of {timing.grid.step}, but skip {absent:,} of them, which count as gaps.{remedy}"
        )
        table.warnings.append(Notice("absent_times", message))
    _warn_of_strays(table, timing)


def _warn_of_strays(table: Table, timing: Timing) -> None:
    stamps = timing.stamps
    rows = np.flatnonzero(stamps.instants == UNKNOWN)
    parts = (as_text(part.cells.take(rows)).to_pylist() for part in stamps.parts)
    texts = [" ".join(cells).strip() for cells in zip(*parts, strict=True)]
    sheet = table.source.sheet if table.source and min(stamps.positions) >= 0 else None
    strays = [(int(row), text) for row, text in zip(rows, texts, strict=True) if text.lower() not in GAPS]
    if strays:
        shown = [f"{text[:40]!r}" + (f" in {sheet.locate(row)}" if sheet else "") for row, text in strays[:_MOST_NAMED]]
        others = f" and {len(strays) - _MOST_NAMED:,} more" * (len(strays) > _MOST_NAMED)
        message = (
            f"Some times do not fit the others, and may be mistyped: {', '.join(shown)}{others}. They stay as typed. "
            "Each was taken to lie between its neighbours, or at the end if the file is not in order."
        )
        table.warnings.append(Notice("stray_times", message))
