"""Find where a table begins and ends among a file's lines.

The longest run of like lines shows the table's width, and what each column holds. Every other line is compared with it.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from rankmend.io.formats.sheets.notation import marks_of
from rankmend.io.formats.sheets.numbers import is_gap_word, is_number

# A line's number in its file, and its cells.
Row = tuple[int, list[str]]
# From a line's number, its words under the table's columns, if the file has fixed widths and they line up.
Align = Callable[[int, Sequence[int]], list[str] | None]
# A file that has been through a program with another separator gains stray ones of that kind too.
BLANK = " \t\u00a0,;"
# So many lines at either end of a file, and so many cells of each, are looked at.
SEARCHED_LINES, _SEARCHED_CELLS = 500, 40
# At most so many lines that fit nowhere are passed over in looking for the header.
_MOST_MISFITS = 2
_COMMENT_MARK = re.compile(r"\s*(?:#+|%+|//)")
_RULED = re.compile(r"[-=_*~]{4}")
_STAMP = re.compile(r"\s*(?:[12][0-9]{3}\b|[0-9]+:[0-9]|[0-9]+[^0-9]+[0-9]+[^0-9]+[0-9]|[0-9]+[^0-9]+[12][0-9]{3})")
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
        if is_gap_word(text.strip(BLANK)):
            return cls.GAP
        if is_number(text) or ((marks := marks_of(text)) and marks.is_unit):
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


def extent_of(cells: Sequence[str]) -> int:
    """How many cells there are, up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1].strip(BLANK):
        count -= 1
    return count


def has_number(cells: list[str]) -> bool:
    return any(Cell.of(cell) is Cell.NUMBER for cell in [*reversed(cells[-_SEARCHED_CELLS:]), *cells[:_SEARCHED_CELLS]])


def _is_marked(cells: list[str]) -> bool:
    return bool(cells and _COMMENT_MARK.match(cells[0])) and not is_gap_word(cells[0].strip())


def _is_rule(line: str) -> bool:
    return not line.strip("-=_*~+|: ") and bool(_RULED.search(line))


def longest_run(rows: Sequence[Row]) -> list[Row]:
    """Of successive lines that have equally many cells, and numbers if any have. The commoner width wins a tie."""
    written = [row for row in rows[:SEARCHED_LINES] if extent_of(row[1])]
    bare = [row for row in written if not re.match("[#%]( |$)", row[1][0]) and count_prose(row[1]) < 2]
    for lines in (bare, written):
        if any(widths := [len(cells) * has_number(cells) for _, cells in lines]):
            break
    else:
        lines = bare or written
        widths = [len(cells) for _, cells in lines]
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
    # Whether spaces separate the cells, so that a line has as many as it has words.
    spaced: bool

    @classmethod
    def of(cls, rows: Sequence[Row], spaced: bool) -> "Pattern":
        run = longest_run(rows)
        sample = [cells for _, cells in run[:: len(run) // 30 + 1]]
        kinds = [_usual(column) for column in zip(*(cells[:_SEARCHED_CELLS] for cells in sample), strict=True)]
        extent = needed = max((extent_of(cells) for _, cells in run), default=0)
        while needed > 1 and _usual([cells[needed - 1] for cells in sample]) is Cell.WORD and Cell.NUMBER in kinds:
            needed -= 1
        return cls([number for number, _ in run], len(sample[0]) if run else 0, extent, needed, kinds, spaced)

    def compare(self, cells: list[str]) -> tuple[int, int]:
        """Under the columns of numbers and stamps, how many cells are such too, and how many are not."""
        pairs = [(kind, Cell.of(cell)) for kind, cell in zip(self.kinds, cells, strict=False)]
        same = [kind is own for kind, own in pairs if kind in (Cell.NUMBER, Cell.STAMP) and own is not Cell.GAP]
        return sum(same), len(same) - sum(same)

    def ends_in_remark(self, cells: list[str]) -> bool:
        """Whether a line that is too long is a row and then words, with nothing that a stray separator has shifted."""
        own = list(map(Cell.of, cells))
        is_in_place = all(
            each in (kind, Cell.GAP) or kind is Cell.GAP for kind, each in zip(self.kinds, own, strict=False)
        )
        # Words that are shifted into a last column of words would not show.
        may_be_shifted = self.needed < self.extent and not self.spaced
        return is_in_place and not may_be_shifted and set(own[self.width :]) <= {Cell.WORD, Cell.GAP}

    def is_comment(self, cells: list[str]) -> bool:
        """Labels and #N/A can begin with the same signs, so a row that looks like data is data."""
        if not _is_marked(cells):
            is_rule = bool(cells and cells[0][:1] in "-=_*~+|:" and _is_rule(" ".join(cells[:_SEARCHED_CELLS])))
            return is_rule and (len(cells) != self.width or any(Cell.of(cell) is Cell.WORD for cell in cells))
        if len(cells) != self.width or extent_of(cells) == 1 or self.kinds[0] is Cell.GAP:
            return True
        alike, unlike = self.compare(cells)
        if self.kinds[0] is Cell.WORD and alike and not unlike:
            return False
        # "#" and "#YY" are headings, but "# year" and "##" begin comments.
        is_set_off = re.match(r"\s*(?:[#%/][ #%/]|%$)", cells[0])
        return bool(is_set_off) and any(Cell.of(cell) is Cell.WORD for cell in cells[1:_SEARCHED_CELLS])

    def classify(self, cells: list[str]) -> Line:
        if not extent_of(cells):
            return Line.EMPTY
        if self.is_comment(cells):
            return Line.COMMENT
        alike, unlike = self.compare(cells)
        # A header may name last columns that most rows omit.
        if extent_of(cells) > self.width and unlike and not self.spaced and not has_number(cells):
            return Line.HEADINGS
        # R writes no heading above its row names.
        if not min(self.extent, self.width - 1) <= len(cells) or extent_of(cells) > self.width:
            return Line.DATA if alike and not unlike and extent_of(cells) > 1 else Line.TEXT
        if alike > unlike:
            return Line.DATA
        is_lone = (
            self.width > 1 and sum(bool(cell.strip(BLANK)) for cell in cells) == 1 and extent_of(cells) < self.extent
        )
        return Line.UNCLEAR if is_lone or not (unlike or self._is_words(cells)) else Line.HEADINGS

    def _is_words(self, cells: list[str]) -> bool:
        return Cell.NUMBER not in self.kinds and extent_of(cells) >= self.extent

    def is_whole(self, cells: list[str]) -> bool:
        """Whether a line fills most of the table's width, and no more."""
        return not self._is_sparse(cells) and extent_of(cells) <= self.width

    def _is_sparse(self, cells: list[str]) -> bool:
        return 2 * sum(bool(cell.strip(BLANK)) for cell in cells) <= self.extent + 1 and extent_of(cells) < self.extent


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
        return 1 if top == 0 and rows[0][1][0] in _LOGGER_FORMATS else top
    # With no header, a label and gaps are a row; and so are bare separators at the top of a table of numbers.
    while first and lines[first - 1] is Line.UNCLEAR and sum(map(bool, rows[first - 1][1])) > 1:
        first -= 1
    is_bare = all(kind in (Cell.NUMBER, Cell.GAP) for kind in map(Cell.of, rows[first][1][:_SEARCHED_CELLS]))
    while first and len(above := rows[first - 1][1]) == pattern.width and (is_bare or extent_of(above)):
        if any(Cell.of(cell) is not Cell.GAP for cell in above):
            break
        first -= 1
    return first


def _first_of_run(rows: Sequence[Row], pattern: Pattern) -> int:
    return next((index for index, (number, _) in enumerate(rows) if [number] == pattern.run[:1]), 0)


def _first_data(rows: Sequence[Row], pattern: Pattern, lines: list[Line]) -> int:
    """Lines that are not whole, such as "Year, 2020", are titles if a header follows them and none leads them."""
    data = [index for index, line in enumerate(lines) if line is Line.DATA]
    fitting = (index for index in data if extent_of(rows[index][1]) <= pattern.extent)
    whole = next((index for index in fitting if pattern.is_whole(rows[index][1])), None)
    end = max(_first_of_run(rows, pattern), data[0]) if whole is None else whole
    headers = [index for index in range(end) if lines[index] is Line.HEADINGS]
    if headers:
        block = max((index for index in range(headers[-1]) if lines[index] is Line.EMPTY), default=-1)
        first = next((index for index in headers if index > block and pattern.is_whole(rows[index][1])), headers[-1])
        data = [index for index in data if index > first] or data
    # A line or two that are far too short give the table's size, or its years.
    short = list(itertools.takewhile(lambda index: 2 * len(rows[index][1]) <= pattern.needed, data))
    return data[len(short)] if len(short) <= _MOST_MISFITS and len(short) < len(data) else data[0]


def _top_of_header(rows: Sequence[Row], pattern: Pattern, lines: list[Line], first: int) -> int | None:
    """The header's first line. Lines between the header and the data stay with the table, where a fault is named."""
    misfits = 0
    for last in reversed(range(first)):
        if lines[last] is Line.HEADINGS and (last == first - 1 or _may_head(rows[last][1], pattern)):
            break
        if (misfits := misfits + (lines[last] in (Line.TEXT, Line.DATA))) > _MOST_MISFITS:
            return None
    else:
        return None
    top = last
    for index in reversed(range(last)):
        cells = rows[index][1]
        # A title begins in the first column. A line of group names or serial numbers leaves that empty.
        is_indented = bool(cells) and not cells[0].strip()
        if extent_of(cells) > max(pattern.extent, extent_of(rows[top][1])):
            break
        if lines[index] is Line.HEADINGS and (is_indented or _may_head(cells, pattern)):
            top = index
        elif not (lines[index] is Line.DATA and is_indented):
            break
    return top


def _may_head(cells: list[str], pattern: Pattern) -> bool:
    """A name and a number, such as "Station 12", are a fact about the table, even if it has two columns."""
    return pattern.is_whole(cells) and not (extent_of(cells) == 2 and has_number(cells))


def find_end(rows: Sequence[Row], pattern: Pattern) -> int:
    """How many rows there are before the notes under the table, which begin after a blank row or with a misfit."""
    end = len(rows)
    for index in range(len(rows) - 1, max(len(rows) - SEARCHED_LINES, 0), -1):
        cells = rows[index][1]
        line = pattern.classify(cells)
        # Where spaces cannot show an empty cell, the row of the current year just ends early.
        is_unfinished = pattern.spaced and len(cells) < pattern.needed and len(rows[index - 1][1]) == pattern.width
        if (line is Line.DATA and not is_unfinished) or (line is Line.TEXT and _is_ragged(cells, pattern)):
            break
        if line is Line.COMMENT or (line is Line.EMPTY and pattern.width == 1):
            continue
        if line in (Line.EMPTY, Line.TEXT, Line.DATA) or len(cells) < max(pattern.needed, min(pattern.width, 2)):
            end = index
        elif pattern.compare(cells)[0] or (
            line is Line.UNCLEAR and pattern.kinds[0] is Cell.WORD and extent_of(cells) > 1
        ):
            break
        elif pattern.kinds[0] is Cell.STAMP and not cells[0].strip() and pattern.compare(cells)[1]:
            # It has no date, and words for values.
            end = index
    return end


def _is_ragged(cells: list[str], pattern: Pattern) -> bool:
    """A row that a stray separator has split is no note."""
    kinds = Counter(map(Cell.of, cells))
    has_values = kinds[Cell.NUMBER] + kinds[Cell.GAP] >= pattern.kinds.count(Cell.NUMBER)
    return extent_of(cells) > 1 and kinds[Cell.NUMBER] > 0 and has_values and not count_prose(cells)


def uncommented(cells: list[str], pattern: Pattern) -> list[str] | None:
    """A comment's cells without the mark, if they are a heading for each column."""
    if not _is_marked(cells) or pattern.width < 2:
        return None
    first = _COMMENT_MARK.sub("", cells[0], count=1).strip()
    bare = cells[1:] if not first and len(cells) > pattern.width else [first, *cells[1:]]
    is_whole = pattern.extent <= extent_of(bare) <= pattern.width
    if not is_whole or pattern.classify(bare) is not Line.HEADINGS or count_prose(bare):
        return None
    # In "% cover" and "# of children" the sign is part of the name.
    return cells if cells[0].startswith(("% ", "# of ")) else bare


def count_prose(cells: list[str]) -> int:
    return sum(cell in _PROSE for cell in cells[:_SEARCHED_CELLS])
