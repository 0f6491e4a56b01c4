"""Find the table among a file's titles, comments, blank rows and stray separators."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from rankmend.errors import InputError
from rankmend.formats.sheets.numbers import GAPS, is_number
from rankmend.formats.tables import check_cells
from rankmend.notices import Notice
from rankmend.spec import InputSpec
from rankmend.tables.sheet import SAMPLE_ROWS, Sheet

__all__ = ["BLANK", "SAMPLE_ROWS", "Row", "Sheet", "count_preamble", "to_sheet", "usual_width"]

# A line's number in its file, and its cells.
Row = tuple[int, list[str]]
# A file that has been through a program with another separator gains stray ones of that kind too.
BLANK = " \t\u00a0,;"
_MOST_TITLE_ROWS = 30
# Campbell's loggers begin with a line about the station, which can be as wide as the table.
_LOGGER_FORMATS = ("TOA5", "TOACI1")


def _filled(cells: Sequence[str]) -> int:
    """How many cells there are, up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1].strip(BLANK):
        count -= 1
    return count


def _is_text(cell: str) -> bool:
    return cell.strip().lower() not in GAPS and not is_number(cell)


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells, among rows with numbers if there are any. The later row wins a tie."""
    sample = [cells for _, cells in rows[:SAMPLE_ROWS] if _filled(cells) and not cells[0].startswith(("# ", "% "))]
    numeric = [cells for cells in sample if any(map(is_number, cells[:8] + cells[-4:]))]
    widths = Counter(len(cells) for cells in numeric or sample)
    return widths.most_common(1)[0][0] if widths else 0


def _is_comment(cells: list[str], width: int) -> bool:
    """Labels and #N/A can begin with the same signs, so a row that looks like data is data."""
    if not cells[0].lstrip().startswith(("#", "%", "//")) or cells[0].strip().lower() in GAPS:
        return False
    return (
        len(cells) != width
        or _filled(cells) == 1
        or (cells[0].strip() != "#" and any(map(_is_text, cells[1:])) and cells[0][1:2] in " #%/")
    )


def count_preamble(rows: Sequence[Row], width: int) -> int:
    """How many of the first rows are titles, comments or blank."""
    count, extent = 0, max((_filled(cells) for _, cells in rows[:SAMPLE_ROWS]), default=0)
    for index, (_, cells) in enumerate(rows[:SAMPLE_ROWS]):
        written = [cell for cell in cells if cell.strip()]
        if not written or _is_comment(cells, width):
            # A row of bare separators at the very top may be a row of gaps, which is decided later.
            count = index + 1 if count or written or len(cells) < 2 or _ends_title(rows, index) else count
        elif index >= _MOST_TITLE_ROWS or width == 1 or not _is_text(written[0]):
            break
        elif (
            len(cells) < width - 1
            or (not index and cells[0] in _LOGGER_FORMATS)
            or (len(cells) != width and not any(map(is_number, cells[-2:])) and _before_header(rows, index, width))
            or (len(written) == 1 and _filled(cells) < extent)
            or (len(cells) > 1 + width and not any(map(is_number, cells[1:3])) and _before_blank(rows, index))
        ):
            count = index + 1
        elif 2 * len(written) > extent + 1 or not _before_blank(rows, index):
            break
    return count


def _before_blank(rows: Sequence[Row], index: int) -> bool:
    """Whether a blank row soon follows, and then a header: so what came before was not the table."""
    soon = [cells for _, cells in rows[index + 1 : index + 8]]
    return any(not _filled(blank) and sum(map(_is_text, after)) > 1 for blank, after in itertools.pairwise(soon))


def _before_header(rows: Sequence[Row], index: int, width: int) -> bool:
    """Whether the next row has a heading for every column, so that this one, of another width, is not the header."""
    following = rows[index + 1][1] if index + 1 < len(rows) else []
    return len(following) == width and all(map(_is_text, following))


def _ends_title(rows: Sequence[Row], index: int) -> bool:
    following = next((cells for _, cells in rows[index:] if _filled(cells)), [])
    return any(map(_is_text, following))


def to_sheet(rows: list[Row], options: InputSpec, word: str = "line") -> Sheet:
    """Cut the table out of a file's rows. `word` is what the file calls them."""
    rows = [row for row in rows if row[0] > (options.skip_rows or 0)]
    width = usual_width(rows)
    skipped = count_preamble(rows, width) if options.skip_rows is None else 0
    guesses: dict[str, Any] = {"skip_rows": rows[skipped - 1][0] if skipped else options.skip_rows or 0}
    rows = rows[skipped:]
    notes = _footnotes(rows, width)
    comments = [number for number, cells in rows[: len(rows) - len(notes)] if cells and _is_comment(cells, width)]
    ignored = {*comments, *(number for number, cells in notes if _filled(cells))}
    rows = [row for row in rows if row[0] not in ignored and (_filled(row[1]) or len(row[1]) > 1 or row[1] == [""])]
    if not any(_filled(cells) for _, cells in rows):
        raise InputError("there is no table of numbers in the file.")
    if ignored:
        guesses["ignored_lines"] = sorted(ignored)[:20]
    width = _check_widths(rows, width, word)
    check_cells((len(rows), width))
    padding = [""] * width
    columns = zip(*(cells if len(cells) == width else (cells + padding)[:width] for _, cells in rows), strict=True)
    numbers = [number for number, _ in rows]
    arrays = [pa.chunked_array([pa.array(column, pa.string())]) for column in columns]
    sheet = Sheet(arrays, lambda row: f"{word} {numbers[row]}", guesses=guesses, lines=np.array(numbers) - 1)
    if written := [(number, cells) for number, cells in notes if _filled(cells)]:
        message = (
            f"{word.capitalize()} {written[0][0]} ({written[0][1][0][:40]!r}) was taken for a note under the table."
        )
        sheet.warnings.append(Notice("ignored_note", f"{message} If it is a row, give it all its cells."))
    return sheet


def _footnotes(rows: list[Row], width: int) -> list[Row]:
    """The last rows, if they are lone texts that are too short for rows, or that a blank row sets apart."""
    start = len(rows)
    for index in range(len(rows) - 1, max(len(rows) - _MOST_TITLE_ROWS, 0), -1):
        cells = rows[index][1]
        if not _filled(cells) or (len(cells) == 1 < width and _is_text(cells[0])):
            start = index
        elif width == 1 or _filled(cells) > 1 or not _is_text(cells[0]):
            break
    return rows[start:]


def _check_widths(rows: list[Row], width: int, word: str) -> int:
    """Refuse ragged rows. Separators that only trail, on some rows or on all, are no fault."""
    first = rows[0][1]
    needed = min(width, max(_filled(cells) for _, cells in rows))
    if len(first) == needed - 1 and any(map(_is_text, first[1:] or first)):
        # R writes no heading above its row names.
        first.insert(0, "")
    for number, cells in rows:
        if _filled(cells) > width or (len(cells) < needed and _filled(cells)):
            raise InputError(
                f"{word} {number} has {max(_filled(cells), min(len(cells), width))} cells where the others have "
                f"{needed}. Mend it; or set input.skip_rows if it is a title, or input.separator if that was misread."
            )
    return width
