"""An xlsx file with the values of all the sheets of a workbook that cannot be edited in place."""

import datetime
import functools
from pathlib import Path
from typing import IO, Any

import xlsxwriter
from python_calamine import CalamineWorkbook, SheetTypeEnum

from rankmend.io.formats.patching.cells import cannot_add_rows
from rankmend.io.formats.patching.workbooks.changes import TINT, Changes

_TIME_FORMATS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}
# In characters. A date in a narrower column shows as ####.
_DATE_WIDTH = 19


def copy_values(source: Path, changes: Changes, target: IO[bytes]) -> None:
    with source.open("rb") as file:
        old = CalamineWorkbook.from_filelike(file)
    with xlsxwriter.Workbook(target, {"constant_memory": True}) as book:

        @functools.cache
        def style(number_format: str, tinted: bool) -> Any:
            tint = {"bg_color": f"#{TINT}"} if tinted else {}
            return book.add_format({"num_format": number_format} | tint)

        for described in old.sheets_metadata:
            if described.typ != SheetTypeEnum.WorkSheet:
                continue
            sheet, values = book.add_worksheet(described.name), old.get_sheet_by_name(described.name)
            own = changes if described.name == changes.sheet else Changes(described.name, {}, [], [])
            top, left = values.start or (0, 0)
            rows = {own.moved(row): cells for row, cells in enumerate(values.to_python(), top)}
            changed = {own.moved(row): cells for row, cells in own.cells.items()} | own.added_rows()
            if max(changed, default=0) >= sheet.xls_rowmax or max(rows, default=0) >= sheet.xls_rowmax:
                raise cannot_add_rows("the sheet would have more rows than a workbook may")
            dated = set()
            for row in sorted({*rows, *changed}):
                fills = changed.get(row, {})
                for column, value in (dict(enumerate(rows.get(row, []), left)) | fills).items():
                    # The plain `write` would take text for formulas and links.
                    write = sheet.write_string if isinstance(value, str) else sheet.write
                    if value != "":
                        write(row, column, value, style(_TIME_FORMATS.get(type(value), "General"), column in fills))
                    if isinstance(value, datetime.date):
                        dated.add(column)
            for column in dated:
                sheet.set_column(column, column, _DATE_WIDTH)
