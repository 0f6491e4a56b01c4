"""A mended workbook differs from the upload in its changed cells alone, as openpyxl and calamine see it."""

import datetime
import io
import re
import zipfile
from xml.etree import ElementTree

import openpyxl
import pytest
import xlsxwriter
from PIL import Image
from python_calamine import CalamineWorkbook

from rankmend import InputError
from rankmend.io.formats.patching.workbooks.changes import Changes
from rankmend.io.formats.patching.workbooks.references import copied, renumbered
from rankmend.io.formats.patching.workbooks.values_copy import copy_values
from tests.patched import added_rows, extension, on_disk, patched, saved

SHEET = "xl/worksheets/sheet1.xml"


def hour(number):
    return datetime.datetime(2026, 5, 1, number)


def dot():
    return io.BytesIO(saved(Image.new("L", (1, 1)).save, "PNG"))


def log(extra=lambda book, sheet: None, **options):
    """The table is in B2:F8 of "My log". Row 6 is absent from the XML, and so are C4 and D5."""
    with xlsxwriter.Workbook(file := io.BytesIO(), options) as book:
        sheet, notes = book.add_worksheet("My log"), book.add_worksheet("Notes")
        stamp, fixed = (book.add_format({"num_format": each}) for each in ("dd.mm.yyyy hh:mm", "0.00"))
        sheet.set_column(1, 1, 31)
        sheet.write_row("B2", ["time", "temp", "on", "note", "double"], book.add_format({"bold": True}))
        for row in (2, 3, 4, 6, 7):
            sheet.write_datetime(row, 1, hour(row), stamp)
            if row != 3:
                sheet.write_number(row, 2, row + 0.5, fixed)
            if row != 4:
                sheet.write_boolean(row, 3, row % 2)
            sheet.write_string(row, 4, "ok")
            sheet.write_formula(row, 5, f"=C{row + 1}*2", None, "#N/A" if row == 3 else 2 * row + 1)
        notes.write_formula("A1", "=SUM('My log'!C3:C8)+A7", None, 21)
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "='My log'!$C$3:$C$8"})
        notes.insert_chart("C3", chart)
        book.define_name("last", "='My log'!$C$8")
        sheet.autofilter("B2:F8")
        extra(book, sheet)
    return file.getvalue()


def parts(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def zipped(texts):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, text in texts.items():
            archive.writestr(name, text)
    return file.getvalue()


def opened(content, **options):
    return openpyxl.load_workbook(io.BytesIO(content), **options)


def values(content, name):
    return CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(name).to_python(skip_empty_area=False)


def tinted(sheet):
    return {cell.coordinate for row in sheet.iter_rows() for cell in row if cell.fill.fgColor.rgb == "FFFFF2CC"}


def prefixed(content):
    """As the Open XML SDK writes it."""
    texts = parts(content)
    for name in (SHEET, "xl/styles.xml", "xl/workbook.xml"):
        texts[name] = re.sub(r"<(/?)(\w+[\s/>])", r"<\1x:\2", texts[name]).replace("xmlns=", "xmlns:x=")
    return zipped(texts)


@pytest.mark.parametrize("respell", [bytes, prefixed])
def test_only_the_changed_cells_change(respell):
    before = respell(log())
    after = patched(before, {(3, 1): 3.25, (5, 1): 5.5, (4, 2): 1, (2, 3): "=1+1 <&"})
    sheet = opened(after)["My log"]
    assert [sheet[name].value for name in ("C4", "C6", "E3", "F4")] == [3.25, 5.5, "=1+1 <&", "=C4*2"]
    assert sheet["D5"].value is True and sheet["E3"].data_type == "s"
    assert sheet["C4"].number_format == sheet["C6"].number_format == "0.00"
    assert tinted(sheet) == {"C4", "C6", "D5", "E3"} and sheet["B4"].value == hour(3)
    assert re.findall(r'c r="([A-Z])4"', parts(after)[SHEET]) == list("BCDEF")
    assert re.findall(r'row r="(\d)"', parts(after)[SHEET]) == list("2345678")
    assert {name for name, text in parts(before).items() if parts(after)[name] != text} == {SHEET, "xl/styles.xml"}
    assert extension(before) == "xlsx"


def test_a_formula_that_gave_no_number_stays_and_one_that_is_overruled_goes():
    after = patched(log(), {(3, 4): 7, (4, 4): 8})
    formulas, stored = opened(after)["My log"], opened(after, data_only=True)["My log"]
    assert [formulas[f"F{row}"].value for row in (3, 4, 5)] == ["=C3*2", "=IFERROR(C4*2,7)", 8]
    assert [stored[f"F{row}"].value for row in (3, 4, 5)] == [5, 7, 8]


def as_excel_saves(content):
    """With a filled-down formula stored once, an order of calculation, and no request to calculate."""
    texts = parts(content)
    texts[SHEET] = texts[SHEET].replace("<f>C3*2</f>", '<f t="shared" ref="F3:F8" si="0">C3*2</f>')
    texts[SHEET] = re.sub(r"<f>C\d\*2</f>", '<f t="shared" si="0"/>', texts[SHEET])
    texts["xl/workbook.xml"] = re.sub("<calcPr[^>]*>", "", texts["xl/workbook.xml"])
    texts["xl/calcChain.xml"] = '<calcChain><c r="F3" i="1"/></calcChain>'
    relation = '<Relationship Id="c" Type="http://schemas.openxmlformats.org/calcChain" Target="calcChain.xml"/></'
    texts["xl/_rels/workbook.xml.rels"] = texts["xl/_rels/workbook.xml.rels"].replace("</", relation)
    return zipped(texts)


def test_a_shared_formula_outlives_its_first_cell():
    after = patched(as_excel_saves(log()), {(2, 4): 1, (3, 4): 7})
    found = [opened(after)["My log"][f"F{row}"].value for row in (3, 4, 5, 8)]
    assert found == [1, "=IFERROR(C4*2,7)", "=C5*2", "=C8*2"]
    assert "calcChain" not in str(parts(after)) and 'fullCalcOnLoad="1"' in parts(after)["xl/workbook.xml"]


@pytest.mark.parametrize("content", [log(), log(date_1904=True), as_excel_saves(log())], ids=["1900", "1904", "excel"])
def test_references_follow_added_rows(content):
    added = added_rows([4, 4, 8], {0: ["x"] * 3, 1: [1.5, float("nan"), 3.5]}, {0: [hour(20), hour(21), hour(22)]})
    after = patched(content, {(5, 1): 5.5}, added)
    book = opened(after)
    sheet = book["My log"]
    assert [cell.value for cell in sheet["B"][3:]] == [*map(hour, (3, 20, 21, 4)), None, *map(hour, (6, 7, 22))]
    assert [cell.value for cell in sheet["C"][3:]] == [None, 1.5, None, 4.5, 5.5, 6.5, 7.5, 3.5]
    assert sheet["B5"].number_format == "dd.mm.yyyy hh:mm" and sheet["F10"].value == "=C10*2"
    assert book["Notes"]["A1"].value == "=SUM('My log'!C3:C10)+A7" and sheet.auto_filter.ref == "B2:F10"
    assert book.defined_names["last"].value == "'My log'!$C$10" and "$C$3:$C$10" in parts(after)["xl/charts/chart1.xml"]
    assert opened(after, read_only=True)["My log"].max_row == 11


def test_links_anchors_and_page_breaks_follow_added_rows():
    def extra(book, sheet):
        notes = book.get_worksheet_by_name("Notes")
        sheet.write_url("E7", "internal:c8", string="ok")
        sheet.insert_textbox("H7", "", {"textlink": "=$C$7", "url": "internal:'My log'!B8"})
        for position in (1, 2, 3):
            sheet.insert_textbox("L2", "", {"height": 90, "object_position": position})
        sheet.set_h_pagebreaks([3, 6])
        sheet.set_v_pagebreaks([6])
        sheet.conditional_format("C3:C8", {"type": "data_bar", "max_type": "formula", "max_value": "=$C$8"})
        for row, place in enumerate(["'My log'!C7:C8", "Notes!C7", "C7", "last"], 1):
            notes.write_url(row, 0, f"internal:{place}")
        notes.write_formula("B1", """=HYPERLINK("#'My log'!C7","C7")""", None, "C7")

    texts = parts(after := patched(log(extra), {}, added_rows([4, 4])))
    sheet, notes = opened(after)
    assert sheet["E9"].hyperlink.location == "c10" and notes["B1"].value == """=HYPERLINK("#'My log'!C9","C7")"""
    assert [cell.hyperlink.location for cell in notes["A"][1:]] == ["'My log'!C9:C10", "Notes!C7", "C7", "last"]
    assert [each.id for each in sheet.row_breaks.brk + sheet.col_breaks.brk] == [3, 8, 6]
    assert 'val="$C$10"' in texts[SHEET] and 'textlink="$C$9"' in texts["xl/drawings/drawing1.xml"]
    own, other = (list(map(int, re.findall(r"row>(\d+)", texts[f"xl/drawings/drawing{each}.xml"]))) for each in (1, 2))
    assert (own, other[0]) == ([8, 14, 1, 7, 1, 5, 1, 5], 2)
    assert "!B10" in texts["xl/drawings/_rels/drawing1.xml.rels"]


@pytest.mark.parametrize(
    ("extra", "cells", "reason"),
    [
        (lambda book, sheet: sheet.write_comment("C7", "odd"), {}, "comments"),
        (lambda book, sheet: sheet.merge_range("H4:H5", ""), {}, "merged cells H4:H5"),
        (lambda book, sheet: sheet.write_array_formula("F3:F5", "{=C3:C5}", None, 1), {}, "fills F3:F5"),
        (lambda book, sheet: sheet.write_array_formula("F7:F8", "{=C7:C8}", None, 1), {(7, 4): 1}, "fills F7:F8"),
        (lambda book, sheet: sheet.embed_image("C4", "dot.png", {"image_data": dot()}), {(3, 1): 1}, "C4 holds a pic"),
    ],
)
def test_what_is_not_safe_is_refused(extra, cells, reason):
    with pytest.raises(InputError, match=f"{reason}.*format=csv"):
        patched(log(extra), cells, added_rows([4]))


def test_a_bare_workbook_with_no_styles_and_no_addresses():
    book = openpyxl.Workbook()
    for row in (["a", "b"], ["1,5", 2], ["NA", 4], ["5,5", 6]):
        book.active.append(row)
    texts = parts(saved(book.save))
    del texts["xl/styles.xml"]
    for name in ("[Content_Types].xml", "xl/_rels/workbook.xml.rels"):
        texts[name] = re.sub("<[^<]*styles[^>]*>", "", texts[name])
    texts[SHEET] = re.sub(r' r="\w+"', "", texts[SHEET])
    after = patched(zipped(texts), {(2, 0): 3.5})
    assert values(after, "Sheet")[2:] == [["3,5", 4], ["5,5", 6]] and "FFF2CC" in parts(after)["xl/tints.xml"]


def test_only_references_move():
    formula = """LOG10(A5)&"A5"&Log!$B$5:C9&'A5 x'!A5&[1]Log!A5&T1[[#This Row],[Q5]]&SUM(5:6,B:B)&1E5&Q1x"""
    moved = """LOG10(A6)&"A5"&Log!$B$6:C10&'A5 x'!A5&[1]Log!A5&T1[[#This Row],[Q5]]&SUM(6:7,B:B)&1E5&Q1x"""
    assert renumbered(formula, "log", True, lambda row: row + 1) == moved
    assert copied("$A1+A$1+Z9+SUM(B:B)+Other!C3", 2, 1) == "$A3+B$1+AA11+SUM(C:C)+Other!D5"


def test_binary_workbooks_come_back_as_their_values():
    changes = Changes("My log", {3: {2: 3.25, 4: "=1+1"}}, [{1: hour(20)}], [4])
    book = opened(on_disk(log(), lambda path: saved(lambda file: copy_values(path, changes, file))))
    sheet = book["My log"]
    assert [cell.value for cell in sheet[4][1:5]] == [hour(3), 3.25, True, "=1+1"] and sheet["E4"].data_type == "s"
    assert (sheet["B5"].value, sheet["B6"].value, book["Notes"]["A1"].value) == (hour(20), hour(4), 21)
    assert tinted(sheet) == {"C4", "E4", "B5"}


def ods(last_cell=""):
    def row(day, rest):
        date = f'<table:table-cell table:style-name="day" office:value-type="date" office:date-value="2026-05-0{day}"/>'
        return f"<table:table-row>{date}{rest}</table:table-row>"

    twos = '<table:table-cell office:value-type="float" office:value="2" table:number-columns-repeated="3"/>'
    blank = '<table:table-cell table:number-columns-repeated="1000"/>'
    rows = row(1, twos) + f'<table:table-row table:number-rows-repeated="3">{blank}</table:table-row>'
    spaces = (
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    content = (
        f'<office:document-content {" ".join(spaces)} xmlns:style="urn:oasis:names:tc:opendocument:xmlns:style:1.0">'
        '<office:automatic-styles><style:style style:name="day" style:data-style-name="N1"/></office:automatic-styles>'
        '<office:body><office:spreadsheet><table:table table:name="R&amp;D">'
        f"{rows}{row(5, twos)}{row(7, last_cell)}</table:table></office:spreadsheet></office:body>"
        "</office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def test_opendocument_runs_are_split():
    added = added_rows([5, 6], {1: [6, 8]}, {0: ["2026-05-06", "2026-05-08"]})
    after = patched(ods(), {(0, 2): 9, (2, 1): 1.5, (5, 3): 4}, added)
    days = [datetime.date(2026, 5, day) for day in (1, 5, 6, 7, 8)]
    assert values(after, "R&D") == [
        [days[0], 2, 9, 2], [""] * 4, ["", 1.5, "", ""], [""] * 4, [days[1], 2, 2, 2], [days[2], 6, "", ""],
        [days[3], "", "", 4], [days[4], 8, "", ""],
    ]  # fmt: skip
    styles = ElementTree.fromstring(parts(after)["content.xml"]).findall(".//{*}style")
    assert [("N1" in style.attrib.values(), len(style)) for style in styles] == [(True, 0), (False, 1), (True, 1)]
    assert extension(after) == "ods"


def test_opendocument_keeps_what_is_anchored_to_a_changed_cell():
    attached = (
        "<office:annotation><text:p>odd</text:p></office:annotation>"
        '<draw:g><draw:g><draw:frame><draw:object xlink:href="./Object 1"/>'
        "<text:p>sales</text:p></draw:frame></draw:g></draw:g>"
    )
    after = patched(ods(f"<table:table-cell>{attached}<text:p/></table:table-cell>"), {(5, 1): 3})
    assert f'value="3">{attached}<text:p>3</text:p></table:table-cell>' in parts(after)["content.xml"]


def test_no_part_of_an_opendocument_array_formula_changes():
    spans = 'table:number-matrix-rows-spanned="2" table:number-matrix-columns-spanned="2"'
    texts = parts(ods())
    first = '<table:table-cell office:value-type="float" office:value="2"'
    array = f'{first} table:formula="of:={{2;2|2;2}}" {spans}/>{first}'
    content = zipped(texts | {"content.xml": texts["content.xml"].replace(first, array, 1)})
    for cell in ((0, 1), (0, 2), (1, 2)):
        with pytest.raises(InputError, match="fills B1:C2"):
            patched(content, {cell: 3})
    assert values(patched(content, {(1, 3): 3, (2, 1): 4}), "R&D")[1][3] == 3


def test_opendocument_links_follow_added_rows():
    def links(*places):
        return "".join(f'<text:a xlink:href="#{place}"/>' for place in places)

    before = links("R&amp;D.B6", "$R%26D.$B$5:B6", "B6", "Other.B6")
    cell = f"<table:table-cell><text:p>{before}</text:p></table:table-cell>"
    after = parts(patched(ods(cell), {}, added_rows([5])))["content.xml"]
    assert links("R&amp;D.B7", "$R%26D.$B$5:B7", "B7", "Other.B6") in after


def test_opendocument_formulas():
    content = ods('<table:table-cell table:formula="of:=[.B2]" office:value-type="string" office:string-value=""/>')
    assert '"of:=IF(ISNUMBER([.B2]);[.B2];3)"' in parts(patched(content, {(5, 1): 3}))["content.xml"]
    with pytest.raises(InputError, match="format=csv"):
        patched(content, {}, added_rows([5]))


def test_a_link_into_another_file_does_not_follow_added_rows():
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet("Data")
        sheet.write_row(0, 0, ["site", "a", "b"])
        for row, link in enumerate(["internal:Data!B4", "external:old.xlsx#Data!B4", "https://example.com/#p4"], 1):
            sheet.write_url(row, 0, link, string=f"site {row}")
            sheet.write_row(row, 1, [row + 0.5, 2 * row])
    sheet = openpyxl.load_workbook(io.BytesIO(patched(file.getvalue(), {}, added_rows([2]))))["Data"]
    assert [cell.hyperlink.location for cell in sheet["A"] if cell.hyperlink] == ["Data!B5", "Data!B4", "p4"]
