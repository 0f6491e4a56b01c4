"""Find the parts of an xlsx file, and stream the rows of a sheet's XML as text."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

PREFIX = r"(?:\w+:)?"
_ROW = re.compile(rf"<({PREFIX})row(?=[\s/>])([^>]*?)(?:/>|>(.*?)</\1row>)", re.DOTALL)
_CELL = re.compile(rf"<({PREFIX})c(?=[\s/>])([^>]*?)(?:/>|>(.*?)</\1c>)", re.DOTALL)
FORMULA = re.compile(rf"<({PREFIX})f(?=[\s/>])([^>]*?)(?:/>|>([^<]*)</\1f>)")
_VALUE = re.compile(rf"<{PREFIX}v(?:\s[^>]*)?(?<!/)>([^<]*)<")
_ATTRIBUTE = re.compile(r"""([\w:.-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_END_OF_ROWS = re.compile(rf"</{PREFIX}sheetData>|<{PREFIX}sheetData\s*/>")


def attributes(text: str) -> dict[str, str]:
    """Their values stay escaped."""
    return {name: double or single.replace('"', "&quot;") for name, double, single in _ATTRIBUTE.findall(text)}


def element(name: str, named: dict[str, str], content: str = "") -> str:
    opening = name + "".join(f' {key}="{value}"' for key, value in named.items())
    return f"<{opening}>{content}</{name}>" if content else f"<{opening}/>"


def column_number(letters: str) -> int:
    """A is 0."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()))) - 1


def corners(reference: str) -> tuple[int, int, int, int]:
    """The top, left, bottom and right of a range such as B2:C9, from 0 and inclusive."""
    cells = re.findall(r"([A-Z]+)\$?([0-9]+)", reference)
    return int(cells[0][1]) - 1, column_number(cells[0][0]), int(cells[-1][1]) - 1, column_number(cells[-1][0])


def workbook_kind(path: Path) -> str:
    """`xlsx`, `ods`, or `binary` for xls and xlsb."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return "binary"
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            return "ods"
        return "binary" if Package(archive).workbook.endswith(".bin") else "xlsx"


@dataclass
class Cell:
    prefix: str
    attributes: dict[str, str]
    content: str

    @property
    def value(self) -> str:
        return found[1].strip() if (found := _VALUE.search(self.content)) else ""

    @property
    def is_numeric(self) -> bool:
        return self.attributes.get("t", "n") in ("n", "d") and bool(self.value)


@dataclass
class SheetRow:
    # From 0.
    number: int
    prefix: str
    attributes: dict[str, str]
    content: str = ""
    text: str = ""

    def cells(self) -> dict[int, Cell]:
        """By column. A cell that does not give its place follows the one before."""
        cells, column = {}, -1
        for prefix, text, content in _CELL.findall(self.content):
            named = attributes(text)
            column = column_number(named["r"].rstrip("0123456789")) if "r" in named else column + 1
            cells[column] = Cell(prefix, named, content)
        return cells


class Package:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self._names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        self.workbook = next(iter(self.related("", "officeDocument").values()), "xl/workbook.xml")

    def text(self, part: str) -> str:
        return self.archive.read(part).decode()

    def relations_of(self, part: str) -> str | None:
        folder, name = posixpath.split(part.replace("\\", "/"))
        return self._names.get(posixpath.join(folder, "_rels", f"{name}.rels").lower())

    def related(self, part: str, kind: str) -> dict[str, str]:
        """The parts of one kind that `part` refers to, by the relation's id."""
        found, listing = {}, self.relations_of(part)
        for relation in ElementTree.fromstring(self.archive.read(listing)) if listing else ():
            path = posixpath.join("/", posixpath.dirname(part.replace("\\", "/")), unquote(relation.get("Target", "")))
            name = self._names.get(posixpath.normpath(path).lstrip("/").lower())
            if name and relation.get("Type", "").endswith(f"/{kind}"):
                found[relation.get("Id", "")] = name
        return found

    def sheets(self) -> dict[str, str]:
        """Each worksheet's part, by the sheet's name."""
        parts, found = self.related(self.workbook, "worksheet"), {}
        for sheet in ElementTree.fromstring(self.archive.read(self.workbook)).iterfind("{*}sheets/{*}sheet"):
            relation = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            if relation in parts:
                found[sheet.get("name", "")] = parts[relation]
        return found

    def mentions(self, part: str, pattern: bytes) -> bool:
        with self.archive.open(part) as file:
            tail = b""
            while chunk := file.read(1 << 22):
                if re.search(pattern, tail + chunk):
                    return True
                tail = chunk[-200:]
        return False

    def rows(self, part: str) -> Iterator[tuple[str, SheetRow | None]]:
        """Each row with the text before it. Last comes the text after the rows, with None."""
        with io.TextIOWrapper(self.archive.open(part), "utf-8", newline="") as file:
            text, number = "", -1
            while chunk := file.read(max(1 << 20, len(text))):
                text, position = text + chunk, 0
                end = _END_OF_ROWS.search(text) if "sheetData" in text else None
                for found in _ROW.finditer(text, 0, end.start() if end else len(text)):
                    named = attributes(found[2])
                    number = int(named["r"]) - 1 if "r" in named else number + 1
                    yield text[position : found.start()], SheetRow(number, found[1], named, found[3] or "", found[0])
                    position = found.end()
                text = text[position:]
                if end:
                    break
            yield text + file.read(), None
