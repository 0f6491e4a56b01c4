"""Find where a table begins and ends among a file's lines.

The longest run of like lines shows the table's width, and what each column holds. Every other line is compared with it.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from rankmend.formats.sheets.notation import marks_of
from rankmend.formats.sheets.numbers import GAPS, is_number

# A line's number in its file, and its cells.
Row = tuple[int, list[str]]
# From a line's number, its words under the table's columns, if the file has fixed widths and they line up.
Align = Callable[[int, Sequence[int]], list[str] | None]
# A file that has been through a program with another separator gains stray ones of that kind too.
BLANK = " \t\u00a0,;"
# So many lines at either end of a file, and so many cells of each, are looked at.
SEARCHED_LINES, _SEARCHED_CELLS = 500, 40
_COMMENT_MARK = re.compile(r"\s*(?:#+|%+|//)")
_RULED = re.compile(r"[-=_*~]{4}")
_STAMP = re.compile(r"\s*[0-9]+[^0-9]+[0-9]")
# These tell a sentence from as many headings.
_PROSE = frozenset(["the", "of", "by", "from", "with", "and", "is", "are", "for", "this", "was", "to", "at"])
# Campbell's loggers begin with a line about the station, which can be as wide as the table.
_LOGGER_FORMATS = ("TOA5", "TOACI1")


class Cell(Enum):
    GAP = auto()
    NUMBER = auto()
    # A date, a clock time or the like.
    STAMP = auto()
    WORD = auto()

    @classmethod
    def of(cls, text: str) -> "Cell":
        if text.strip(BLANK).lower() in GAPS:
            return cls.GAP
        if is_number(text) or ((marks := marks_of(text)) and (marks.is_familiar or marks.spaced)):
            return cls.NUMBER
        return cls.STAMP if _STAMP.match(text) else cls.WORD


class Line(Enum):
    EMPTY = auto()
    COMMENT = auto()
    # It has what the table's rows have, though maybe too many or too few cells.
    DATA = auto()
    # As wide as the table, with words above its numbers.
    HEADINGS = auto()
    # As wide as the table, with nothing to tell by: a label and gaps, or a title and stray separators.
    UNCLEAR = auto()
    TEXT = auto()


def filled(cells: Sequence[str]) -> int:
    """How many cells there are, up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1].strip(BLANK):
        count -= 1
    return count


def has_number(cells: list[str]) -> bool:
    return any(Cell.of(cell) is Cell.NUMBER for cell in cells[:-_SEARCHED_CELLS:-1] + cells[:8])


def _is_marked(cells: list[str]) -> bool:
    return bool(cells and _COMMENT_MARK.match(cells[0])) and cells[0].strip().lower() not in GAPS


def _is_rule(line: str) -> bool:
    return not line.strip("-=_*~+|: ") and bool(_RULED.search(line))


def longest_run(rows: Sequence[Row]) -> list[Row]:
    """Of successive lines that have equally many cells, and numbers if any have. The commoner width wins a tie."""
    lines = [row for row in rows[:SEARCHED_LINES] if filled(row[1]) and not row[1][0].startswith(("# ", "% "))]
    lines = [row for row in lines if row[1][0] not in ("#", "%") and count_prose(row[1]) < 2] or lines
    widths = [len(cells) * has_number(cells) for _, cells in lines]
    widths = widths if any(widths) else [len(cells) for _, cells in lines]
    counts, groups = Counter(widths), itertools.groupby(zip(widths, lines, strict=True), lambda pair: pair[0])
    runs = [[row for _, row in group] for width, group in groups if width]
    return max(reversed(runs), key=lambda run: (len(run), counts[len(run[0][1])]), default=[])


@dataclass(frozen=True)
class Pattern:
    """What the table's rows are like."""

    # The numbers of the lines that show it.
    run: list[int]
    width: int
    # The most cells up to the last that is filled, and the fewest that a row must have: it may omit last words.
    extent: int
    needed: int
    # For each of the first columns, what most of its filled cells are.
    kinds: list[Cell]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Pattern":
        run = longest_run(rows)
        sample = [cells for _, cells in run[:: len(run) // 30 + 1]]
        kinds = [_usual(column) for column in zip(*(cells[:_SEARCHED_CELLS] for cells in sample), strict=True)]
        extent = needed = max((filled(cells) for _, cells in run), default=0)
        while needed > 1 and _usual([cells[needed - 1] for cells in sample]) is Cell.WORD and Cell.NUMBER in kinds:
            needed -= 1
        return cls([number for number, _ in run], len(sample[0]) if run else 0, extent, needed, kinds)

    def compare(self, cells: list[str]) -> tuple[int, int]:
        """Under the columns of numbers and stamps, how many cells are such too, and how many are not."""
        pairs = [(kind, Cell.of(cell)) for kind, cell in zip(self.kinds, cells, strict=False)]
        same = [kind is own for kind, own in pairs if kind in (Cell.NUMBER, Cell.STAMP) and own is not Cell.GAP]
        return sum(same), len(same) - sum(same)

    def ends_in_remark(self, cells: list[str]) -> bool:
        """Whether a line that is too long is a row and then words, with nothing that a stray separator has shifted."""
        kinds = [*self.kinds, *[Cell.WORD] * len(cells)] if self.width == len(self.kinds) else None
        start = 0 if kinds else self.width
        pairs = zip(kinds or itertools.repeat(Cell.WORD), map(Cell.of, cells[start:]), strict=False)
        return all(own in (kind, Cell.GAP) or kind is Cell.GAP for kind, own in pairs)

    def is_comment(self, cells: list[str]) -> bool:
        """Labels and #N/A can begin with the same signs, so a row that looks like data is data."""
        if not _is_marked(cells):
            is_rule = bool(cells and cells[0][:1] in "-=_*~+|:" and _is_rule(" ".join(cells[:_SEARCHED_CELLS])))
            return is_rule and (len(cells) != self.width or any(Cell.of(cell) is Cell.WORD for cell in cells))
        if len(cells) != self.width or filled(cells) == 1 or self.kinds[0] is Cell.GAP:
            return True
        has_words = any(Cell.of(cell) is Cell.WORD for cell in cells[1:_SEARCHED_CELLS])
        return cells[0].strip() != "#" and cells[0].lstrip()[1:2] in " #%/" and has_words

    def classify(self, cells: list[str]) -> Line:
        if not filled(cells):
            return Line.EMPTY
        if self.is_comment(cells):
            return Line.COMMENT
        alike, unlike = self.compare(cells)
        # R writes no heading above its row names.
        if not min(self.extent, self.width - 1) <= len(cells) or filled(cells) > self.width:
            return Line.DATA if alike and not unlike and filled(cells) > 1 else Line.TEXT
        if alike > unlike:
            return Line.DATA
        is_lone = self.width > 1 and sum(bool(cell.strip(BLANK)) for cell in cells) == 1 and filled(cells) < self.extent
        return Line.UNCLEAR if is_lone or not (unlike or self._is_words(cells)) else Line.HEADINGS

    def _is_words(self, cells: list[str]) -> bool:
        return Cell.NUMBER not in self.kinds and filled(cells) >= self.extent

    def is_sparse(self, cells: list[str]) -> bool:
        return 2 * sum(bool(cell.strip(BLANK)) for cell in cells) <= self.extent + 1 and filled(cells) < self.extent


def _usual(cells: Sequence[str]) -> Cell:
    kinds = Counter(kind for kind in map(Cell.of, cells) if kind is not Cell.GAP)
    return kinds.most_common(1)[0][0] if kinds else Cell.GAP


def find_start(rows: Sequence[Row], pattern: Pattern) -> int:
    """How many of the first rows are titles, comments or blank."""
    lines = [pattern.classify(cells) for _, cells in rows[: _first_of_run(rows, pattern) + _SEARCHED_CELLS]]
    if Line.DATA not in lines:
        return next((index for index, line in enumerate(lines) if line not in (Line.EMPTY, Line.COMMENT)), 0)
    first = _first_data(rows, pattern, lines)
    top = _top_of_header(rows, pattern, lines, first)
    if top is not None:
        return top + (not top and rows[0][1][0] in _LOGGER_FORMATS)
    # With no header, a label and gaps are a row; and so are bare separators at the top of a table of numbers.
    while first and lines[first - 1] is Line.UNCLEAR and sum(map(bool, rows[first - 1][1])) > 1:
        first -= 1
    is_bare = all(kind in (Cell.NUMBER, Cell.GAP) for kind in map(Cell.of, rows[first][1][:_SEARCHED_CELLS]))
    while first and len(above := rows[first - 1][1]) == pattern.width and (is_bare or filled(above)):
        if any(Cell.of(cell) is not Cell.GAP for cell in above):
            break
        first -= 1
    return first


def _first_of_run(rows: Sequence[Row], pattern: Pattern) -> int:
    return next((index for index, (number, _) in enumerate(rows) if [number] == pattern.run[:1]), 0)


def _first_data(rows: Sequence[Row], pattern: Pattern, lines: list[Line]) -> int:
    """A line with few cells is a title, such as "Year, 2020", if a header or the file's first whole row follows it."""
    data = [index for index, line in enumerate(lines) if line is Line.DATA]
    run = _first_of_run(rows, pattern)
    whole = next((index for index in data if not pattern.is_sparse(rows[index][1])), None)
    end = max(run, data[0]) if whole is None else whole
    after = max((index for index in range(end) if lines[index] is Line.HEADINGS), default=-1)
    data = [index for index in data if index > after] or data
    short = list(itertools.takewhile(lambda index: 2 * len(rows[index][1]) <= pattern.needed, data))
    return data[len(short)] if len(short) < min(3, len(data)) else data[0]


def _top_of_header(rows: Sequence[Row], pattern: Pattern, lines: list[Line], first: int) -> int | None:
    """Lines between the header and the data stay with the table, where a faulty one is named."""
    top, strays = None, 0
    for index in reversed(range(first)):
        line, cells = lines[index], rows[index][1]
        may_be_sparse = index == first - 1 or (top is not None and not (cells and cells[0].strip()))
        is_header = line is Line.HEADINGS and (may_be_sparse or not pattern.is_sparse(cells))
        if is_header and (top is None or filled(cells) <= max(pattern.extent, filled(rows[top][1]))):
            top = index if top is None or not has_number(cells) else top
            continue
        strays += line in (Line.TEXT, Line.DATA)
        if strays > 2 or (top is not None and not (line is Line.DATA and not cells[0].strip())):
            break
    return top


def find_end(rows: Sequence[Row], pattern: Pattern) -> int:
    """How many rows there are before the notes under the table, which begin after a blank row or with a misfit."""
    end = len(rows)
    for index in range(len(rows) - 1, max(len(rows) - SEARCHED_LINES, 0), -1):
        cells = rows[index][1]
        line = pattern.classify(cells)
        if line is Line.DATA or (line is Line.TEXT and has_number(cells) and _is_ragged(cells, pattern)):
            break
        if line is Line.EMPTY and pattern.width == 1:
            continue
        if line in (Line.EMPTY, Line.TEXT) or (len(cells) == 1 < pattern.width and line is not Line.COMMENT):
            end = index
        elif line is not Line.COMMENT and filled(cells) > 1 and len(cells) >= pattern.needed:
            is_labelled = pattern.kinds[0] is Cell.WORD and line is Line.UNCLEAR
            if is_labelled or pattern.compare(cells)[0]:
                break
    return end


def _is_ragged(cells: list[str], pattern: Pattern) -> bool:
    """A row that a stray separator has split is no note."""
    return filled(cells) > 1 and sum(Cell.of(cell) is Cell.NUMBER for cell in cells) >= pattern.kinds.count(Cell.NUMBER)


def uncommented(cells: list[str], pattern: Pattern) -> list[str] | None:
    """A comment's cells without the mark, if they are a heading for each column."""
    first = _COMMENT_MARK.sub("", cells[0], count=1).strip() if _is_marked(cells) else None
    bare = cells[1:] if not first and len(cells) > pattern.width else [first or "", *cells[1:]]
    is_whole = pattern.extent <= filled(bare) <= pattern.width and first is not None and pattern.width > 1
    return bare if is_whole and pattern.classify(bare) is Line.HEADINGS and not count_prose(bare) else None


def count_prose(cells: list[str]) -> int:
    return sum(cell in _PROSE for cell in cells[:_SEARCHED_CELLS])
