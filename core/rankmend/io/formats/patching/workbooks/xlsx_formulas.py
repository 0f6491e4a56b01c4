"""Keep a sheet's formulas right while its cells change and its rows move."""

import html
import re
from xml.sax.saxutils import escape

from rankmend.io.formats.patching.cells import cannot_add_rows, spell
from rankmend.io.formats.patching.workbooks.changes import Changes, Value, one_formula_fills
from rankmend.io.formats.patching.workbooks.references import copied, relinked, renumbered
from rankmend.io.formats.xlsx_parts import FORMULA, PREFIX, Cell, attributes, corners, element

_LONGEST_FORMULA = 8192
# The elements that hold a formula in sheets, tables, charts, controls and the workbook's names.
_HOLDERS = "f|formula[12]?|definedName|calculatedColumnFormula|totalsRowFormula|sqref|Fmla[A-Za-z]+"
_HELD = re.compile(rf"(<{PREFIX}(?:{_HOLDERS})(?:\s[^>]*)?(?<!/)>)([^<]+)")
# The attributes that hold one: of shapes that show a cell, of controls, and of the steps of a colour scale.
_IN_ATTRIBUTE = re.compile(
    rf'((?:\s(?:textlink|fmla[A-Z]\w+|linkedCell|listFillRange)|<{PREFIX}cfvo\b[^>]*?\sval)=")([^"]+)'
)
# A hyperlink's place is in the sheet, or in the relations of the sheet or of its drawing. One in the sheet that also
# has the id of a relation leads into another file.
_LINK = re.compile(rf'(<{PREFIX}hyperlink\b(?![^>]*\s[\w.-]+:id=")[^>]*?\slocation="|\sTarget="#)([^"]+)')
_RANGE = re.compile(rf'((?:\s(?:ref|sqref)|<{PREFIX}(?:cellWatch|inputCells)\b[^>]*?\sr)=")([^"]+)')
_DRAWN = re.compile(rf"<({PREFIX}(?:twoCellA|oneCellA|a)nchor)\b([^>]*)>.*?</\1>", re.DOTALL)
_ROW_BREAKS = re.compile(rf"<({PREFIX})rowBreaks\b.*?</\1rowBreaks>", re.DOTALL)
# The row, from 0, that follows a page break, or in which a corner of a chart or a picture lies.
_BREAK, _CORNER = re.compile(r'(\sid=")([0-9]+)'), re.compile(rf"(<{PREFIX}row>)([0-9]+)")


def renumber_part(text: str, changes: Changes, on_sheet: bool) -> str:
    """XML whose formulas, links, ranges and anchors follow the rows that moved."""

    def move(found: re.Match[str]) -> str:
        formula = renumbered(html.unescape(found[2]), changes.sheet, on_sheet, changes.moved)
        return found[1] + (_quoted if found[1].endswith('"') else escape)(formula)

    def move_link(found: re.Match[str]) -> str:
        return found[1] + _quoted(relinked(html.unescape(found[2]), changes.sheet, on_sheet, changes.moved))

    def move_row(found: re.Match[str]) -> str:
        return found[1] + str(changes.moved(int(found[2])))

    text = _LINK.sub(move_link, _IN_ATTRIBUTE.sub(move, _HELD.sub(move, text)))
    if not on_sheet:
        return text
    text = _ROW_BREAKS.sub(lambda breaks: _BREAK.sub(move_row, breaks[0]), text)
    return _DRAWN.sub(lambda drawn: _anchored(drawn, changes), _RANGE.sub(move, text))


def _anchored(drawn: re.Match[str], changes: Changes) -> str:
    """A chart or a picture stretches with its rows, or only moves with its top one, or stays, as it is set to."""

    def move(corner: re.Match[str]) -> str:
        row = int(corner[2])
        leader = int(_CORNER.findall(drawn[0])[0][1]) if "oneCell" in drawn[2] else row
        return corner[1] + str(row + changes.moved(leader) - leader)

    return drawn[0] if "absolute" in drawn[2] else _CORNER.sub(move, drawn[0])


def _quoted(text: str) -> str:
    return escape(text, {'"': "&quot;"})


class Formulas:
    """Is shown one sheet's cells in order.

    Excel stores a filled-down formula once, in its first cell. Where that would no longer hold, each cell gets its own.
    """

    def __init__(self, changes: Changes, on_sheet: bool) -> None:
        self._changes, self._on_sheet = changes, on_sheet
        self._edited = changes.cells if on_sheet else {}
        self._shared: dict[str, tuple[int, int, str]] = {}
        self._released: set[str] = set()

    def update(self, cell: Cell, row: int, column: int) -> None:
        if not (found := FORMULA.search(cell.content)):
            return
        named, formula = attributes(found[2]), html.unescape(found[3] or "")
        edited, growing = column in self._edited.get(row, ()), bool(self._changes.added)
        if named.get("t") == "shared":
            group = named.get("si", "")
            if formula:
                self._shared[group] = row, column, formula
                self._released |= {group} if edited else set()
            if not (edited or growing or group in self._released) or group not in self._shared:
                return
            top, left, first = self._shared[group]
            named, formula = {}, copied(first, row - top, column - left)
        elif self._on_sheet and "ref" in named:
            self._check_block(named)
        if growing:
            formula = renumbered(formula, self._changes.sheet, self._on_sheet, self._changes.moved)
            if self._on_sheet and "ref" in named:
                named["ref"] = renumbered(named["ref"], "", True, self._changes.moved)
        written = element(f"{found[1]}f", named, escape(formula))
        cell.content = cell.content[: found.start()] + written + cell.content[found.end() :]

    def _check_block(self, named: dict[str, str]) -> None:
        """One formula that fills several cells allows no change to a part of them."""
        top, left, bottom, right = corners(reference := named["ref"])
        if self._changes.moved(bottom) - self._changes.moved(top) != bottom - top or (
            self._changes.added and named.get("t") == "dataTable"
        ):
            raise cannot_add_rows(f"one formula fills {reference}")
        changed = (column for row in range(top, bottom + 1) for column in self._edited.get(row, ()))
        if (top, left) != (bottom, right) and any(left <= column <= right for column in changed):
            raise one_formula_fills(reference)


def with_fallback(cell: Cell, fill: Value, uncomputed: bool) -> str:
    """The formula element for a changed cell, or "" if the fill takes the formula's place.

    A formula that gave no number stays, and shows the fill for as long as it gives none: filling its inputs may
    well mend it. A formula whose number is replaced has to go.
    """
    found, kind = FORMULA.search(cell.content), cell.attributes.get("t", "n")
    gave_number = kind in ("n", "b") and cell.value and not (uncomputed and cell.value == "0")
    if not found or not found[3] or gave_number or not isinstance(fill, float):
        return ""
    old, number = found[3], spell(fill).upper()
    formula = f"IFERROR({old},{number})" if kind == "e" else f"IF(ISNUMBER({old}),{old},{number})"
    return element(f"{found[1]}f", attributes(found[2]), formula) if len(formula) <= _LONGEST_FORMULA else ""
