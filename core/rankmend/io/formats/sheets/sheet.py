"""Cut the table out of a file's lines, and leave out its titles, comments, notes and stray separators."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from rankmend.common.notices import Notice
from rankmend.data.sheet import SAMPLE_ROWS, Field, Sheet
from rankmend.errors import InputError
from rankmend.io.formats.sheets import outline
from rankmend.io.formats.sheets.outline import BLANK, Align, Cell, Line, Pattern, Row, extent_of, has_number
from rankmend.io.formats.tables import check_cells
from rankmend.spec import InputSpec

__all__ = ["BLANK", "SAMPLE_ROWS", "Head", "Row", "Sheet", "as_columns", "to_sheet"]

_MOST_REPORTED = 20


@dataclass(frozen=True)
class Head:
    """The top of a table, down to its first line of data."""

    pattern: Pattern
    # With a header's cells under their columns.
    rows: list[Row]
    # How many of the file's rows lie above the table, and how many above the rest of it.
    start: int
    end: int
    guesses: dict[str, Any]
    warnings: list[Notice]

    @classmethod
    def of(cls, rows: Sequence[Row], options: InputSpec, word: str = "line", align: Align | None = None) -> "Head":
        """`rows` are those after `options.skip_rows`."""
        pattern = Pattern.of(rows, spaced=align is not None)
        start = outline.find_start(rows, pattern) if options.skip_rows is None else 0
        ahead = range(start, min(len(rows), outline.SEARCHED_LINES))
        end = next((index for index in ahead if pattern.classify(rows[index][1]) is Line.DATA), start)
        head, warnings = _lined_up(rows[start:end], pattern, align), []
        has_header = any(pattern.classify(cells) not in (Line.EMPTY, Line.TEXT) for _, cells in head)
        if not has_header and options.header not in (0, False) and end < len(rows):
            above = _hidden_header(rows[:end], rows[end][1], pattern, align)
            if above:
                head, start = [*head[:-1], above[1]], min(start, above[0])
                warnings = _doubt_sentence(above[1], pattern, word)
        guesses: dict[str, Any] = {"skip_rows": rows[start - 1][0] if start else options.skip_rows or 0}
        return cls(
            pattern, head, start, end, guesses, warnings + _doubt_titles(rows[:start], bool(head), pattern, word)
        )


def _lined_up(rows: Sequence[Row], pattern: Pattern, align: Align | None) -> list[Row]:
    """A short line of units under a header is placed by its spacing. With none to go by, it is left out."""
    head: list[Row] = []
    for number, cells in rows:
        if head and len(cells) < pattern.needed and not has_number(cells) and not pattern.is_comment(cells):
            cells = (align and align(number, pattern.run)) or []
        if _is_row(cells) and not pattern.is_comment(cells):
            head.append((number, cells))
    return head


def _hidden_header(
    above: Sequence[Row], first: list[str], pattern: Pattern, align: Align | None
) -> tuple[int, Row] | None:
    """The last line above the data and its index, if it is a header in a comment, or one with spaces in its names."""
    written = [index for index, (_, cells) in enumerate(above) if "".join(cells).strip(f"{BLANK}#%/-=")]
    if not written or pattern.compare(first)[1]:
        return None
    number, cells = above[written[-1]]
    names = outline.uncommented(cells, pattern)
    if align and pattern.classify(cells) is Line.TEXT and len(cells) > pattern.width and not has_number(cells):
        names = align(number, pattern.run)
        names = names if names and all(names) and not outline.count_prose(cells) else None
    return (written[-1], (number, names)) if names else None


def _doubt_sentence(header: Row, pattern: Pattern, word: str) -> list[Notice]:
    """A comment or a title may have as many words as the table has columns by chance."""
    text = " ".join(header[1])
    if not pattern.spaced or text != text.capitalize():
        return []
    message = f"The words in {word} {header[0]} ({text[:60]!r}) were read as headings."
    return [Notice("doubtful_header", f"{message} If they are a sentence, set input.header to false.")]


def _doubt_titles(above: Sequence[Row], has_header: bool, pattern: Pattern, word: str) -> list[Notice]:
    """Lines of numbers could be rows, and the last words above a table with no header could be one."""
    for index, (number, cells) in reversed(list(enumerate(above))):
        if pattern.classify(cells) in (Line.EMPTY, Line.COMMENT):
            continue
        kinds = [Cell.of(cell) for cell in cells[: extent_of(cells)][:SAMPLE_ROWS]]
        is_last = index == len(above) - 1 and not has_header and (Cell.NUMBER in kinds or len(kinds) > pattern.width)
        if is_last or 2 * kinds.count(Cell.NUMBER) > len(kinds):
            message = f"{word.capitalize()} {number} ({' '.join(cells)[:40].strip()!r}) was taken for a title."
            return [Notice("ignored_note", f"{message} If it belongs to the table, give it a cell for each column.")]
    return []


def _is_row(cells: list[str]) -> bool:
    """Bare separators are a row of gaps."""
    return bool(extent_of(cells)) or len(cells) > 1 or cells == [""]


def to_sheet(rows: list[Row], options: InputSpec, word: str = "line", align: Align | None = None) -> Sheet:
    """`word` is what the file calls its rows."""
    rows = [row for row in rows if row[0] > (options.skip_rows or 0)]
    head = Head.of(rows, options, word, align)
    pattern, body = head.pattern, rows[head.end :]
    end = outline.find_end(body, pattern)
    kept = [row for row in _without_header(body[:end], head) if _is_row(row[1]) and not pattern.is_comment(row[1])]
    kept = head.rows + kept + [row for row in body[end:] if _is_row(row[1]) and not extent_of(row[1])]
    notes = [row for row in body[end:] if extent_of(row[1]) and not pattern.is_comment(row[1])]
    if not any(extent_of(cells) for _, cells in kept):
        raise InputError("there is no table of numbers in the file.")
    numbers = [number for number, _ in kept]
    if ignored := sorted({number for number, cells in rows[head.start :] if extent_of(cells)} - set(numbers)):
        head.guesses["ignored_lines"] = ignored[:_MOST_REPORTED]
    width, remarks = pattern.width, _check_widths(kept, len(head.rows), pattern, word)
    check_cells((len(kept), width))
    arrays = [pa.chunked_array([column]) for column in as_columns(kept, width)]
    sheet = Sheet(arrays, lambda row: f"{word} {numbers[row]}", guesses=head.guesses, lines=np.array(numbers) - 1)
    if remarks:
        texts = [" ".join(cells[width : extent_of(cells)]) for _, cells in kept]
        sheet.aside.append(Field(width, None, pa.chunked_array([texts], pa.string()), None))
    sheet.warnings += head.warnings
    if notes:
        message = f"{word.capitalize()} {notes[0][0]} ({notes[0][1][0][:40]!r}) was taken for a note under the table."
        sheet.warnings.append(Notice("ignored_note", f"{message} If it is a row, give it all its cells."))
    return sheet


def _without_header(rows: list[Row], head: Head) -> Iterator[Row]:
    """Printed reports and joined exports repeat their header."""
    lines = [cells for _, cells in head.rows if extent_of(cells)]
    header = list(itertools.takewhile(lambda cells: head.pattern.classify(cells) is Line.HEADINGS, lines))
    following = 0
    for row in rows:
        if following < len(header) and row[1] == header[following]:
            following += 1
        elif header and row[1] == header[0]:
            following = 1
        else:
            following = 0
            yield row


def as_columns(rows: list[Row], width: int) -> list[Any]:
    padding = [""] * width
    columns = zip(*(cells if len(cells) == width else (cells + padding)[:width] for _, cells in rows), strict=True)
    return [pa.array(column, pa.string()) for column in columns]


def _check_widths(rows: list[Row], header: int, pattern: Pattern, word: str) -> bool:
    """Refuse ragged rows, and say whether any ends in a remark. Separators that only trail are no fault."""
    width, first, body = pattern.width, rows[0][1], rows[header or 1 :]
    extent = min(width, max(extent_of(cells) for _, cells in rows))
    needed = extent if extent > pattern.extent else pattern.needed
    is_words = any(Cell.of(cell) is Cell.WORD for cell in first[1:] or first)
    if len(first) == extent - 1 and is_words and all(len(cells) != len(first) for _, cells in body):
        # R writes no heading above its row names.
        first.insert(0, "")
    long = {number for number, cells in rows if len(cells) > width and extent_of(cells) > width}
    named = max((extent_of(cells) for _, cells in rows[:header]), default=0)
    remarks = {
        number
        for number, cells in rows[header:]
        if number in long and (extent_of(cells) <= named or pattern.ends_in_remark(cells))
    }
    for index, (number, cells) in enumerate(rows):
        is_long = number in long and number not in remarks and not (remarks and index < header)
        if is_long or (len(cells) < needed and extent_of(cells)):
            advice = "Mend it, or set input.skip_rows if it is a title." if index < max(header, 1) else "Mend it."
            raise InputError(
                f"{word} {number} has {max(extent_of(cells), min(len(cells), width))} cells where the others have "
                f"{extent}. {advice}"
            )
    return bool(remarks)
