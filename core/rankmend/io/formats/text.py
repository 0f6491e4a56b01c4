"""Read delimited text in whatever encoding and dialect it was saved."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rankmend.errors import InputError
from rankmend.io.formats.encodings import is_binary, to_utf8
from rankmend.io.formats.sheets.layout import interpret
from rankmend.io.formats.sheets.notation import is_quantity
from rankmend.io.formats.sheets.numbers import is_gap_word, is_number
from rankmend.io.formats.sheets.outline import SEARCHED_LINES, Align, count_prose, longest_run
from rankmend.io.formats.sheets.sheet import Head, Row, Sheet, as_columns, to_sheet
from rankmend.io.formats.tables import Table, check_cells
from rankmend.spec import InputSpec

# In order of preference. A space stands for runs of white space.
_SEPARATORS = ("\t", ";", ",", "::", "|", " ")
_HINT = re.compile(r'"?sep=(.)"?\r?\n', re.IGNORECASE)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t\r\n]+)')
# Stands in for "::", since the parsers take one character.
_UNIT = "\x1f"
# Above this size Arrow splits the lines.
_LARGE_BYTES = 1 << 20
# The separator is told from so many lines.
_TRIED_LINES = 60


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
    return (is_number(cell) and "," not in (cell[0], cell[-1])) or is_gap_word(cell)


def _table_lines(content: bytes) -> bytes:
    """Some lines of the table, whatever its separator: the longest run with digits, and the line above it."""
    lines = itertools.islice(io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=""), SEARCHED_LINES)
    written = [line for line in lines if line.strip()]
    written = bare if len(bare := [line for line in written if not line.startswith(("# ", "% "))]) > 1 else written
    is_row = [bool(re.search("[0-9]", line)) and count_prose(line.split()) < 2 for line in written]
    runs = [list(run) for found, run in itertools.groupby(range(len(written)), is_row.__getitem__) if found]
    run = max(runs, key=len, default=[0])
    start = max(run[0] - 1, 0) if len(run) > 3 else 0
    return "".join(written[start : start + _TRIED_LINES]).encode()


def _guess_separator(content: bytes) -> str:
    """The one under which the table's lines have equally many cells, and most of those are numbers."""

    def score(separator: str) -> float:
        rows = [row for row in _rows(head, separator, strict=False) if row[1]]
        if (width := max((len(cells) for _, cells in longest_run(rows)), default=0)) < 2:
            return 0
        cells = [cell for _, row in rows if len(row) >= width - 1 and len(row) > 1 for cell in row[:30] if cell]
        numeric = sum(is_quantity(cell) or is_gap_word(cell.strip()) for cell in cells) / max(len(cells), 1)
        regular = sum(len(row) == width for _, row in rows) / len(rows)
        # Commas and spaces occur inside cells, but the other separators do not turn up on every line by chance.
        with_numbers = [len(row) >= width - 1 and any(map(is_quantity, row[:30])) for _, row in rows]
        if separator not in ", " and regular > 0.5 and sum(with_numbers) >= (len(rows) - 3) * 0.7 and any(with_numbers):
            return 2 + numeric
        # With decimal commas, a split at the commas gives numbers too, but seldom nothing else.
        body = [cell for row in [row for _, row in rows if len(row) == width][1:] for cell in row[1:30]]
        if separator == " " and width > 2 and regular > 0.5 and body and all(map(_is_whole_value, body)):
            return 1.5
        # Splitting at spaces also splits dates and swallows empty cells, so it has to win clearly.
        return (0.2 + regular) * (0.01 + numeric) * (0.6 if separator == " " else 1)

    head = _table_lines(content)
    lines = head.decode().splitlines()
    # A lone column such as "12 kg" has spaces on every line.
    if 2 * sum(is_quantity(line) and not is_number(line) for line in lines) > len(lines):
        return "\t" if b"," in head else ","
    scores = {separator: score(separator) for separator in _SEPARATORS if separator.encode() in head}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def read_text(path: Path, field_name: str, options: InputSpec) -> Table:
    content, encoding, notices = to_utf8(path.read_bytes(), options)
    content = content.rstrip(b"\x1a") if content.endswith(b"\x1a") else content
    if is_binary(content):
        raise InputError(
            "this is not a format that can be read, or the file is damaged. /v1/methods lists the formats."
        )
    separator = options.separator
    if hint := _HINT.match(content[:16].decode(errors="ignore")):
        separator, content = separator or hint[1], b"\n" + content[len(hint[0].encode()) :]
    separator = separator or _guess_separator(content)
    align = _aligner(content) if separator == " " else None
    sheet = _split_large(content, separator, options, align) if len(content) > _LARGE_BYTES else None
    sheet = sheet or to_sheet(list(_rows(content, separator)), options, align=align)
    sheet.separator, sheet.guesses = separator, {"encoding": encoding, "separator": separator} | sheet.guesses
    sheet.warnings += notices
    return interpret(sheet, field_name, options)


def _aligner(content: bytes) -> Align:
    def align(number: int, run: Sequence[int]) -> list[str] | None:
        lines = list(itertools.islice(io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=""), max(run[:30])))
        words = [list(_WORD.finditer(lines[each - 1].expandtabs())) for each in (number, *run[:30])]
        spans = np.array([[word.span() for word in line] for line in words[1:]])
        starts, ends = spans[..., 0].min(axis=0), spans[..., 1].max(axis=0)
        if (starts[1:] < ends[:-1]).any():
            return None
        cells, overlaps = (
            [""] * len(starts),
            [np.minimum(ends, w.end()) - np.maximum(starts, w.start()) for w in words[0]],
        )
        for index, word in enumerate(words[0]):
            # A word that stands above no column belongs with the next, if one space joins them.
            joined = [following.start() for following in words[0][index + 1 : index + 2]] == [word.end() + 1]
            nearest = int(np.argmax(overlaps[index + (joined and overlaps[index].max() <= 0)]))
            cells[nearest] = f"{cells[nearest]} {word[0]}".strip()
        return cells

    return lambda number, run: align(number, run) if number < run[0] else None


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


def _split_large(content: bytes, separator: str, options: InputSpec, align: Align | None) -> Sheet | None:
    """Arrow's parser on a regular table. None if it is irregular, and the careful path must find out how."""
    skipped = options.skip_rows or 0
    rows = [row for row in itertools.islice(_rows(content, separator), skipped + SEARCHED_LINES) if row[0] > skipped]
    head = Head.of(rows, options, align=align)
    width, above = head.pattern.width, [number for number, _ in head.rows]
    if width < 2 or head.end == len(rows) or any(len(cells) != width for _, cells in head.rows):
        return None
    starts, first_line = [0], rows[head.end][0]
    for _ in range(first_line - 1):
        starts.append(content.find(b"\n", starts[-1]) + 1)
    start = starts[-1]
    repeats = above and content.find(b"\n" + content[starts[above[0] - 1] : starts[above[0]]], start) >= 0
    table = None if 0 in starts[1:] or repeats else split_regular(content, start, separator, width)
    if table is None:
        return None
    check_cells(table.shape)
    end = len(content) - len(tail := content[-4096:]) + len(tail.rstrip(b"\r\n"))
    # Arrow passes over empty lines, and only then do the rows have to be counted one by one.
    if content.count(b"\n", start, end) + 1 == len(table):
        lines = np.arange(len(table)) + (first_line - 1)
    else:
        lines = np.array([number - 1 for number, cells in _rows(content, separator) if number >= first_line and cells])
        if len(lines) != len(table):
            return None
    lines, columns = np.concatenate([np.array(above, int) - 1, lines]), table.columns
    if above:
        pairs = zip(as_columns(head.rows, width), columns, strict=True)
        columns = [pa.chunked_array([top, *rest.chunks]) for top, rest in pairs]
    return Sheet(
        columns, lambda row: f"line {lines[row] + 1}", guesses=head.guesses, warnings=head.warnings, lines=lines
    )
