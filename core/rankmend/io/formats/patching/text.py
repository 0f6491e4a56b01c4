"""Copy delimited text line by line, changing some cells and no other byte."""

import codecs
import collections
import contextlib
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.io.formats.edits import Edits, FlagColumn
from rankmend.io.formats.patching.spelling import Spelling

BYTE_ORDERS = {
    codecs.BOM_UTF32_LE: "utf-32-le", codecs.BOM_UTF32_BE: "utf-32-be", codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be", codecs.BOM_UTF8: "utf-8",
}  # fmt: skip
# These have two spellings for some characters, so they are carried as bytes. No ASCII below "@" is part of theirs.
_DOUBLE_BYTE = ("cp932", "cp950", "big5", "big5hkscs", "shift_jis", "euc_jp")
_SAMPLE_CELLS, _BLOCK_CELLS = 100_000, 200_000
_PADDED = re.compile(r"([ \t]*)(.*?)([ \t\x1a]*)", re.DOTALL)


@dataclass(frozen=True)
class Dialect:
    separator: str

    def split(self, line: str, more: Iterator[str]) -> tuple[list[str], str]:
        """A record as its cells and separators in turn, and its line end. A quoted cell may draw `more` lines."""
        while (parts := self._parts(body := line.rstrip("\r\n\x1a"))) is None:
            if (following := next(more, None)) is None:
                return [body], line[len(body) :]
            line += following
        return parts, line[len(body) :]

    def _parts(self, body: str) -> list[str] | None:
        """None if a quotation mark is still open."""
        separator = self.separator
        if separator == " ":
            spaces_first = re.split(r'("(?:[^"]|"")*"(?!\S)|[^ \t]+)', body)
            parts = spaces_first[1:] or [""]
            parts[0] = spaces_first[0] + parts[0]
            return parts
        if '"' not in body:
            cells = body.split(separator)
            parts = [separator] * (2 * len(cells) - 1)
            parts[::2] = cells
            return parts
        parts, start = [], 0
        while True:
            quoted = _QUOTED.match(body, start)
            if quoted and not quoted[1]:
                return None
            if (end := body.find(separator, quoted.end() if quoted else start)) < 0:
                return [*parts, body[start:]]
            parts += [body[start:end], separator]
            start = end + len(separator)

    def put(self, parts: list[str], column: int, text: str, quoted: bool) -> None:
        """Spaces around the old cell stay."""
        while len(parts) <= 2 * column:
            parts += [self.separator, ""]
        if self.separator == " " and not text:
            text = "NA"
        elif (quoted and text) or self.separator in text or '"' in text or "\n" in text or "\r" in text:
            text = '"' + text.replace('"', '""') + '"'
        old = parts[2 * column]
        if old.isspace():
            text = text.rjust(len(old))
        elif old != old.strip() and (padded := _PADDED.fullmatch(old)):
            text = padded[1] + text + padded[3]
        parts[2 * column] = text


def _keep_widths(parts: list[str], column: int, old: str, model: list[str]) -> None:
    """In a file of fixed widths, a cell that has changed its length takes or gives padding. `model` is another line."""
    place, more = 2 * column, len(parts[2 * column]) - len(old)
    if not more or not 0 < place < min(len(parts), len(model)):
        return
    own, usual = (
        list(itertools.accumulate(map(len, each))) for each in ([*parts[:place], old, *parts[place + 1 :]], model)
    )
    # Whether each part ends where the model's does. The next cell must line up at its start or its end.
    alike = [first == second for first, second in zip(own, usual, strict=False)]
    if place + 2 < len(alike) and not any(alike[place + 1 : place + 3]):
        return
    for side, is_aligned in ((place - 1, alike[place]), (place + 1, alike[place - 1])):
        if is_aligned and side < len(parts) - 1 and parts[side].startswith("  ") and not parts[side].strip(" "):
            parts[side] = " " * max(len(parts[side]) - more, 1)
            return


_QUOTED = re.compile(r' *"(?:[^"]|"")*+("?)')


class _Lines:
    """A file's lines, counted."""

    def __init__(self, file: IO[str]) -> None:
        self.file, self.count = file, 0

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        self.count += 1
        return next(self.file)

    def up_to(self, number: int) -> Iterator[str]:
        skipped, self.count = max(number - self.count, 0), max(number, self.count)
        return itertools.islice(self.file, skipped)


def patch_text(
    source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes], rows: Array, markers: Sequence[float]
) -> None:
    """`rows` are the lines on which the table's rows begin, and `markers` the numbers that stand for gaps."""
    dialect, added = Dialect(guesses["separator"]), edits.added
    with source.open("rb") as file:
        head = file.read(4)
    mark = next((mark for mark in BYTE_ORDERS if head.startswith(mark) and "utf" in guesses["encoding"].lower()), b"")
    codec = BYTE_ORDERS.get(mark) or codecs.lookup(guesses["encoding"]).name.removesuffix("-sig")
    codec = {"utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(codec, codec)
    carrier = "latin-1" if codec in _DOUBLE_BYTE and dialect.separator < "@" else codec

    @contextlib.contextmanager
    def opened() -> Iterator[_Lines]:
        with source.open("rb") as file:
            file.seek(len(mark))
            yield _Lines(io.TextIOWrapper(file, carrier, "surrogateescape", newline=""))

    with opened() as lines:
        records = _some_records(lines, dialect, rows)
    model, ending = records[0][0], records[0][1].rstrip("\x1a") or "\n"
    spellings = {
        column: Spelling.like(
            [parts[2 * column] for parts, _ in records if 2 * column < len(parts)], guesses.get("decimal", "."), markers
        )
        for column in {*edits.columns, *(range((len(model) + 1) // 2) if len(added) else ())}
    }

    def put(parts: list[str], column: int, value: Any) -> None:
        text = spellings[column].spell(value)
        text = text if carrier == codec else text.encode(codec).decode(carrier)
        old = "".join(parts[2 * column : 2 * column + 1])
        dialect.put(parts, column, text, spellings[column].quoted and text != spellings[column].gap)
        if dialect.separator == " ":
            _keep_widths(parts, column, old, model)

    def insert(parts: list[str], cells: Callable[[FlagColumn], Any]) -> None:
        for column, flags in sorted(edits.flags.items(), reverse=True):
            while len(parts) <= 2 * column:
                parts += [dialect.separator, "NA" * (dialect.separator == " ")]
            text = cell if isinstance(cell := cells(flags), str) else f"{cell:g}"
            parts[2 * column + 1 : 2 * column + 1] = [dialect.separator, ""]
            dialect.put(parts, column + 1, text if carrier == codec else text.encode(codec).decode(carrier), False)

    def write_headings(lines: _Lines) -> None:
        """The first line that is wide enough names the flags. Any further ones, such as units, leave them blank."""
        output.writelines(lines.up_to(guesses.get("skip_rows") or 0))
        is_named = False
        while lines.count < rows[0]:
            parts, end = dialect.split(next(lines), lines)
            if len(parts) >= 2 * max(edits.flags):
                insert(parts, lambda flags: "" if is_named else flags.name)  # noqa: B023
                is_named = True
            output.write("".join(parts) + end)

    def new_line(index: int) -> str:
        parts = model.copy()
        for column in range((len(model) + 1) // 2):
            value = added.cells[column][index] if column in added.cells else None
            put(parts, column, value if value is None or isinstance(value, str) else float(value))
        insert(parts, lambda flags: flags.added[index])
        return "".join(parts) + ending

    target.write(mark)
    output = io.TextIOWrapper(target, carrier, "surrogateescape", newline="")
    with opened() as lines:
        written = 0
        # The last row is visited for the sake of the rows that are added after it.
        visits = np.union1d(np.minimum(added.before, rows[-1]), rows[: None if edits.flags else 0])
        if edits.flags and guesses.get("header"):
            write_headings(lines)
        for number, cells in _by_line(edits, visits):
            output.writelines(lines.up_to(number))
            while written < len(added) and added.before[written] <= number:
                output.write(new_line(written))
                written += 1
            parts, end = dialect.split(next(lines), lines)
            for column, value in cells:
                put(parts, column, value)
            if edits.flags and rows[row := np.searchsorted(rows, number)] == number:
                insert(parts, lambda flags: flags.cells[row])
            if number == rows[-1] and written < len(added):
                parts += [ending, "".join(map(new_line, range(written, len(added)))).removesuffix(ending)]
            output.write("".join(parts) + end)
        output.writelines(lines.file)
    output.detach()


def _some_records(lines: _Lines, dialect: Dialect, rows: Array) -> list[tuple[list[str], str]]:
    """The first, and others from all over the table, since a column may begin with a long outage."""

    def record(number: int) -> tuple[list[str], str]:
        collections.deque(lines.up_to(number), 0)
        return dialect.split(next(lines), lines)

    first = record(int(rows[0]))
    count = int(np.clip(_SAMPLE_CELLS // (len(first[0]) // 2 + 1), 20, 2000))
    return [first, *map(record, np.unique(thin(rows[1:], count)).tolist())]


def _by_line(edits: Edits, visits: Array) -> Iterator[tuple[int, list[tuple[int, Any]]]]:
    """Each line that changes or is to be visited, with its columns and their values, a block of lines at a time."""
    end = max([int(visits.max(initial=0)), *(int(each.rows[-1]) for each in edits.columns.values())]) + 1
    step = max(_BLOCK_CELLS // max(len(edits.columns), 1), 50)
    for first in range(0, end, step):
        block: dict[int, list[tuple[int, Any]]] = {
            number: [] for number in visits[slice(*np.searchsorted(visits, [first, first + step]))].tolist()
        }
        for column, each in edits.columns.items():
            inside = slice(*np.searchsorted(each.rows, [first, first + step]))
            for number, value in zip(each.rows[inside].tolist(), each.values[inside].tolist(), strict=True):
                block.setdefault(number, []).append((column, value))
        yield from sorted(block.items())
