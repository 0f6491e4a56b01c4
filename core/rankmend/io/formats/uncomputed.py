"""Find the formulas of an xlsx sheet whose values were never computed.

Libraries that write workbooks do not calculate. openpyxl stores no value. XlsxWriter stores 0, and asks for a
calculation on opening, which Excel stops asking once it has saved the file.
"""

import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

from xlsxwriter.utility import xl_rowcol_to_cell

from rankmend.common.notices import Notice
from rankmend.errors import InputError
from rankmend.io.formats.xlsx_parts import FORMULA, Package, attributes, corners

_REMEDY = "Open the workbook in a spreadsheet program, recalculate it, and save it again."
# So many formulas that all give 0 are suspect even in a file that claims to be calculated.
_SUSPECT_ZEROS = 3


@dataclass
class Uncomputed:
    """Cells are given as row and column, from 0."""

    valueless: tuple[int, int] | None = None
    # Formulas whose 0 is in doubt.
    zeros: list[tuple[int, int]] = field(default_factory=list)
    # Whether those zeros are surely placeholders.
    certain: bool = False

    @property
    def gaps(self) -> list[tuple[int, int]]:
        return self.zeros if self.certain else []

    def check(self, has_numbers: bool) -> None:
        if cell := self.valueless or (None if has_numbers or not self.gaps else self.gaps[0]):
            raise InputError(f"cell {xl_rowcol_to_cell(*cell)} has a formula but no value. {_REMEDY}")

    def notices(self) -> list[Notice]:
        if not self.gaps and len(self.zeros) < _SUSPECT_ZEROS:
            return []
        found = f"The sheet's formulas ({len(self.zeros):,} of them, from {xl_rowcol_to_cell(*self.zeros[0])} on)"
        fault = (
            "were never computed, and were read as gaps"
            if self.gaps
            else "all give 0, and may never have been computed"
        )
        return [Notice("uncomputed_formulas", f"{found} {fault}. {_REMEDY}")]


def find_uncomputed(path: Path, sheet: str) -> Uncomputed:
    with zipfile.ZipFile(path) as archive:
        package = Package(archive)
        part = package.sheets().get(sheet)
        if part is None or not package.mentions(part, rb"[<:]f[\s/>]"):
            return Uncomputed()
        pending = bool(re.search("fullCalcOnLoad=[\"'](1|true)", package.text(package.workbook)))
        zeros, computed_columns = [], set()
        blocks: list[tuple[int, int, int, int]] = []
        for _, row in package.rows(part):
            blocks = [block for block in blocks if row and row.number <= block[2]]
            if row is None or not (blocks or FORMULA.search(row.content)):
                continue
            for column, cell in row.cells().items():
                formula = FORMULA.search(cell.content)
                # An array formula is stored in the first of its cells only.
                if formula and "array" in formula[2] and "ref" in (named := attributes(formula[2])):
                    blocks.append(corners(named["ref"]))
                if not formula and not any(left <= column <= right for _, left, _, right in blocks):
                    continue
                if not cell.value and cell.attributes.get("t") not in ("str", "inlineStr"):
                    return Uncomputed(valueless=(row.number, column))
                if cell.is_numeric and cell.value == "0":
                    zeros.append((row.number, column))
                else:
                    computed_columns.add(column)
    if not computed_columns:
        return Uncomputed(zeros=zeros, certain=pending)
    # The program that wrote the file may have supplied the values of some formulas only.
    return Uncomputed(zeros=[cell for cell in zeros if pending and cell[1] not in computed_columns])
