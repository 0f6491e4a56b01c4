"""Move the cell references in Excel formulas, as copying a formula or inserting a row does."""

import re
from collections.abc import Callable

from xlsxwriter.utility import xl_col_to_name

from rankmend.formats.xlsx_parts import column_number

MOST_ROWS, _MOST_COLUMNS = 1 << 20, 1 << 14
_COLUMN, _ROW, _QUOTED = r"\$?[A-Z]{1,3}", r"\$?[0-9]{1,7}", r"'(?:[^']|'')+'"
# Strings and the bracketed names of table columns are matched only to be passed over.
_TOKEN = re.compile(
    rf""""(?:[^"]|"")*"|(?<![\w.$\]])(?P<sheet>(?:{_QUOTED}|(?:\[\d+\])?[\w.]+(?::[\w.]+)?)!)?"""
    rf"(?P<range>{_COLUMN}{_ROW}(?::{_COLUMN}{_ROW})?|{_COLUMN}:{_COLUMN}|{_ROW}:{_ROW})(?![\w.(\[!])"
    rf"|{_QUOTED}|\[(?:'.|[^\[\]'])*\]"
)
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
        rows = re.sub("[0-9]+", lambda row: str(min(moved(int(row[0]) - 1) + 1, MOST_ROWS)), token["range"])
        return (token["sheet"] or "") + rows

    return _TOKEN.sub(move, formula)
