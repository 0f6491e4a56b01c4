"""Decide what a sheet's rows and columns are: header, labels and values, in a wide table or a long one."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.arrays import Array
from rankmend.errors import InputError
from rankmend.formats import triplets
from rankmend.formats.sheets import headings
from rankmend.formats.sheets.numbers import NumberReader
from rankmend.formats.sheets.sheet import BLANK, Sheet
from rankmend.formats.tables import Dense, Sparse, Table
from rankmend.notices import Notice, listing
from rankmend.spec import InputSpec

_ID_NAME = re.compile(
    r"(row|col|column|user|item|movie|product|customer|source|target|src|dst|from|to|i|j)"
    r"([ _.-]?(id|index|idx))?|.*[ _.-]id"
)
_QUANTITY = re.compile(r"[^\w\s]{0,2} ?[0-9][0-9., ]*\D{0,6}")
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average", re.IGNORECASE)
_VALUE_NAME = re.compile(r"(value|val|rating|score|reading|measurement|count|weight)s?")


def interpret(sheet: Sheet, field_name: str, options: InputSpec) -> Table:
    numbers = NumberReader(options, sheet.separator)
    _trim(sheet, options)
    if sheet.names is None:
        headings.take_text_header(sheet, numbers, options)
    if not len(sheet):
        raise InputError(f"there are headings ({listing([repr(name) for name in sheet.names or []])}) but no values.")
    _select(sheet, options)
    if sheet.names and options.label_columns is None and options.layout != "triplets":
        _gather_words(sheet, numbers)
    doubtful = options.layout is None and field_name != "sensing"
    if options.layout == "triplets" or (doubtful and _is_long(sheet, numbers, options)):
        table: Table = _long(sheet, numbers, options)
    else:
        table = _wide(sheet, numbers, options, field_name)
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
    if not any(sheet.sample(index, length - 1)[0].strip(BLANK) for index in range(len(sheet.columns))):
        last = int(np.flatnonzero(~_blank_rows(sheet)).max(initial=-1))
        sheet.columns = [column.slice(0, last + 1) for column in sheet.columns]
    if (width, length) != (len(sheet.columns), len(sheet)):
        sheet.guesses["blank_dropped"] = {"rows": length - len(sheet), "columns": width - len(sheet.columns)}


def _blank_rows(sheet: Sheet) -> Array:
    blank = np.ones(len(sheet), bool)
    for column in sheet.columns:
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
        kept, locate = np.flatnonzero(~blank), sheet.locate
        sheet.columns, sheet.locate = (
            [column.take(kept) for column in sheet.columns],
            lambda row: locate(int(kept[row])),
        )


def _select(sheet: Sheet, options: InputSpec) -> None:
    """Apply the options that name columns: drop some, and move the labels to the front."""

    def find(wanted: list[Any], option: str) -> list[int]:
        names = sheet.names or []
        for each in wanted:
            if each not in names and not (isinstance(each, int) and 0 <= each < len(sheet.columns)):
                raise InputError(f"input.{option}: there is no column {each!r}. The headings are: {listing(names)}.")
        return [names.index(each) if each in names else each for each in wanted]

    ignored = find(options.ignore_columns, "ignore_columns")
    front = find(options.label_columns, "label_columns") if isinstance(options.label_columns, list) else []
    order = [index for index in dict.fromkeys([*front, *range(len(sheet.columns))]) if index not in ignored]
    if not order:
        raise InputError("input.ignore_columns leaves no column.")
    sheet.reorder(order)


def _gather_words(sheet: Sheet, numbers: NumberReader) -> None:
    """Columns of words among the numbers are the labels, if there are none in front. Otherwise they are remarks."""
    width, names = len(sheet.columns), sheet.names or []

    def is_words(column: int) -> bool:
        if not headings.is_label_column(sheet, column, numbers, 5) and (width > 200 or any(sheet.sample(column, 0, 5))):
            return False
        cells = [cell for cell in sheet.sample(column) if not numbers.is_gap(cell)]
        # "12 kg" and "$5" are values that need mending, not words.
        return headings.is_label_column(sheet, column, numbers) and not all(map(_QUANTITY.fullmatch, cells))

    leading = headings.count_label_columns(sheet, numbers, InputSpec())
    stray = [column for column in range(leading, width) if is_words(column)]
    rest = [column for column in range(leading, width) if column not in stray]
    if stray and rest and (not leading or width == 3):
        sheet.reorder([*range(leading), *stray, *rest])
    elif stray and rest:
        sheet.guesses["ignore_columns"] = ignored = [names[column] for column in stray]
        message = f"The columns {listing([repr(name) for name in ignored])} hold words, not numbers, and were left out."
        sheet.warnings.append(Notice("ignored_columns", f"{message} To keep them as labels, set input.label_columns."))
        sheet.reorder([*range(leading), *rest])


def _is_long(sheet: Sheet, numbers: NumberReader, options: InputSpec) -> bool:
    width = len(sheet.columns)
    if width < 3 or options.label_columns is not None or headings.is_label_column(sheet, 2, numbers):
        return False
    names = [name.lower() for name in sheet.names or ["", "", ""]]
    if sheet.separator == "::" or (
        all(map(_ID_NAME.fullmatch, names[:2])) and (width <= 4 or _VALUE_NAME.fullmatch(names[2]))
    ):
        return True
    named_value = bool(_VALUE_NAME.fullmatch(names[2]))
    if width > 4 and not named_value:
        return False
    ids = [sheet.sample(column, 0, 5000) for column in (0, 1)]
    texts = [any(map(numbers.is_text, set(cells))) for cells in ids]
    wholes = [all(cell.isdigit() for cell in cells if cell) and any(cells) for cells in ids]
    count, pairs, distinct = len(ids[0]), len(set(zip(*ids, strict=True))), [len(set(cells)) for cells in ids]
    # Ids come again and again, but their pairs hardly do. Sorted by one id, the other may not repeat soon.
    repeating = max(distinct) < count or (min(distinct) < count / 2 and len(sheet) > count)
    if not repeating or not all(text or whole for text, whole in zip(texts, wholes, strict=True)):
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
    )


def _are_timestamps(sheet: Sheet) -> bool:
    return all(cell.isdigit() and len(cell) >= 9 for cell in sheet.sample(3) if cell)


def _place(sheet: Sheet, row: int, column: int) -> str:
    return f"{sheet.locate(row)}, column {repr(sheet.names[column]) if sheet.names else column + 1}"


def _long(sheet: Sheet, numbers: NumberReader, options: InputSpec) -> Sparse:
    if len(sheet.columns) < 3:
        raise InputError(f"triplets need three columns (row, column, value), and there are {len(sheet.columns)}.")
    _drop_blank_rows(sheet)
    table = triplets.from_columns(
        sheet.columns[0],
        sheet.columns[1],
        lambda: numbers.read([sheet.columns[2]], lambda row, _: _place(sheet, row, 2))[:, 0],
        options,
        sheet.locate,
    )
    names = sheet.names or [*range(len(sheet.columns))]
    table.guesses |= {"label_names": sheet.names and sheet.names[:1], "ignored_columns": names[3:]}
    return table


def _wide(sheet: Sheet, numbers: NumberReader, options: InputSpec, field_name: str) -> Dense:
    count = headings.count_label_columns(sheet, numbers, options)
    if count:
        _drop_blank_rows(sheet)
    if count >= len(sheet.columns):
        cell = sheet.sample(len(sheet.columns) - 1)[0]
        raise InputError(
            f"no column holds numbers: {_place(sheet, 0, len(sheet.columns) - 1)} holds {cell[:40]!r}. "
            "If the separator was misread, set input.separator."
        )
    for column in range(count, min(len(sheet.columns), count + 200)):
        if len(sheet) > 2 and headings.is_label_column(sheet, column, numbers, 20):
            row, cell = next((row, cell) for row, cell in enumerate(sheet.sample(column)) if numbers.is_text(cell))
            raise InputError(
                f"{_place(sheet, row, column)} holds {cell[:40]!r}, which is not a number, like most of that column. "
                "List the column in input.ignore_columns or input.label_columns, or its gap marker in input.missing."
            )
    values = numbers.read(sheet.columns[count:], lambda row, column: _place(sheet, row, count + column))
    # A sensing file's or a mask's first row and column may well count up; only labels that are text are taken there.
    if field_name in ("observations", "weights"):
        values, count = headings.take_numeric_headings(sheet, values, count, options)
    labels = [
        pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null("")).to_pylist() for column in sheet.columns[:count]
    ]
    row_labels = [" ".join(filter(None, parts)) for parts in zip(*labels, strict=True)] if count else None
    if row_labels and len(values) > 1 and not row_labels[0] and np.isnan(values[0]).all():
        # No label and no values: the rest of the header, such as a row of units that are all "-".
        values, row_labels = values[1:], row_labels[1:]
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
        guesses={"layout": "dense", "label_columns": count, "label_names": sheet.names and sheet.names[:count]},
    )
