"""The matrix as an Excel workbook. Labels are written as text cells, which are never formulas."""

import io
from collections.abc import Iterator

import xlsxwriter

from rankmend.common import limits
from rankmend.errors import LimitError
from rankmend.io.formats.writers.window import Window


def check_workbook_size(m: int, n: int) -> None:
    rows, columns, cells = limits.OUTPUT_SHEET_ROWS, limits.OUTPUT_SHEET_COLUMNS, limits.OUTPUT_SHEET_CELLS
    if m > rows or n > columns or m * n > cells:
        raise LimitError(
            f"format: {m} × {n} is too large for a workbook, whose limit is {rows:,} rows, {columns:,} columns and "
            f"{cells:,} cells. Use CSV or npy."
        )


def write_xlsx(window: Window) -> Iterator[bytes]:
    (m, n), row_labels, col_labels = window.shape, window.row_labels, window.col_labels
    check_workbook_size(m, n)
    content, top, left = io.BytesIO(), int(bool(col_labels)), int(bool(row_labels))
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet("Recovered")
        for column, label in enumerate(col_labels or [], left):
            sheet.write_string(0, column, label)
        for row, label in enumerate(row_labels or [], top):
            sheet.write_string(row, 0, label)
        for row, values in enumerate((values for block in window.blocks() for values in block.tolist()), top):
            for column, value in enumerate(values, left):
                if value == value:
                    sheet.write_number(row, column, value)
    yield content.getvalue()
