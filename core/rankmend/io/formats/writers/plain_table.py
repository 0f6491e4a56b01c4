"""A table of named columns in one of the common formats, for a user who asks for another than their own."""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import xlsxwriter
from pydantic_core import to_json

from rankmend.common.arrays import Array
from rankmend.io.formats.writers.csv_matrix import text_cell
from rankmend.io.formats.writers.xlsx_matrix import check_workbook_size

_BLOCK_CELLS, _TINT = 1 << 16, "#FFF2CC"


@dataclass(frozen=True)
class PlainTable:
    # None for a table with no header.
    names: list[str] | None
    # Each of shape (rows,): floats with NaN, datetime64 with NaT, or objects, which are text, floats or None.
    columns: list[Array]
    # By column, the rows that were changed.
    changed: dict[int, Array]
    # What delimited text has for a gap.
    gap: str = ""

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Whole numbers as integers, and None for a gap."""
        step = max(_BLOCK_CELLS // len(self.columns), 1)
        for start in range(0, len(self.columns[0]), step):
            yield from zip(*(map(_plain, each[start : start + step].tolist()) for each in self.columns), strict=True)


def _plain(cell: Any) -> Any:
    if isinstance(cell, float):
        return None if cell != cell else int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    return cell


def _delimited(separator: str) -> Callable[[PlainTable, IO[bytes]], None]:
    def write(table: PlainTable, target: IO[bytes]) -> None:
        def line(cells: Any) -> bytes:
            texts = (
                table.gap if cell is None else text_cell(cell) if isinstance(cell, str) else str(cell) for cell in cells
            )
            return (separator.join(texts) or '""').encode() + b"\r\n"

        target.write(line(table.names) if table.names else b"")
        target.writelines(map(line, table.rows()))

    return write


def _distinct_names(table: PlainTable) -> list[str]:
    names: dict[str, None] = {}
    for position, name in enumerate(table.names or [""] * len(table.columns)):
        name = name or str(position)
        while name in names:
            name += f".{position}"
        names[name] = None
    return list(names)


def _write_json(table: PlainTable, target: IO[bytes]) -> None:
    """Records, or lists where there is no header."""
    names = table.names and _distinct_names(table)
    for index, row in enumerate(table.rows()):
        target.write((b",\n" if index else b"[") + to_json(dict(zip(names, row, strict=True)) if names else row))
    target.write(b"]\n")


def _write_parquet(table: PlainTable, target: IO[bytes]) -> None:
    def typed(column: Array) -> Any:
        if column.dtype == object:
            return pa.array([None if cell is None else str(cell) for cell in map(_plain, column)], pa.string())
        array = pa.array(column, from_pandas=True)
        whole = column.dtype.kind == "f" and not np.nan_to_num(column % 1).any() and not (np.abs(column) > 2**53).any()
        return array.cast(pa.int64()) if whole else array

    pyarrow.parquet.write_table(pa.table(list(map(typed, table.columns)), _distinct_names(table)), target)


def _write_xlsx(table: PlainTable, target: IO[bytes]) -> None:
    check_workbook_size(len(table.columns[0]), len(table.columns))
    changed = {(row, column) for column, rows in table.changed.items() for row in rows.tolist()}
    with xlsxwriter.Workbook(target, {"in_memory": True}) as book:
        sheet, top = book.add_worksheet("Mended"), int(bool(table.names))
        tinted, dated = book.add_format({"bg_color": _TINT}), book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        for column, name in enumerate(table.names or []):
            sheet.write_string(0, column, name)
        for column in (index for index, each in enumerate(table.columns) if each.dtype.kind == "M"):
            sheet.set_column(column, column, 19)
        for row, cells in enumerate(table.rows()):
            for column, cell in enumerate(cells):
                if isinstance(cell, datetime.datetime):
                    sheet.write_datetime(top + row, column, cell, dated)
                elif cell is not None:
                    write = sheet.write_string if isinstance(cell, str) else sheet.write_number
                    write(top + row, column, cell, tinted if (row, column) in changed else None)


PLAIN_WRITERS: dict[str, tuple[str, Callable[[PlainTable, IO[bytes]], None]]] = {
    "csv": ("text/csv", _delimited(",")),
    "tsv": ("text/tab-separated-values", _delimited("\t")),
    "json": ("application/json", _write_json),
    "parquet": ("application/vnd.apache.parquet", _write_parquet),
    "xlsx": ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", _write_xlsx),
}
