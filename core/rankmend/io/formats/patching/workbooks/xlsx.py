"""Change cells of an xlsx file by editing its XML, so that whatever is not touched keeps its bytes."""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from rankmend.io.formats.patching.archives import copy_member, open_like
from rankmend.io.formats.patching.cells import cannot_add_rows
from rankmend.io.formats.patching.workbooks.changes import Changes
from rankmend.io.formats.patching.workbooks.xlsx_formulas import renumber_part
from rankmend.io.formats.patching.workbooks.xlsx_sheet import SheetEditor, other_sheet
from rankmend.io.formats.patching.workbooks.xlsx_styles import NO_STYLES, Styles
from rankmend.io.formats.xlsx_parts import PREFIX, Package, attributes, element

_TYPES = "[Content_Types].xml"
# The parts that belong to a sheet and may refer to cells.
_ATTACHED = "table", "drawing", "ctrlProp", "vmlDrawing"
_CALCULATION = re.compile(rf"<({PREFIX})calcPr\b([^>]*?)(?:/>|>\s*</\1calcPr>)")
# What the format prescribes to follow calcPr.
_AFTER_CALCULATION = re.compile(
    rf"<({PREFIX})(?:oleSize|customWorkbookViews|pivotCaches|smartTag|webPublish|fileRecoveryPr|extLst)"
    rf"|</({PREFIX})workbook>"
)


def patch_xlsx(source: Path, changes: Changes, target: IO[bytes]) -> None:
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        package = Package(old)
        parts: dict[str, Iterable[str] | None] = {}
        if not changes.cells and not changes.added:
            for member in old.infolist():
                copy_member(old, member, new)
            return
        texts = {name: package.text(name) for name in (_TYPES, package.workbook, _relations(package))}
        styles_part = _styles_part(package, texts)
        styles = Styles(package.text(styles_part) if styles_part in old.namelist() else NO_STYLES)
        sheet = package.sheets()[changes.sheet]
        if changes.added:
            parts |= _following_rows(package, sheet, changes)
            texts[package.workbook] = renumber_part(texts[package.workbook], changes, on_sheet=False)
        parts[sheet] = SheetEditor(package, sheet, changes, styles, _epoch(texts[package.workbook])).pieces()
        parts |= dict.fromkeys([styles_part, *_recalculate(package, texts)])
        parts |= {name: [text] for name, text in texts.items()}
        for member in old.infolist():
            if member.filename not in parts:
                copy_member(old, member, new)
            elif pieces := parts[member.filename]:
                with io.TextIOWrapper(open_like(new, member), "utf-8", "surrogateescape", newline="") as file:
                    file.writelines(pieces)
        # Last, since writing the sheet adds to them.
        new.writestr(zipfile.ZipInfo(styles_part), styles.text(), zipfile.ZIP_DEFLATED)


def _relations(package: Package) -> str:
    return package.relations_of(package.workbook) or ""


def _epoch(workbook: str) -> datetime.datetime:
    old_mac = re.search("date1904=[\"'](1|true)", workbook)
    return datetime.datetime(1904, 1, 1) if old_mac else datetime.datetime(1899, 12, 30)


def _styles_part(package: Package, texts: dict[str, str]) -> str:
    """Its name. If the workbook has none, one is declared in `texts`."""
    for name in package.related(package.workbook, "styles").values():
        return name
    name = posixpath.join(posixpath.dirname(package.workbook), "tints.xml")
    content_type = "application/vnd.openxmlformats-officedocument.spreadsheetml.styles+xml"
    relation = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/styles"
    for part, tag, named in (
        (_TYPES, "Override", {"PartName": f"/{name}", "ContentType": content_type}),
        (_relations(package), "Relationship", {"Id": "tints", "Type": relation, "Target": "tints.xml"}),
    ):
        content, _, closing = texts[part].rpartition("</")
        texts[part] = f"{content}{element(closing[: closing.find(':') + 1] + tag, named)}</{closing}"
    return name


def _recalculate(package: Package, texts: dict[str, str]) -> list[str]:
    """Ask in `texts` for the formulas to be computed on opening. Gives the parts to leave out.

    The order of calculation goes: Excel rebuilds it, but calls a file damaged if it lists a cell with no formula.
    """
    workbook = texts[package.workbook]
    if found := _CALCULATION.search(workbook):
        (start, end), prefix, named = found.span(), found[1], attributes(found[2])
    else:
        found = next(_AFTER_CALCULATION.finditer(workbook))
        start, end, prefix, named = found.start(), found.start(), found[1] or found[2] or "", {}
    setting = element(f"{prefix}calcPr", named | {"fullCalcOnLoad": "1"})
    texts[package.workbook] = workbook[:start] + setting + workbook[end:]
    for part in (_TYPES, _relations(package)):
        texts[part] = re.sub(r"<([\w:]+)\s[^>]*[/.]calcChain\b[^>]*?(?:/>|>\s*</\1>)", "", texts[part])
    return list(package.related(package.workbook, "calcChain").values())


def _following_rows(package: Package, sheet: str, changes: Changes) -> dict[str, Iterable[str]]:
    """The other parts that refer to the sheet's rows, as they must be once rows are added."""
    if package.related(sheet, "vmlDrawing") or package.related(sheet, "comments"):
        raise cannot_add_rows("the sheet has comments or controls, which would stay on the wrong rows")
    if package.related(package.workbook, "pivotCacheDefinition"):
        raise cannot_add_rows("the workbook has pivot tables, which would miss rows")
    parts: dict[str, Iterable[str]] = {}
    for other in package.sheets().values():
        # A reference to another sheet has an exclamation mark.
        if other != sheet and package.mentions(other, b"!"):
            parts[other] = other_sheet(package, other, changes)
        attached = [part for kind in _ATTACHED for part in package.related(other, kind).values()]
        for part in filter(None, [*attached, *map(package.relations_of, [other, *attached])]):
            # Excel writes the controls of old versions in the machine's code page.
            text = package.archive.read(part).decode(errors="surrogateescape")
            parts[part] = [renumber_part(text, changes, on_sheet=other == sheet)]
    for name in package.archive.namelist():
        if re.search(r"/charts/[^/]+\.xml$", name):
            parts[name] = [renumber_part(package.text(name), changes, on_sheet=False)]
    return parts
