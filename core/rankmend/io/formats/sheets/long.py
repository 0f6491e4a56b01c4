"""Tell a long table, with a line for each value, from a wide one, and find its row ids, column ids and values."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data import roles
from rankmend.data.sheet import Field, Sheet, sample
from rankmend.data.stamps import SINCE_1970, Stamps, combinations, readings
from rankmend.data.time_patterns import is_time_name
from rankmend.data.timing import codes_of, distinct_share, find_units, joint_codes, likeliest
from rankmend.errors import InputError
from rankmend.io.formats.sheets import headings
from rankmend.io.formats.sheets.numbers import NumberReader
from rankmend.spec import InputSpec

_ID_NAME = re.compile(
    r"(row|col|column|user|item|movie|product|customer|source|target|src|dst|from|to|i|j)"
    r"([ _.-]?(id|index|idx))?|.*[ _.-]id"
)
_VALUE_NAME = re.compile(r"(value|val|rating|score|reading|measurement|count|weight)s?")
# These leave no doubt that one column holds all the values.
_ONLY_VALUE_NAME = re.compile(r"(obs[ _]|_)?(value|val|rating|reading|measurement|wert|valeur)s?|state")
_SERIES_NAME = re.compile(
    r"_?(entity|sensor|tag|variable|metric|series|device|parameter|channel|field)([ _]?(id|name))?"
)
# So many lines can show whether their pairs of ids are mostly unique.
_FEWEST_TOLD, _MOSTLY_UNIQUE = 20, 0.9
# A further column is a flag if it has no more words than this.
_FLAG_WORDS, _MOST_COLUMNS, _FEWEST_LINES = 6, 40, 6


@dataclass(frozen=True)
class Long:
    """An id may be spread over several columns, as a time can be."""

    rows: list[Field]
    cols: list[Field]
    value: Field


def find_long(sheet: Sheet, numbers: NumberReader, options: InputSpec, ignored: set[int]) -> Long | None:
    """`ignored` are the positions of columns that the user has ruled out."""
    fields = [each for each in sheet.fields if each.position not in ignored]
    front = Long([sheet.field(0)], [sheet.field(1)], sheet.field(2)) if len(sheet.columns) >= 3 else None
    if options.layout == "triplets":
        if front is None and len(fields) < 3:
            raise InputError(f"triplets need three columns (row, column, value), and there are {len(sheet.columns)}.")
        if front and (options.label_columns is not None or not headings.is_label_column(sheet, 2, numbers)):
            return front
    elif options.label_columns is not None:
        return None
    elif _has_ids_in_front(sheet, numbers):
        return front
    found = None
    if 3 <= len(fields) <= _MOST_COLUMNS and len(sheet) >= _FEWEST_LINES and (parts := _parts(fields, numbers)):
        found = _by_time(*parts) or _by_pairs(*parts)
    return found or (front if options.layout == "triplets" or _looks_long(sheet, numbers, options) else None)


def has_long_headings(names: list[str]) -> bool:
    """Whether two headings name ids, or one names an id and another the time."""
    ids = sum(bool(_ID_NAME.fullmatch(name.lower()) or _SERIES_NAME.fullmatch(name.lower())) for name in names)
    return ids > 1 or (ids == 1 and any(map(is_time_name, names)))


def _has_ids_in_front(sheet: Sheet, numbers: NumberReader) -> bool:
    width, names = len(sheet.columns), [name.lower() for name in sheet.names or ["", "", ""]]
    if width < 3 or headings.is_label_column(sheet, 2, numbers):
        return False
    named = all(map(_ID_NAME.fullmatch, names[:2])) and (width <= 4 or _VALUE_NAME.fullmatch(names[2]))
    return sheet.separator == "::" or bool(named)


def _lower(field: Field) -> str:
    return (field.heading or "").lower()


def _parts(fields: list[Field], numbers: NumberReader) -> tuple[Field, list[Field], list[Field]] | None:
    """The one column of values, if there is only one; the columns that could be ids; and other numbers."""
    keys: list[Field] = []
    measured: list[Field] = []
    for field in fields:
        cells = [cell for cell in sample(field.cells) if not numbers.is_gap(cell)]
        named = (
            _ID_NAME.fullmatch(_lower(field)) or roles.is_id_name(field.heading) or roles.is_unit_name(field.heading)
        )
        counts_rows = roles.is_counter_name(field.heading) and len(set(cells)) == len(cells)
        if counts_rows or (not cells and _is_empty(field)):
            continue
        if 2 * sum(map(numbers.is_text, cells)) > len(cells) or _is_time(field):
            keys.append(field)
        else:
            is_id = named and all(map(str.isdigit, cells)) and not _ONLY_VALUE_NAME.fullmatch(_lower(field))
            (keys if is_id else measured).append(field)
    values = measured if len(measured) == 1 else [each for each in measured if _ONLY_VALUE_NAME.fullmatch(_lower(each))]
    return (values[0], keys, [each for each in measured if each is not values[0]]) if len(values) == 1 else None


def _is_empty(field: Field) -> bool:
    return not roles.words_in(field.cells, [])[0]


def _is_time(field: Field) -> bool:
    return bool(readings(field.cells.slice(0, 200), 0, field.heading))


def _follows(codes: Array, *keys: Array) -> bool:
    """Whether one of the keys settles the column, as a country does its code."""
    return any(joint_codes([key, codes]).max() == key.max() for key in keys)


def _only_describe(keys: list[Field], others: list[Field], *ids: Array) -> bool:
    """Whether the further columns say nothing that the long reading would lose."""
    for field in keys:
        codes = codes_of(field.cells)
        if not (_is_time(field) or codes.max() < _FLAG_WORDS or _follows(codes, *ids)):
            return False
    return all(_follows(codes_of(field.cells), *ids) for field in others)


def _by_time(value: Field, keys: list[Field], others: list[Field]) -> Long | None:
    """One series after another, or interleaved: `country,code,year,value`, or `entity,state,time`."""
    ways = [found for field in keys if (found := readings(field.cells, field.position, field.heading))]
    stamps: Stamps | None = next(map(likeliest, combinations(ways)), None)
    if stamps is None:
        return None
    timely = {found[0].position for found in ways}
    names = {field.position: field for field in keys if field.position not in timely}
    times = np.unique(stamps.instants, return_inverse=True)[1]
    positions, units = find_units(times, {position: field.cells for position, field in names.items()})
    # Sensors that report when they like share no times, so only the headings tell them from a log with a remark.
    named = [position for position, field in names.items() if _SERIES_NAME.fullmatch(_lower(field))]
    if named and (units is None or distinct_share(codes_of(names[named[0]].cells), times) > 0.98):
        positions, units = (named[0],), codes_of(names[named[0]].cells)
    elif "number" in stamps.fields and distinct_share(times) > 0.5 and stamps.instants.max() < SINCE_1970:
        # A duration, and no time of day.
        return None
    if units is None or not 0 < units.max() < len(units) / 2:
        return None
    if not _only_describe([field for field in names.values() if field.position not in positions], others, units, times):
        return None
    by_position = {field.position: field for field in keys}
    ids = [[by_position[position] for position in each] for each in (positions, stamps.positions)]
    rows, cols = sorted(ids, key=lambda fields: fields[0].position)
    return Long(rows, cols, value)


def _by_pairs(value: Field, keys: list[Field], others: list[Field]) -> Long | None:
    """Two ids that each recur, but never together: `rating,title,user,year`."""
    keys = sorted(keys, key=lambda field: not _ID_NAME.fullmatch(_lower(field)))[:8]
    codes = [codes_of(field.cells) for field in keys]
    recurring = [index for index, each in enumerate(codes) if 0 < each.max() < 0.75 * len(each)]
    for pair in itertools.combinations(recurring, 2):
        ids, named = [codes[index] for index in pair], all(_ID_NAME.fullmatch(_lower(keys[index])) for index in pair)
        rest = [field for index, field in enumerate(keys) if index not in pair]
        if all(_is_time(keys[index]) for index in pair):
            continue
        if named or (distinct_share(*ids) == 1 and _only_describe(rest, others, *ids)):
            rows, cols = sorted((keys[index] for index in pair), key=lambda field: field.position)
            return Long([rows], [cols], value)
    return None


def _looks_long(sheet: Sheet, numbers: NumberReader, options: InputSpec) -> bool:
    """Whether the first three columns are two ids and a value."""
    width = len(sheet.columns)
    if width < 3 or headings.is_label_column(sheet, 2, numbers):
        return False
    named_value = bool(sheet.names and _VALUE_NAME.fullmatch(sheet.names[2].lower()))
    if width > 4 and not named_value:
        return False
    ids = [sheet.sample(column, 0, 5000) for column in (0, 1)]
    texts = [any(map(numbers.is_text, set(cells))) for cells in ids]
    wholes = [all(cell.isdigit() for cell in cells if cell) and any(cells) for cells in ids]
    count, pairs, distinct = len(ids[0]), len(set(zip(*ids, strict=True))), [len(set(cells)) for cells in ids]
    # Ids come again and again, but their pairs hardly do. Sorted by one id, the other may not repeat soon.
    repeating = max(distinct) < count or (min(distinct) < count / 2 and len(sheet) > count)
    if sheet.names and roles.is_counter_name(sheet.names[0]) and distinct[0] == count:
        return False
    if not repeating or not all(text or whole for text, whole in zip(texts, wholes, strict=True)):
        return False
    if sheet.names and _is_records(sheet, numbers, named_value):
        return False
    # Records repeat their pairs, and a long table does not; or else their numbers hardly recur at all.
    if count >= _FEWEST_TOLD and "duplicates" not in options.model_fields_set and sheet.names:
        rare = 3 * max(distinct) > count == len(sheet) and not any(texts)
        if pairs < _MOSTLY_UNIQUE * count or (rare and not roles.names_a_key(sheet.names[0])):
            return False
    if named_value or (all(texts) and width == 3):
        return True
    if pairs < 0.95 * count or count < 8 or (all(texts) and width == 4 and not _are_timestamps(sheet)):
        return False
    if (any(texts) and width == 3) or (width == 4 and _are_timestamps(sheet)):
        return True
    if width == 4 and max(distinct) > count / 2:
        return False
    raise InputError(
        "the first two columns look like row and column ids, but could be values. "
        'Set input.layout to "triplets" for a long table, or to "dense" if the table is the matrix.'
    ).offering(
        "The first two columns could name each value's row and column, or be values themselves.",
        {
            "They name a row and a column": {"input": {"layout": "triplets"}},
            "They are values": {"input": {"layout": "dense"}},
        },
    )


def _is_records(sheet: Sheet, numbers: NumberReader, named_value: bool) -> bool:
    """Whether the headings show a panel or the parts of one time, though the third may be called "weight"."""
    times = [_is_time(sheet.field(column)) for column in (0, 1)]
    if len(sheet.columns) == 3:
        return all(times) and not named_value
    further = (
        not _is_time(sheet.field(column)) and not headings.is_label_column(sheet, column, numbers)
        for column in range(3, len(sheet.columns))
    )
    keyed = named_value or any(times) or any(map(roles.names_a_key, (sheet.names or [])[:2]))
    return keyed and any(further) and not _are_timestamps(sheet)


def _are_timestamps(sheet: Sheet) -> bool:
    return all(cell.isdigit() and len(cell) >= 9 for cell in sheet.sample(3) if cell)
