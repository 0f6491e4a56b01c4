"""Find a sheet's header and its label columns. Those made of numbers must not slip into the data unnoticed."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice, listing
from rankmend.data.roles import names_a_key
from rankmend.data.sheet import filled_sample, sample
from rankmend.data.time_patterns import is_time_name
from rankmend.errors import InputError
from rankmend.io.formats.sheets.notation import marks_of
from rankmend.io.formats.sheets.numbers import NumberReader, is_limit, is_number
from rankmend.io.formats.sheets.outline import Cell
from rankmend.io.formats.sheets.quantities import mostly_formatted, notation_of
from rankmend.io.formats.sheets.sheet import SAMPLE_ROWS, Sheet
from rankmend.spec import InputSpec

_MOST_HEADER_ROWS, _MOST_LABEL_COLUMNS, _SEARCHED_COLUMNS = 40, 8, 200
_LABEL_NAME = re.compile(
    r"(?i:|#|unnamed: ?0|index|idx|id|key|no\.?|nr\.?|row|rownames?|name|label|code|zip|year|date|datetime|time"
    r"|timestamp|epoch|.*[ _.-]id|(user|item|site|station|sensor|sample)(id)?)|.*[a-z](Id|ID)"
)
# A line under the header may give each column's width and type: 14n, F8.2 or %5d.
_FORMAT = re.compile(r"[0-9]*[sdnSDN]|[AIFEaife][0-9]+(\.[0-9]+)?|%[-0-9.]*[a-z]")
_PADDED = re.compile(r"0[0-9]+")
# With three digits to a part, it is also a number with points between its thousands.
_IP_ADDRESS = re.compile(r"(?:(?:25[0-5]|2[0-4][0-9]|1?[1-9]?[0-9]|10[0-9])(?:\.(?!$)|$)){4}")


def is_label_column(sheet: Sheet, column: int, numbers: NumberReader, count: int = SAMPLE_ROWS) -> bool:
    if not pa.types.is_string(sheet.columns[column].type):
        return False
    cells = filled_sample(sheet.columns[column], numbers.is_gap, count)
    if cells and all(map(_IP_ADDRESS.fullmatch, cells)):
        return True
    # Stars mark gaps among numbers, but by themselves they are a rating.
    if not cells and len({cell for cell in sheet.sample(column, 0, count) if cell.startswith("*")}) > 1:
        return True
    words = [cell for cell in cells if not is_number(cell)]
    # Without plain numbers, or beside "25-29", the likes of "<25" name classes.
    limits = list(filter(is_limit, cells))
    words += limits * (len(words) + len(limits) == len(cells) and (bool(words) or len(set(limits)) > 1))
    # One word over and over among numbers is an unknown gap marker, and must be reported rather than made a label.
    return 2 * len(words) > len(cells) and (len(set(words)) > 1 or len(words) == len(cells))


def _row(sheet: Sheet, row: int) -> list[str]:
    return [(column[row].as_py() or "").strip() for column in sheet.columns]


def take_header(sheet: Sheet, count: int) -> None:
    """Make the first rows the column names."""
    sheet.guesses["header"] = count
    if count:
        rows = [_row(sheet, row) for row in range(min(count, len(sheet)))]
        rows = rows[:1] + [cells for cells in rows[1:] if not all(map(_FORMAT.fullmatch, cells))]
        sheet.names = [" ".join(filter(None, parts)) for parts in zip(*rows, strict=True)]
        sheet.headings = dict(zip(sheet.positions, rows[0], strict=True))
        sheet.aside = [replace(each, name=sample(each.cells, 0, 1)[0]) for each in sheet.aside]
        sheet.keep(range(min(count, len(sheet)), len(sheet)))


def take_text_header(sheet: Sheet, numbers: NumberReader, options: InputSpec) -> None:
    """Rows with words above columns of numbers; or a first row whose corner, above labels or ids, gives it away."""
    if options.header is not None:
        return take_header(sheet, int(options.header))
    width, top = len(sheet.columns), min(_MOST_HEADER_ROWS, len(sheet) // 2) or 1
    searched = {*range(min(width, _SEARCHED_COLUMNS)), width - 1}
    body = Sheet([column.slice(top, SAMPLE_ROWS) for column in sheet.columns], sheet.locate)
    formatted = {
        column
        for column in searched
        if any(test(body.columns[column], numbers) for test in (mostly_formatted, notation_of))
    }
    labels = {column for column in searched - formatted if is_label_column(body, column, numbers)}
    count = _count_header_rows(sheet, numbers, labels, formatted, {Cell.of(cell) for cell in body.sample(0, 0, 20)})
    if count:
        _doubt_header(sheet, count - 1, labels)
    first = _row(sheet, 0)
    if not count and width > 1 and len(sheet) > 1 and all(first[1:]):
        cornered = (
            numbers.is_text(first[0]) and 0 not in labels and (_LABEL_NAME.fullmatch(first[0]) or _counts_up(first[1:]))
        )
        ids = sheet.sample(0, 1)
        blank_corner = not first[0] and (0 in labels or (_counts_up(ids) and _counts_up(first[1:])))
        count = int(bool(cornered or blank_corner or _is_padded_heading(sheet, labels)))
    return take_header(sheet, count)


def _count_header_rows(
    sheet: Sheet, numbers: NumberReader, labels: set[int], formatted: set[int], first_kinds: set[Cell]
) -> int:
    """Down to the last row of words before one that begins as the data do. `first_kinds` are the first column's."""

    def is_heading(row: int, column: int, cell: str) -> bool:
        marks = marks_of(cell)
        is_amount = marks and (column in formatted or (row and marks.currency))
        return numbers.is_text(cell) and not (is_amount and not _FORMAT.fullmatch(cell))

    count, previous = 0, None
    for row in range(min(_MOST_HEADER_ROWS, len(sheet))):
        cells = _row(sheet, row)
        above = {column: cell for column, cell in enumerate(cells) if column not in labels and not numbers.is_gap(cell)}
        words = sum(is_heading(row, column, cell) for column, cell in above.items())
        has_keys = first_kinds in ({Cell.STAMP}, {Cell.NUMBER})
        begins_as_data = has_keys and Cell.of(cells[0]) in first_kinds and not _FORMAT.fullmatch(cells[0])
        if row and (begins_as_data if has_keys else above == previous or _labels_recur(sheet, row, labels)):
            break
        # Above dates, a word with nothing beside it is their heading, or an empty line of facts.
        is_lone_word = first_kinds == {Cell.STAMP} and not above and Cell.of(cells[0]) is Cell.WORD and count > 0
        if is_lone_word or (above and words >= (len(above) if row else len(above) / 2)):
            count, previous = row + 1, above
        elif begins_as_data or not has_keys:
            break
    return count


def _is_padded_heading(sheet: Sheet, labels: set[int]) -> bool:
    """Whether the first row is codes such as 001001, above numbers that are written otherwise."""
    columns = [sheet.sample(column, 0, 20) for column in range(len(sheet.columns)) if column not in labels][:50]
    coded = [
        _PADDED.fullmatch(top) and not all(cell.isdigit() and len(cell) == len(top) for cell in rest if cell)
        for top, *rest in columns
    ]
    return sum(map(bool, coded)) > max(len(columns) / 2, 1)


def _labels_recur(sheet: Sheet, row: int, labels: set[int]) -> bool:
    """An id that comes again further down marks a row of data, even if its value is a word."""
    cells = _row(sheet, row)
    return any(cells[column] and cells[column] in sheet.sample(column, row + 1) for column in labels)


def _doubt_header(sheet: Sheet, row: int, labels: set[int]) -> None:
    """Warn if the header's last row could be data with words for values, such as "Mon,offline,offline"."""
    cells = _row(sheet, row)
    spare = row and all(_row(sheet, row - 1)[1:]) and all(cells[column] for column in labels)
    # Above times or numbered rows, a word with no digit is a unit, and a row of units may have none.
    unlike = any(
        not re.search("[0-9]", cells[column])
        and all(re.search("[0-9]", cell) for cell in sheet.sample(column, row + 1))
        for column in labels
    )
    unlike |= Cell.of(cells[0]) is Cell.GAP and all(sheet.sample(0, row + 1))
    # A row of data has one or two words for its gaps, and not a new one in each column.
    unlike |= len({cell for column, cell in enumerate(cells) if column not in labels and cell}) > 2
    if (spare and not unlike and not all(map(_FORMAT.fullmatch, cells))) or (
        not unlike and _labels_recur(sheet, row, labels)
    ):
        message = (
            f"The words in {sheet.locate(row)} ({listing([repr(cell[:40]) for cell in cells])}) were read as headings. "
            f"If it is a row of data, set input.header to {row}, and list its gap markers in input.missing."
        )
        sheet.warnings.append(Notice("doubtful_header", message))


def _counts_up(cells: list[str]) -> bool:
    return (
        len(cells) > 1
        and all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in cells)
        and bool((np.diff(list(map(int, cells))) > 0).all())
    )


def count_label_columns(sheet: Sheet, numbers: NumberReader, options: InputSpec, known: int = 0) -> int:
    """The first `known` columns have been found to be labels."""
    if options.label_columns is not None:
        return options.label_columns if isinstance(options.label_columns, int) else len(options.label_columns)
    count = max(sheet.index_columns, known)
    for column in range(count, min(len(sheet.columns), _MOST_LABEL_COLUMNS)):
        cells = [cell for cell in sheet.sample(column) if cell]
        whole = bool(cells) and all(cell.isdigit() for cell in cells)
        name = sheet.field(column).heading
        # An id must name its rows: under a heading such as "time", repeated values are measurements.
        unique = len(set(cells)) == len(cells) and (whole or not name or _increasing(cells))
        named = name is not None and _LABEL_NAME.fullmatch(name) and (unique or (not name and column == 0))
        if is_label_column(sheet, column, numbers) or (
            len(sheet.columns) > column + 1 and (named or any(map(_PADDED.fullmatch, cells)))
        ):
            count = column + 1
        elif not whole or column > count or not _may_be_key(name, cells, len(sheet.columns)):
            break
    return count


def _may_be_key(name: str | None, cells: list[str], width: int) -> bool:
    """Whole numbers before a column of words are labels too, unless they are a salary before a department."""
    if name is None or _LABEL_NAME.fullmatch(name) or names_a_key(name) or is_time_name(name):
        return True
    return _counts_up(cells) or (width == 3 and 2 * len(set(cells)) <= len(cells))


def _increasing(cells: list[str]) -> bool:
    try:
        return bool((np.diff([float(cell.replace(",", ".")) for cell in cells]) > 0).all())
    except ValueError:
        return True


def take_numeric_headings(sheet: Sheet, values: Array, label_count: int, options: InputSpec) -> tuple[Array, int]:
    """Look for a header or a label column among the numbers. Returns the values without them, and the label count."""
    if options.header is None and sheet.names is None:
        # Above a column of ids, the corner is no part of the header.
        corner = int(not label_count and not _is_series(values[0]) and _is_series(values[1:, 0]))
        if _is_heading(sheet, values[0, corner:], values[1:, corner:], "row", "input.header to true or false"):
            take_header(sheet, 1)
            values = values[1:]
    guessing = options.label_columns is None and not label_count and sheet.positions[0] not in sheet.typed
    if guessing and _is_heading(sheet, values[:, 0], values[:, 1:], "column", "input.label_columns to 1 or 0"):
        return values[:, 1:], 1
    return values, label_count


def _is_series(line: Array) -> bool:
    steps = np.diff(line)
    return bool(
        len(line) >= 3
        and np.isfinite(line).all()
        and (line % 1 == 0).all()
        and ((steps > 0).all() or (steps < 0).all())
    )


def _is_heading(sheet: Sheet, line: Array, rest: Array, word: str, remedy: str) -> bool:
    """Years among unlike values are a heading. A count above fractions is too doubtful to guess. Else it is data."""
    rest = rest[:SAMPLE_ROWS, :SAMPLE_ROWS]
    rest = rest[np.isfinite(rest)]
    if not len(rest) or not np.isfinite(line).all() or (line % 1).any():
        return False
    series, shown = _is_series(line), ", ".join(f"{value:.15g}" for value in line[:3])
    even = series and len(set(np.diff(line))) == 1
    years = (series or (len(line) == 2 and line[1] == line[0] + 1)) and line.min() >= 1800 and line.max() <= 2200
    if years and np.mean((rest >= 1800) & (rest <= 2200)) < 0.5:
        message = (
            f"The first {word} ({shown}, ...) looks like years and was taken as labels. If it is data, set {remedy}."
        )
        sheet.warnings.append(Notice("numeric_labels", message))
        return True
    fractions = np.mean(rest % 1 != 0) > 0.5
    distinct = len(line) >= 8 and len(set(line)) == len(line)
    if fractions and even and abs(line[1] - line[0]) == 1 and len(line) >= 4:
        ways = ({"header": True}, {"header": False}) if word == "row" else ({"label_columns": 1}, {"label_columns": 0})
        doubt = f"first {word} counts up ({shown}, ...), so it could be labels or values."
        raise InputError(f"the {doubt} Set {remedy}.").offering(
            f"The {doubt}", {"They are labels": {"input": ways[0]}, "They are values": {"input": ways[1]}}
        )
    is_time = word == "column" and is_time_name(sheet.field(0).heading)
    if not is_time and ((series and (even or len(line) >= 6)) or (distinct and fractions)):
        message = f"The first {word} ({shown}, ...) could be labels, but was read as values. To be sure, set {remedy}."
        sheet.warnings.append(Notice("numeric_labels", message))
    return False
