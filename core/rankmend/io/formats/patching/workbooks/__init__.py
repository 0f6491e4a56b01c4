"""Change cells of a workbook: in place for xlsx and ods, and in a copy of the values for the binary formats."""

import zipfile
from pathlib import Path
from typing import IO, Any

from python_calamine import CalamineWorkbook

from rankmend.io.formats.edits import Edits
from rankmend.io.formats.patching.workbooks.changes import changes_to
from rankmend.io.formats.patching.workbooks.ods import patch_ods
from rankmend.io.formats.patching.workbooks.values_copy import copy_values
from rankmend.io.formats.patching.workbooks.xlsx import patch_xlsx
from rankmend.io.formats.xlsx_parts import workbook_kind

# By what the file calls its main part. Excel refuses a file whose extension does not match.
_EXCEL_TYPES = {
    b"sheet.macroEnabled.main": ("application/vnd.ms-excel.sheet.macroEnabled.12", "xlsm"),
    b"template.macroEnabled.main": ("application/vnd.ms-excel.template.macroEnabled.12", "xltm"),
    b"template.main": ("application/vnd.openxmlformats-officedocument.spreadsheetml.template", "xltx"),
}


def workbook_type(source: Path) -> tuple[str, str]:
    kind = workbook_kind(source)
    if kind == "ods":
        return "application/vnd.oasis.opendocument.spreadsheet", "ods"
    if kind == "xlsx":
        with zipfile.ZipFile(source) as archive:
            declared = archive.read("[Content_Types].xml")
        for mark, media_type in _EXCEL_TYPES.items():
            if mark in declared:
                return media_type
    return "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", "xlsx"


def patch_workbook(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    with source.open("rb") as file:
        changes = changes_to(CalamineWorkbook.from_filelike(file), guesses, edits)
    {"xlsx": patch_xlsx, "ods": patch_ods, "binary": copy_values}[workbook_kind(source)](source, changes, target)
