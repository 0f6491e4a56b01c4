"""Read delimited text in whatever encoding and dialect it was saved."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rankmend.errors import InputError
from rankmend.formats.encodings import to_utf8
from rankmend.formats.sheets.layout import interpret
from rankmend.formats.sheets.numbers import GAPS, is_number
from rankmend.formats.sheets.sheet import SAMPLE_ROWS, Row, Sheet, count_preamble, to_sheet, usual_width
from rankmend.formats.tables import Table, check_cells
from rankmend.spec import InputSpec

# In order of preference. A space stands for runs of white space.
_SEPARATORS = ("\t", ";", ",", "::", "|", " ")
_HINT = re.compile(r'"?sep=(.)"?\r?\n', re.IGNORECASE)
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t\r\n]+)')
# Stands in for "::", since the parsers take one character.
_UNIT = "\x1f"
# Above this size Arrow splits the lines.
_LARGE_BYTES = 1 << 20


def _rows(content: bytes, separator: str, strict: bool = True) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
    if separator == " ":
        for number, line in enumerate(lines, 1):
            yield number, [bare or inner.replace('""', '"') for inner, bare in _WORD.findall(line)]
        return
    source = (line.replace("::", _UNIT) for line in lines) if separator == "::" else lines
    reader = csv.reader(source, delimiter=_UNIT if separator == "::" else separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if strict and reader.line_num > number + 5:
                raise csv.Error("a quotation mark is not closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {number} cannot be split into cells: {error}.") from None


def _is_whole_value(cell: str) -> bool:
    return (is_number(cell) and "," not in (cell[0], cell[-1])) or cell.lower() in GAPS


def _guess_separator(content: bytes) -> str:
    """The one under which the first lines have equally many cells, and most of those are numbers."""

    def score(separator: str) -> float:
        rows = [row for row in itertools.islice(_rows(content, separator, strict=False), 60) if row[1]]
        if (width := usual_width(rows)) < 2:
            return 0
        cells = [cell for _, row in rows if len(row) >= width - 1 and len(row) > 1 for cell in row[:30] if cell]
        numeric = sum(is_number(cell) or cell.strip().lower() in GAPS for cell in cells) / max(len(cells), 1)
        regular = sum(len(row) == width for _, row in rows) / len(rows)
        # Commas and spaces occur inside cells, but the other separators do not turn up on every line by chance.
        with_numbers = [len(row) >= width - 1 and any(map(is_number, row[:30])) for _, row in rows]
        if separator not in ", " and regular > 0.5 and sum(with_numbers) >= (len(rows) - 3) * 0.7 and any(with_numbers):
            return 2 + numeric
        # With decimal commas, a split at the commas gives numbers too, but seldom nothing else.
        body = [cell for row in [row for _, row in rows if len(row) == width][1:] for cell in row[1:30]]
        if separator == " " and width > 2 and regular > 0.5 and body and all(map(_is_whole_value, body)):
            return 1.5
        # Splitting at spaces also splits dates and swallows empty cells, so it has to win clearly.
        return (0.2 + regular) * (0.01 + numeric) * (0.6 if separator == " " else 1)

    head = content[: 1 << 16]
    scores = {separator: score(separator) for separator in _SEPARATORS if separator.encode() in head}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def read_text(path: Path, field_name: str, options: InputSpec) -> Table:
    content, encoding, notices = to_utf8(path.read_bytes(), options)
    content = content.rstrip(b"\x1a") if content.endswith(b"\x1a") else content
    if _BINARY.search(content, 0, 1 << 16):
        raise InputError(
            "this is not a format that can be read, or the file is damaged. /v1/methods lists the formats."
        )
    separator = options.separator
    if hint := _HINT.match(content[:16].decode(errors="ignore")):
        separator, content = separator or hint[1], b"\n" + content[len(hint[0].encode()) :]
    separator = separator or _guess_separator(content)
    sheet = _split_large(content, separator, options) if len(content) > _LARGE_BYTES else None
    sheet = sheet or to_sheet(list(_rows(content, separator)), options)
    sheet.separator, sheet.guesses = separator, {"encoding": encoding, "separator": separator} | sheet.guesses
    sheet.warnings += notices
    return interpret(sheet, field_name, options)


def count_cells(content: bytes, separator: str) -> int:
    """In the first line."""
    return len(next(_rows(content, separator))[1])


def split_regular(content: bytes, start: int, separator: str, width: int) -> Any:
    """The lines from `start` on as an Arrow table of strings. None if Arrow would not split them as `_rows` does."""
    has_comments = any(mark in content and content.find(b"\n" + mark, start) >= 0 for mark in (b"#", b"%"))
    # Arrow takes two spaces for an empty cell, and keeps a quotation mark that follows a space.
    spaced = (separator == " " and (b"\t" in content or b"  " in content)) or (
        b'"' in content and f'{separator} "'.encode() in content
    )
    if has_comments or spaced or not separator.isascii():
        return None
    body = content[start:].replace(b"::", _UNIT.encode()) if separator == "::" else memoryview(content)[start:]
    names = [str(column) for column in range(width)]
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=max(1 << 22, 2000 * width)),
            pyarrow.csv.ParseOptions(delimiter=_UNIT if separator == "::" else separator),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None


def _split_large(content: bytes, separator: str, options: InputSpec) -> Sheet | None:
    """Arrow's parser on a regular table. None if it is irregular, and the careful path must find out how."""
    head = list(itertools.islice(_rows(content, separator), (options.skip_rows or 0) + SAMPLE_ROWS))
    head = [row for row in head if row[0] > (options.skip_rows or 0)]
    width = usual_width(head)
    head = head[count_preamble(head, width) if options.skip_rows is None else 0 :]
    if width < 2 or not head:
        return None
    start, first_line = 0, head[0][0]
    for _ in range(first_line - 1):
        start = content.find(b"\n", start) + 1
    table = None if first_line > 1 and not start else split_regular(content, start, separator, width)
    if table is None:
        return None
    check_cells(table.shape)
    columns = table.columns
    end = len(content) - len(tail := content[-4096:]) + len(tail.rstrip(b"\r\n"))
    # Arrow passes over empty lines, and only then do the rows have to be counted one by one.
    if content.count(b"\n", start, end) + 1 == len(table):
        lines = np.arange(len(table)) + (first_line - 1)
    else:
        lines = np.array([number - 1 for number, cells in _rows(content, separator) if number >= first_line and cells])
        if len(lines) != len(table):
            return None
    return Sheet(columns, lambda row: f"line {lines[row] + 1}", guesses={"skip_rows": first_line - 1}, lines=lines)
