"""Decide what a sheet's rows and columns are: header, labels and values, in a wide table or a long one."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice, listing
from rankmend.data.roles import as_text, is_id_name, is_unit_name
from rankmend.data.sheet import Field, named
from rankmend.errors import InputError
from rankmend.io.formats import triplets
from rankmend.io.formats.sheets import headings
from rankmend.io.formats.sheets.cube import read_cube
from rankmend.io.formats.sheets.long import Long, find_long
from rankmend.io.formats.sheets.numbers import NumberReader, gap_words
from rankmend.io.formats.sheets.quantities import strip_notations
from rankmend.io.formats.sheets.sheet import BLANK, Sheet
from rankmend.io.formats.tables import Dense, Source, Sparse, Table
from rankmend.spec import ColumnSpec, InputSpec, TableOptions

Chosen = dict[int, ColumnSpec]
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average", re.IGNORECASE)


def interpret(sheet: Sheet, field_name: str, options: InputSpec) -> Table:
    numbers = NumberReader(options, sheet.separator)
    _trim(sheet, options)
    if sheet.names is None:
        headings.take_text_header(sheet, numbers, options)
    if not len(sheet):
        raise InputError(f"there are headings ({listing([repr(name) for name in sheet.names or []])}) but no values.")
    chosen = _overrides(sheet, options, field_name)
    ignored = _select(sheet, options, chosen)
    strip_notations(sheet, numbers, _placed_as_text(sheet, options, chosen))
    guessing = options.label_columns is None and options.layout != "triplets"
    gathered = _gather_words(sheet, numbers, chosen) if guessing else 0
    may_be_long = options.layout == "triplets" or (options.layout is None and field_name != "sensing")
    if options.layout == "cube":
        _drop_blank_rows(sheet)
        sheet.restore()
        table: Table = read_cube(sheet, numbers, options, ignored)
    elif may_be_long and (long := find_long(sheet, numbers, options, ignored)):
        table = _long(sheet, long, numbers, options)
    else:
        table = _wide(sheet, numbers, options, field_name, chosen, gathered)
    table.guesses = sheet.guesses | numbers.guesses | table.guesses
    table.warnings += sheet.warnings + numbers.warnings
    return table


def _is_empty(column: Any) -> Any:
    return pc.equal(pc.utf8_trim(column, BLANK), "")


def _is_blank(column: Any) -> bool:
    return all(pc.all(_is_empty(part)).as_py() for part in (column.slice(0, 10), column))


def _trim(sheet: Sheet, options: InputSpec) -> None:
    """Drop the empty columns and rows at the end, which stray separators and spreadsheets leave."""
    if options.keep_blank or sheet.names is not None:
        return
    width, length = len(sheet.columns), len(sheet)
    while len(sheet.columns) > 1 and _is_blank(sheet.columns[-1]):
        sheet.columns.pop()
        sheet.positions.pop()
    if not any(sheet.sample(index, length - 1)[0].strip(BLANK) for index in range(len(sheet.columns))):
        last = int(np.flatnonzero(~_blank_rows(sheet)).max(initial=-1))
        sheet.keep(range(last + 1))
    if (width, length) != (len(sheet.columns), len(sheet)):
        sheet.guesses["blank_dropped"] = {"rows": length - len(sheet), "columns": width - len(sheet.columns)}


def _blank_rows(sheet: Sheet) -> Array:
    blank = np.ones(len(sheet), bool)
    for column in (field.cells for field in sheet.fields):
        if not blank.any() or not pa.types.is_string(column.type):
            return np.zeros(len(sheet), bool)
        blank &= _is_empty(column).fill_null(True).to_numpy()
    return blank


def _drop_blank_rows(sheet: Sheet) -> None:
    """Where rows have labels or ids, one with none is only spacing. In a bare table it is a row of gaps."""
    first = sheet.columns[0]
    if pa.types.is_string(first.type) and pc.min(pc.binary_length(first)).as_py() > 2:
        return
    if (blank := _blank_rows(sheet)).any():
        sheet.keep(np.flatnonzero(~blank))


def _overrides(sheet: Sheet, options: InputSpec, field_name: str) -> Chosen:
    """`spec.columns` by position. A key that names nothing is refused later, when the header is sure."""
    wishes = options.columns if isinstance(options, TableOptions) and field_name != "sensing" else {}
    fields = sheet.fields if wishes else []
    return {field.position: wish for key, wish in wishes.items() if (field := named(key, fields))}


def _is_number_by_wish(wish: ColumnSpec | None) -> bool | None:
    """None where the user has said nothing that settles it."""
    if wish is None or (wish.role is None and wish.type != "text"):
        return None
    return wish.role == "value" and wish.type != "text"


def _select(sheet: Sheet, options: InputSpec, chosen: Chosen) -> set[int]:
    """Apply the options that name columns: drop some, and move the labels to the front. Returns those dropped."""

    def find(wanted: list[Any], option: str) -> list[int]:
        names = sheet.names or []
        for each in wanted:
            if each not in names and not (isinstance(each, int) and 0 <= each < len(sheet.columns)):
                raise InputError(f"input.{option}: there is no column {each!r}. The headings are: {listing(names)}.")
        return [names.index(each) if each in names else each for each in wanted]

    ignored = find(options.ignore_columns, "ignore_columns")
    ignored += [sheet.positions.index(position) for position, wish in chosen.items() if wish.role == "ignored"]
    dropped = {sheet.positions[index] for index in ignored}
    front = find(options.label_columns, "label_columns") if isinstance(options.label_columns, list) else []
    order = [index for index in dict.fromkeys([*front, *range(len(sheet.columns))]) if index not in ignored]
    if not order:
        raise InputError("input.ignore_columns leaves no column.")
    sheet.reorder(order)
    return dropped


def _placed_as_text(sheet: Sheet, options: InputSpec, chosen: Chosen) -> set[int]:
    """The positions of the columns that the format or the user makes labels."""
    count = len(options.label_columns) if isinstance(options.label_columns, list) else options.label_columns
    count = 2 if options.layout == "triplets" else sheet.index_columns if count is None else count
    wished = {position for position, wish in chosen.items() if _is_number_by_wish(wish) is False}
    return wished.union(sheet.positions[:count])


def _gather_words(sheet: Sheet, numbers: NumberReader, chosen: Chosen) -> int:
    """Columns of words among the numbers are the labels, if there are none in front. Otherwise they go aside.

    Returns how many labels there are then, if it has moved any.
    """
    width = len(sheet.columns)

    def is_words(column: int) -> bool:
        if _is_number_by_wish(chosen.get(sheet.positions[column])) is not None:
            return False
        if _holds_mixed_ids(sheet.field(column), numbers):
            return True
        may_be_words = width <= 200 or headings.is_label_column(sheet, column, numbers, 5)
        return may_be_words and headings.is_label_column(sheet, column, numbers)

    leading = headings.count_label_columns(sheet, numbers, InputSpec())
    stray = [column for column in range(leading, width) if is_words(column)]
    rest = [column for column in range(leading, width) if column not in stray]
    if stray and rest and (not leading or width == 3):
        sheet.reorder([*range(leading), *stray, *rest])
        return leading + len(stray)
    if stray and rest:
        sheet.guesses["ignore_columns"] = [sheet.field(column).name or sheet.positions[column] for column in stray]
        sheet.reorder([*range(leading), *rest])
    return 0


def _holds_mixed_ids(field: Field, numbers: NumberReader) -> bool:
    """Such as 207 and 207a, under a heading that speaks of ids."""
    if not (is_id_name(field.heading) or is_unit_name(field.heading)) or not pa.types.is_string(field.cells.type):
        return False
    others = field.cells.filter(pc.invert(pc.ascii_is_decimal(field.cells))).unique().to_pylist()
    return any(numbers.is_text(cell) and re.search("[0-9]", cell) for cell in others)


def _place(sheet: Sheet, row: int, column: int) -> str:
    return f"{sheet.locate(row)}, column {repr(sheet.names[column]) if sheet.names else column + 1}"


def _long(sheet: Sheet, long: Long, numbers: NumberReader, options: InputSpec) -> Sparse:
    _drop_blank_rows(sheet)
    value = next(field for field in sheet.fields if field.position == long.value.position)
    sheet.restore()
    fields = {field.position: field for field in sheet.fields}
    ids = [[field.position for field in each] for each in (long.rows, long.cols)]

    def joined(positions: list[int]) -> Any:
        cells = [fields[position].cells for position in positions]
        return pc.binary_join_element_wise(*map(as_text, cells), " ") if len(cells) > 1 else cells[0]

    def place(row: int, _: int) -> str:
        return f"{sheet.locate(row)}, column {repr(value.name) if value.name else value.position + 1}"

    table = triplets.from_columns(
        joined(ids[0]), joined(ids[1]), lambda: numbers.read([value.cells], place)[:, 0], options, sheet.locate
    )
    others = [each for position, each in fields.items() if position not in (*ids[0], *ids[1], value.position)]
    table.guesses |= {
        "label_names": sheet.names and [field.name or "" for field in long.rows],
        "ignored_columns": [each.position if each.name is None else each.name for each in others],
    }
    table.source = Source(sheet, [value.position], numbers.censored, (ids[0], ids[1]), limits=numbers.limits)
    return table


def _count_labels(sheet: Sheet, numbers: NumberReader, options: InputSpec, chosen: Chosen, known: int) -> int:
    """Also moves the columns that the user has placed to their side of that count."""
    count = headings.count_label_columns(sheet, numbers, options, known)
    sides: tuple[list[int], list[int]] = [], []
    for column, position in enumerate(sheet.positions if chosen else []):
        wish = _is_number_by_wish(chosen.get(position))
        is_words = headings.is_label_column(sheet, column, numbers)
        sides[column >= count if wish is None else wish and not is_words].append(column)
    if chosen:
        sheet.reorder([*sides[0], *sides[1]])
    return len(sides[0]) if chosen else count


def _wide(
    sheet: Sheet, numbers: NumberReader, options: InputSpec, field_name: str, chosen: Chosen, gathered: int
) -> Dense:
    count = _count_labels(sheet, numbers, options, chosen, gathered)
    if count:
        _drop_blank_rows(sheet)
    _check_for_numbers(sheet, numbers, count)
    values = numbers.read(sheet.columns[count:], lambda row, column: _place(sheet, row, count + column))
    sheet.restore()
    # A sensing file's or a mask's first row and column may well count up; only labels that are text are taken there.
    read = values.shape
    if field_name in ("observations", "weights"):
        is_value = _is_number_by_wish(chosen.get(sheet.positions[0]))
        settled = options.model_copy(update={"label_columns": count}) if is_value else options
        values, count = headings.take_numeric_headings(sheet, values, count, settled)
    labels = [
        pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null("")).to_pylist() for column in sheet.columns[:count]
    ]
    row_labels = [" ".join(filter(None, parts)) for parts in zip(*labels, strict=True)] if count else None
    if row_labels and len(values) > 1 and not row_labels[0] and np.isnan(values[0]).all():
        # No label and no values: the rest of the header, such as a row of units that are all "-".
        values, row_labels = values[1:], row_labels[1:]
        sheet.keep(range(1, len(sheet)))
    censored = numbers.censored - np.subtract(read, values.shape)
    inside = (censored >= 0).all(axis=1)
    for word, names in (("row", row_labels), ("column", sheet.names)):
        if names and _TOTAL.fullmatch(names[-1]):
            message = (
                f"The last {word}, {names[-1]!r}, looks like a summary but was fitted as data. If it is one, remove it."
            )
            sheet.warnings.append(Notice("totals", message))
    return Dense(
        values,
        row_labels=row_labels,
        col_labels=sheet.names and sheet.names[count:],
        source=Source(sheet, sheet.positions[count:], censored[inside], limits=numbers.limits[inside]),
        guesses={"layout": "dense", "label_columns": count, "label_names": sheet.names and sheet.names[:count]},
    )


def _check_for_numbers(sheet: Sheet, numbers: NumberReader, count: int) -> None:
    """`count` columns are labels. There must be others, and none of them may be mostly words."""
    misfits = [notice.message for notice in sheet.warnings if notice.code == "mixed_units"]
    if count >= len(sheet.columns):
        cell = sheet.sample(len(sheet.columns) - 1)[0]
        is_unsplit = sheet.separator and re.search(r"[0-9][^\w.:/-].*[0-9]", cell)
        cause = f"{_place(sheet, 0, len(sheet.columns) - 1)} holds {cell[:40]!r}."
        cause += " If the separator was misread, set input.separator." * bool(is_unsplit)
        raise InputError(f"no column holds numbers: {misfits[0][0].lower() + misfits[0][1:] if misfits else cause}")
    for column in range(count, min(len(sheet.columns), count + 200)):
        words = [(row, cell) for row, cell in enumerate(sheet.sample(column, 0, 20)) if numbers.is_text(cell)]
        if words and len(sheet) > 2 and headings.is_label_column(sheet, column, numbers, 20):
            row, cell = words[0]
            remedies: dict[str, Any] = {
                "Leave that column as it is": {"columns": {str(sheet.positions[column]): {"role": "ignored"}}}
            }
            if gap_words([cell]):
                remedies["Treat this word as a gap"] = {"input": {"missing": [cell]}}
            raise InputError(
                f"{_place(sheet, row, column)} holds {cell[:40]!r}, which is not a number, like most of that column. "
                "List the column in input.ignore_columns or input.label_columns, or its gap marker in input.missing."
            ).offering(
                "A column holds mostly words, where there should be numbers.",
                remedies,
                [(_place(sheet, row, column), cell)],
            )
