"""The matrix, and other tables, as CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from pydantic_core import to_json

from rankmend.io.formats.writers.window import Window

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?|[+-]")
# A semicolon or a tab is the separator to some spreadsheets, so it is quoted too.
_SPECIAL = re.compile(r'[",;\t\r\n]|^\s|\s$|^#')


def defused(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def text_cell(text: str) -> str:
    text = defused(text)
    return '"' + text.replace('"', '""') + '"' if _SPECIAL.search(text) else text


def csv_line(cells: Iterable[Any], separator: str = ",") -> bytes:
    texts = (text_cell(cell) if isinstance(cell, str) else repr(cell) for cell in cells)
    return separator.join(texts).encode() + b"\r\n"


def write_csv(window: Window, separator: str = ",") -> Iterator[bytes]:
    """Labels are written only where the input had them, so a bare table comes back bare."""
    row_labels, col_labels = window.row_labels, window.col_labels
    if col_labels:
        yield csv_line([window.corner] * (row_labels is not None) + col_labels, separator)
    labels, mark = iter(row_labels or []), separator.encode()
    for block in window.blocks():
        lines = to_json(block.tolist(), inf_nan_mode="null")[2:-2].replace(b"null", b"").split(b"],[")
        lines = [line.replace(b",", mark) for line in lines]
        if row_labels:
            lines = [text_cell(next(labels)).encode() + mark + line for line in lines]
        yield b"".join((line or b'""') + b"\r\n" for line in lines)


def write_entries(fields: Sequence[str], entries: Iterable[dict[str, Any]], target: IO[bytes]) -> None:
    """A line for each entry, whose keys are the `fields`."""
    target.write(csv_line(fields))
    target.writelines(csv_line("" if cell is None else cell for cell in each.values()) for each in entries)
