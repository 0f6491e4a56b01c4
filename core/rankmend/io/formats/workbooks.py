"""Read Excel and OpenDocument workbooks."""

import datetime
import re
import zipfile
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

from rankmend.common import limits
from rankmend.data.labels import as_label
from rankmend.errors import LimitError
from rankmend.io.formats.sheets.layout import interpret
from rankmend.io.formats.sheets.notation import is_quantity
from rankmend.io.formats.sheets.sheet import SAMPLE_ROWS, Row, to_sheet
from rankmend.io.formats.tables import Table, choose_part
from rankmend.io.formats.uncomputed import Uncomputed, find_uncomputed
from rankmend.io.formats.xlsx_parts import workbook_kind
from rankmend.spec import InputSpec

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,7})([0-9]{1,10})"[^>]*(?<!/)>')


def read_workbook(path: Path, field_name: str, options: InputSpec) -> Table:
    if zipfile.is_zipfile(path):
        _inspect(path)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    wanted = options.sheet if field_name == "observations" else None
    if isinstance(wanted, int):
        wanted = book.sheet_names[wanted] if wanted < len(book.sheet_names) else str(wanted)
    names = [wanted] if wanted in book.sheet_names and wanted else book.sheet_names
    sheets = {name: rows for name in names if _has_numbers(rows := _rows(book.get_sheet_by_name(name)))}
    is_xlsx = workbook_kind(path) == "xlsx"
    for name in names if is_xlsx and not sheets else ():
        find_uncomputed(path, name).check(has_numbers=False)
    name = choose_part(list(sheets), field_name, wanted, "sheet")
    rows, uncomputed = sheets[name], find_uncomputed(path, name) if is_xlsx else Uncomputed()
    if uncomputed.gaps:
        top, left = book.get_sheet_by_name(name).start or (0, 0)
        for row, column in uncomputed.gaps:
            # Not "", or a last column of them would be dropped as blank.
            rows[row - top][1][column - left] = "#N/A"
    uncomputed.check(_has_numbers(rows))
    sheet = to_sheet(rows, options, "row")
    sheet.guesses = {"sheet": name} | sheet.guesses
    if uncomputed.gaps:
        sheet.guesses["uncomputed_formulas"] = len(uncomputed.gaps)
    sheet.warnings += uncomputed.notices()
    return interpret(sheet, field_name, options)


def _inspect(path: Path) -> None:
    """The parser holds a sheet's whole range, so two far-apart cells would exhaust the memory."""
    with zipfile.ZipFile(path) as archive:
        for name in (each for each in archive.namelist() if each.lower().endswith(".xml")):
            rows = columns = 0
            with archive.open(name) as file:
                tail = b""
                while chunk := file.read(1 << 22):
                    text, tail = tail + chunk, chunk[-2000:]
                    if cells := _FILLED_CELL.findall(text):
                        letters, numbers = map(set, zip(*cells, strict=True))
                        rows = max(rows, *map(int, numbers))
                        columns = max(
                            columns, *(sum((c - 64) * 26**i for i, c in enumerate(each[::-1])) for each in letters)
                        )
                    if rows * columns > limits.SHEET_CELLS:
                        raise LimitError(f"a sheet spans more than the limit of {limits.SHEET_CELLS:,} cells.")


def _rows(sheet: Any) -> list[Row]:
    first = (sheet.start or (0, 0))[0] + 1
    return [(number, [_text(cell) for cell in cells]) for number, cells in enumerate(sheet.to_python(), first)]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return as_label(cell)


def _has_numbers(rows: list[Row]) -> bool:
    """A sheet of notes does not count."""
    return len(rows) > SAMPLE_ROWS or sum(is_quantity(cell) for _, cells in rows for cell in cells[:50]) > 2
