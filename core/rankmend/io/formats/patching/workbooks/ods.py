"""Change cells of an OpenDocument spreadsheet by editing its XML, in which equal rows and cells are stored as runs."""

import bisect
import datetime
import html
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO
from xml.sax.saxutils import escape

from xlsxwriter.utility import xl_range

from rankmend.io.formats.patching.archives import copy_member, open_like
from rankmend.io.formats.patching.cells import cannot_add_rows, spell
from rankmend.io.formats.patching.workbooks.changes import TINT, Changes, Value, one_formula_fills
from rankmend.io.formats.patching.workbooks.references import relinked
from rankmend.io.formats.xlsx_parts import attributes, element

_ROWS, _COLUMNS, _STYLE = "table:number-rows-repeated", "table:number-columns-repeated", "table:style-name"
_TYPE, _FORMULA = "office:value-type", "table:formula"
_NAMESPACES = {
    "xmlns:style": "urn:oasis:names:tc:opendocument:xmlns:style:1.0",
    "xmlns:fo": "urn:oasis:names:tc:opendocument:xmlns:xsl-fo-compatible:1.0",
}
# Whatever names cells by their address.
_ADDRESSES = re.compile(
    r'table:formula="[^"]*(?:\[|HYPERLINK\(&quot;#)|(?:cell|range)-address(?:es)?[=\s]|print-ranges='
    r'|rows-spanned="(?!1")|<draw:object\b'
)
_LINK = re.compile(r'(xlink:href="#)([^"]+)')
_MATRIX = "table:number-matrix-rows-spanned", "table:number-matrix-columns-spanned"
_TAG = re.compile(r"<(/?)([\w:.-]+)[^>]*?(/?)>")


@dataclass(frozen=True)
class _Element:
    name: str
    attributes: dict[str, str]
    content: str = ""

    def count(self, key: str) -> int:
        return int(self.attributes.get(key, 1))

    def text(self, key: str = "", count: int = 1) -> str:
        """As a run of `count`, which the attribute `key` gives."""
        named = {name: value for name, value in self.attributes.items() if name != key}
        return element(self.name, named | ({key: str(count)} if count > 1 else {}), self.content) if count else ""


def _find(name: str, text: str) -> Iterator[tuple[re.Match[str], _Element]]:
    for found in re.finditer(rf"<({name})(?=[\s/>])([^>]*?)(?:/>|>(.*?)</\1>)", text, re.DOTALL):
        yield found, _Element(found[1], attributes(found[2]), found[3] or "")


def _cells(row: _Element) -> list[_Element]:
    return [cell for _, cell in _find("table:(?:covered-)?table-cell", row.content)]


def _at(runs: list[_Element], column: int) -> _Element | None:
    for run in runs:
        if (column := column - run.count(_COLUMNS)) < 0:
            return run
    return None


def _attachments(content: str) -> str:
    """All that a cell holds besides its own paragraphs: comments, and the charts and shapes that are anchored there."""
    kept, depth, start = [], 0, 0
    for tag in _TAG.finditer(content):
        start = start if depth else tag.start()
        depth += -1 if tag[1] else not tag[3]
        if not depth and tag[2] not in ("text:p", "text:h"):
            kept.append(content[start : tag.end()])
    return "".join(kept)


def patch_ods(source: Path, changes: Changes, target: IO[bytes]) -> None:
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.infolist():
            if member.filename == "content.xml":
                with open_like(new, member) as file:
                    file.write(_Editor(old.read(member).decode(), changes).edited().encode())
            else:
                copy_member(old, member, new)


class _Editor:
    def __init__(self, text: str, changes: Changes) -> None:
        self._text, self._changes = text, changes
        self._place, self._table = next(
            (found, table)
            for found, table in _find("table:table", text)
            if html.unescape(table.attributes.get("table:name", "")) == changes.sheet
        )
        self._columns = [column for _, column in _find("table:table-column", self._table.content)]
        self._above = _Element("table:table-row", {})
        # The names of the tinted twins, by those of the styles.
        self._twins: dict[str, str] = {}

    def edited(self) -> str:
        if self._changes.added and _ADDRESSES.search(self._text):
            raise cannot_add_rows("it has formulas, charts, merged cells or ranges that would not follow them")
        rows = self._relinked("".join(self._rows()), on_sheet=True)
        head = self._relinked(self._with_twins(self._text[: self._place.start(3)]), on_sheet=False)
        return head + rows + self._relinked(self._text[self._place.end(3) :], on_sheet=False)

    def _relinked(self, text: str, on_sheet: bool) -> str:
        def move(found: re.Match[str]) -> str:
            place = relinked(html.unescape(found[2]), self._changes.sheet, on_sheet, self._changes.moved)
            return found[1] + escape(place, {'"': "&quot;"})

        return _LINK.sub(move, text) if self._changes.added else text

    def _check_arrays(self, row: _Element, top: int) -> None:
        """Only the first cell of an array formula says so. The others look like plain values."""
        left = 0
        for cell in _cells(row) if "matrix" in row.content else ():
            if cell.attributes.keys() & _MATRIX:
                bottom, right = top + cell.count(_MATRIX[0]) - 1, left + cell.count(_MATRIX[1]) - 1
                changed = (column for each in range(top, bottom + 1) for column in self._changes.cells.get(each, ()))
                if any(left <= column <= right for column in changed):
                    raise one_formula_fills(xl_range(top, left, bottom, right))
            left += cell.count(_COLUMNS)

    def _rows(self) -> Iterator[str]:
        changes, content = self._changes, self._table.content
        marks, position, first = sorted({*changes.cells, *changes.before}), 0, 0
        for found, row in _find("table:table-row", content):
            yield content[position : found.start()]
            self._check_arrays(row, first)
            position, stop = found.end(), first + row.count(_ROWS)
            inside = marks[bisect.bisect_left(marks, first) : bisect.bisect_left(marks, stop)]
            for number in inside:
                yield row.text(_ROWS, number - first)
                yield from self._added(number)
                yield self._filled(row, changes.cells.get(number, {})).text(_ROWS)
                first = number + 1
            yield row.text(_ROWS, stop - first) if inside else found[0]
            first, self._above = stop, row
        yield from self._added(first)
        yield content[position:]

    def _added(self, before: int) -> Iterator[str]:
        places = self._changes.before
        for fills in self._changes.added[bisect.bisect_left(places, before) : bisect.bisect_right(places, before)]:
            yield self._filled(replace(self._above, content="<table:table-cell/>"), fills).text(_ROWS)

    def _filled(self, row: _Element, fills: dict[int, Value]) -> _Element:
        if not fills:
            return row
        runs, above, parts, first = _cells(row), _cells(self._above), [], 0
        lacking = max(fills) + 1 - sum(run.count(_COLUMNS) for run in runs)
        columns = sorted(fills)
        for run in [*runs, _Element("table:table-cell", {_COLUMNS: str(max(lacking, 0))})]:
            stop = first + run.count(_COLUMNS)
            for column in columns[bisect.bisect_left(columns, first) : bisect.bisect_left(columns, stop)]:
                cell = self._cell(run, fills[column], _at(above, column), _at(self._columns, column))
                parts += [run.text(_COLUMNS, column - first), cell.text()]
                first = column + 1
            parts.append(run.text(_COLUMNS, stop - first))
            first = stop
        return replace(row, content="".join(parts))

    def _cell(self, old: _Element, value: Value, above: _Element | None, column: _Element | None) -> _Element:
        is_number = old.attributes.get(_TYPE, "string") != "string"
        model = old if is_number or not above or above.attributes.get(_TYPE, "string") == "string" else above
        own = old.attributes.get(_STYLE, "Default")
        style = own if own != "Default" else model.attributes.get(_STYLE)
        style = style or (column.attributes if column else {}).get("table:default-cell-style-name", "")
        if style not in self._twins:
            # A file that was mended before has such names already.
            self._twins[style] = "tint" + str(self._text.count(':name="tint') + len(self._twins))
        named = {key: each for key, each in old.attributes.items() if key.endswith(("spanned", "validation-name"))}
        stored, shown = _stored(value)
        if isinstance(value, float) and model.attributes.get(_TYPE) in ("percentage", "currency"):
            stored |= {key: model.attributes[key] for key in (_TYPE, "office:currency") if key in model.attributes}
        language, _, formula = old.attributes.get(_FORMULA, "").partition("=")
        if formula and not is_number and isinstance(value, float):
            # As in xlsx, a formula that gave no number stays, with the fill to fall back on.
            named[_FORMULA] = f"{language}=IF(ISNUMBER({formula});{formula};{spell(value)})"
        content = _attachments(old.content) + element("text:p", {}, escape(shown))
        return _Element(old.name, named | {_STYLE: self._twins[style]} | stored, content)

    def _with_twins(self, head: str) -> str:
        styles = {style.attributes.get("style:name"): style for _, style in _find("style:style", head)}
        twins = ""
        for name, twin in self._twins.items():
            # A style that is not in this part is a named one, which can be inherited from.
            style = styles.get(name) or _Element("style:style", {"style:parent-style-name": name} if name else {})
            found, properties = next(_find("style:table-cell-properties", style.content), (None, _Element("", {})))
            tinted = element("style:table-cell-properties", properties.attributes | {"fo:background-color": f"#{TINT}"})
            rest = style.content.replace(found[0], "") if found else style.content
            named = style.attributes | _NAMESPACES | {"style:name": twin, "style:family": "table-cell"}
            twins += element("style:style", named, tinted + rest)
        for found, section in _find("office:automatic-styles", head):
            return (
                head[: found.start()] + replace(section, content=section.content + twins).text() + head[found.end() :]
            )
        return head.replace("<office:body", element("office:automatic-styles", {}, twins) + "<office:body", 1)


def _stored(value: Value) -> tuple[dict[str, str], str]:
    """A cell's attributes, and the text that it shows."""
    if isinstance(value, str):
        return {_TYPE: "string"}, value
    if isinstance(value, bool):
        return {_TYPE: "boolean", "office:boolean-value": str(value).lower()}, str(value).upper()
    if isinstance(value, datetime.date):
        return {_TYPE: "date", "office:date-value": value.isoformat()}, str(value)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        duration = f"PT{minutes // 60:02.0f}H{minutes % 60:02.0f}M{seconds:09.6f}".removesuffix(".000000") + "S"
        return {_TYPE: "time", "office:time-value": duration}, str(value)
    return {_TYPE: "float", "office:value": spell(value)}, spell(value)
