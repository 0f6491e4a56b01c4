"""Move the cell references in Excel formulas, as copying a formula or inserting a row does."""

import re
from collections.abc import Callable
from urllib.parse import unquote

from xlsxwriter.utility import xl_col_to_name

from rankmend.io.formats.xlsx_parts import column_number

MOST_ROWS, _MOST_COLUMNS = 1 << 20, 1 << 14
_COLUMN, _ROW, _QUOTED = r"\$?[A-Z]{1,3}", r"\$?[0-9]{1,7}", r"'(?:[^']|'')+'"
# Strings and the bracketed names of table columns are matched only to be passed over.
_TOKEN = re.compile(
    rf""""(?:[^"]|"")*"|(?<![\w.$\]])(?P<sheet>(?:{_QUOTED}|(?:\[\d+\])?[\w.]+(?::[\w.]+)?)!)?"""
    rf"(?P<range>{_COLUMN}{_ROW}(?::{_COLUMN}{_ROW})?|{_COLUMN}:{_COLUMN}|{_ROW}:{_ROW})(?![\w.(\[!])"
    rf"|{_QUOTED}|\[(?:'.|[^\[\]'])*\]"
)
# Where a link leads in its own workbook. OpenDocument has a dot for Excel's exclamation mark.
_PLACE = re.compile(rf"(?:\$?(?P<sheet>.+?)[!.])?(?P<range>{_COLUMN}{_ROW}(?::\.?{_COLUMN}{_ROW})?)", re.IGNORECASE)
_LINK_CALL = re.compile(r"""(?<![\w."])(HYPERLINK\(\s*"#)([^"]*)(?="\s*[,;)])""", re.IGNORECASE)
_COORDINATE = re.compile(r"(\$?)(?:([A-Z]+)|([0-9]+))")


def copied(formula: str, down: int, right: int) -> str:
    def move(found: re.Match[str]) -> str:
        if found[1]:
            return found[0]
        if found[2]:
            return str(xl_col_to_name((column_number(found[2]) + right) % _MOST_COLUMNS))
        return str((int(found[3]) - 1 + down) % MOST_ROWS + 1)

    return _TOKEN.sub(
        lambda token: (token["sheet"] or "") + _COORDINATE.sub(move, token["range"]) if token["range"] else token[0],
        formula,
    )


def renumbered(formula: str, sheet: str, on_sheet: bool, moved: Callable[[int], int]) -> str:
    """With the rows of `sheet` moved. `on_sheet` says whether references that name no sheet mean that one."""
    spellings = {f"{name}!".casefold() for name in (sheet, "'" + sheet.replace("'", "''") + "'")}

    def move(token: re.Match[str]) -> str:
        if not token["range"] or not (token["sheet"].casefold() in spellings if token["sheet"] else on_sheet):
            return token[0]
        return (token["sheet"] or "") + _moved_range(token["range"], moved)

    formula = _LINK_CALL.sub(lambda call: call[1] + relinked(call[2], sheet, on_sheet, moved), formula)
    return _TOKEN.sub(move, formula)


def relinked(place: str, sheet: str, on_sheet: bool, moved: Callable[[int], int]) -> str:
    """The same for the place that a link leads to, which may be a name, or be escaped as in a URL."""
    if not (found := _PLACE.fullmatch(place)):
        return place
    spellings = {name.casefold() for name in (sheet, "'" + sheet.replace("'", "''") + "'")}
    name = found["sheet"]
    meant = spellings & {name.casefold(), unquote(name).casefold()} if name else on_sheet
    return place[: found.start("range")] + _moved_range(found["range"], moved) if meant else place


def _moved_range(cells: str, moved: Callable[[int], int]) -> str:
    return re.sub("[0-9]+", lambda row: str(min(moved(int(row[0]) - 1) + 1, MOST_ROWS)), cells)
