"""Write a sheet's XML again, row by row. Rows that neither change nor move keep their bytes."""

import datetime
import itertools
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from xml.sax.saxutils import escape

from xlsxwriter.utility import xl_rowcol_to_cell

from rankmend.errors import InputError
from rankmend.io.formats.patching.cells import cannot_add_rows, spell
from rankmend.io.formats.patching.workbooks.changes import Changes, Value
from rankmend.io.formats.patching.workbooks.references import MOST_ROWS
from rankmend.io.formats.patching.workbooks.xlsx_formulas import Formulas, renumber_part, with_fallback
from rankmend.io.formats.patching.workbooks.xlsx_styles import Styles
from rankmend.io.formats.xlsx_parts import FORMULA, PREFIX, Cell, Package, SheetRow, corners, element

_STYLE_SAMPLE = 100
_DIMENSION = re.compile(rf'(<{PREFIX}dimension\s+ref="[A-Z0-9]+:[A-Z]+)([0-9]+)')
_MERGED = re.compile(rf'<{PREFIX}mergeCell\s+ref="([^"]+)"')


def other_sheet(package: Package, part: str, changes: Changes) -> Iterator[str]:
    """A sheet whose formulas may refer to rows that moved."""
    formulas = Formulas(changes, on_sheet=False)
    for between, row in package.rows(part):
        yield between if row else renumber_part(between, changes, on_sheet=False)
        if row:
            yield _written(row, row.number, _updated(row, formulas)) if FORMULA.search(row.content) else row.text


def _updated(row: SheetRow, formulas: Formulas) -> dict[int, Cell]:
    cells = row.cells()
    for column, cell in cells.items():
        formulas.update(cell, row.number, column)
    return cells


def _written(row: SheetRow, number: int, cells: dict[int, Cell]) -> str:
    if number >= MOST_ROWS:
        raise cannot_add_rows("the sheet would have more rows than a workbook may")
    content = "".join(
        element(f"{cell.prefix}c", cell.attributes | {"r": xl_rowcol_to_cell(number, column)}, cell.content)
        for column, cell in sorted(cells.items())
    )
    # `spans` is only a hint, which new cells could make wrong.
    named = {key: value for key, value in row.attributes.items() if key != "spans"}
    return element(f"{row.prefix}row", named | {"r": str(number + 1)}, content)


class SheetEditor:
    def __init__(self, package: Package, part: str, changes: Changes, styles: Styles, epoch: datetime.datetime) -> None:
        self._package, self._part, self._changes, self._styles, self._epoch = package, part, changes, styles, epoch
        self._formulas = Formulas(changes, on_sheet=True)
        self._above = SheetRow(-1, "", {})
        # By column: the style of a number nearby, for a cell that has none of its own.
        self._number_styles = self._usual_styles()

    def _usual_styles(self) -> dict[int, str]:
        counts: dict[int, Counter[str]] = defaultdict(Counter)
        for _, row in itertools.islice(self._package.rows(self._part), _STYLE_SAMPLE):
            for column, cell in row.cells().items() if row else ():
                if cell.is_numeric:
                    counts[column][cell.attributes.get("s", "0")] += 1
        return {column: styles.most_common(1)[0][0] for column, styles in counts.items()}

    def pieces(self) -> Iterator[str]:
        changes = self._changes
        # By their new numbers, the rows that the XML may lack.
        fills = {changes.moved(row): cells for row, cells in changes.cells.items()} | changes.added_rows()
        pending = deque(sorted(fills))
        for between, row in self._package.rows(self._part):
            number = changes.moved(row.number) if row else None
            if row:
                yield _DIMENSION.sub(self._grown, between) if self._above.number < 0 else between
            while pending and (number is None or pending[0] < number):
                absent = SheetRow(pending.popleft(), (row or self._above).prefix, {})
                yield _written(absent, absent.number, self._filled(absent, {}, fills[absent.number]))
            if row is None or number is None:
                yield self._after_rows(between)
                return
            own = fills[pending.popleft()] if pending and pending[0] == number else {}
            if own or number != row.number or FORMULA.search(row.content):
                cells = _updated(row, self._formulas)
                kept = not own and number == row.number and cells == row.cells()
                yield row.text if kept else _written(row, number, self._filled(row, cells, own))
            else:
                yield row.text
            self._above = row

    def _grown(self, dimension: re.Match[str]) -> str:
        return dimension[1] + str(min(int(dimension[2]) + len(self._changes.added), MOST_ROWS))

    def _after_rows(self, text: str) -> str:
        if not self._changes.added:
            return text
        for reference in _MERGED.findall(text):
            top, _, bottom, _ = corners(reference)
            if self._changes.moved(bottom) - self._changes.moved(top) != bottom - top:
                raise cannot_add_rows(f"they would fall inside the merged cells {reference}")
        return renumber_part(text, self._changes, on_sheet=True)

    def _filled(self, row: SheetRow, cells: dict[int, Cell], fills: dict[int, Value]) -> dict[int, Cell]:
        above = self._above.cells() if any(column not in cells for column in fills) else {}
        for column, value in fills.items():
            old, model = cells.get(column, Cell(row.prefix, {}, "")), above.get(column)
            if model and model.is_numeric:
                self._number_styles[column] = model.attributes.get("s", "0")
            if "vm" in old.attributes and not FORMULA.search(old.content):
                # Such a cell stores an error for the programs that cannot show it, and so was read as a gap.
                raise InputError(
                    f"format: cell {xl_rowcol_to_cell(row.number, column)} holds a picture or linked data, which its "
                    "fill would delete. Ask for format=csv."
                )
            style = old.attributes.get("s", "0")
            if style == "0" and not old.is_numeric:
                # Text follows the cell above, unless that may be the heading.
                follows = model if isinstance(value, str) and not row.text else None
                style = follows.attributes.get("s", "0") if follows else self._number_styles.get(column, "0")
            formula = with_fallback(old, value, self._changes.uncomputed)
            kind, content = self._stored(value, row.prefix, bool(model and model.attributes.get("t") == "d"))
            named = {"r": "", "s": str(self._styles.tinted(int(style)))} | ({"t": kind} if kind else {})
            # `cm` marks a dynamic array formula.
            named |= {"cm": old.attributes["cm"]} if formula and "cm" in old.attributes else {}
            cells[column] = Cell(row.prefix, named, formula + content)
        return cells

    def _stored(self, value: Value, prefix: str, iso_dates: bool) -> tuple[str, str]:
        """A cell's type and content."""
        if isinstance(value, str):
            text = element(f"{prefix}t", {"xml:space": "preserve"}, escape(value))
            return "inlineStr", element(f"{prefix}is", {}, text)
        if iso_dates and isinstance(value, datetime.date | datetime.time):
            return "d", element(f"{prefix}v", {}, value.isoformat())
        return "b" * isinstance(value, bool), element(f"{prefix}v", {}, spell(self._number(value)))

    def _number(self, value: Value) -> float:
        """Times are stored as days."""
        if isinstance(value, datetime.time):
            value = datetime.datetime.combine(self._epoch, value)
        elif isinstance(value, datetime.date) and not isinstance(value, datetime.datetime):
            value = datetime.datetime.combine(value, datetime.time())
        if isinstance(value, datetime.datetime):
            value = value - self._epoch
        return value / datetime.timedelta(days=1) if isinstance(value, datetime.timedelta) else float(value)
