"""A feed's rows as delimited text. The answer is the same text, in which only the changed cells differ."""

import codecs
import io
from dataclasses import dataclass
from typing import Any

from rankmend.common.notices import listing
from rankmend.errors import InputError
from rankmend.feeds.answers import Answer
from rankmend.feeds.feed import Feed
from rankmend.io.formats.patching.spelling import Spelling, unquoted
from rankmend.io.formats.patching.text import BYTE_ORDERS, Dialect


@dataclass(frozen=True)
class _Line:
    # The cells and the separators in turn, and the line's end.
    parts: list[str]
    end: str
    # `row`; `names` for the header; `head` for another line of the upload's header; or `other`.
    kind: str


class TextRows:
    """The header may be left out, or give the columns in another order."""

    def __init__(self, feed: Feed, content: bytes) -> None:
        self.feed, self.dialect = feed, Dialect(feed.text.get("separator", ","))
        self.names, self.lines = feed.layout.columns, list[_Line]()
        # For each row: its cells by column, and where it is.
        self.records: list[dict[str, Any]] = []
        self.places: list[str] = []
        lines, number = io.StringIO(self._decoded(content), newline=""), 1
        for line in lines:
            parts, end = self.dialect.split(line, lines)
            try:
                self.lines.append(_Line(parts, end, self._take("".join(parts), parts[::2], number)))
            except InputError as error:
                raise InputError(f"Line {number}: {error}") from None
            number += 1 + "".join(parts).count("\n")

    def _decoded(self, content: bytes) -> str:
        self.mark = next((mark for mark in BYTE_ORDERS if content.startswith(mark)), b"")
        own = codecs.lookup(self.feed.text.get("encoding", "utf-8")).name
        for self.codec in [BYTE_ORDERS[self.mark]] if self.mark else ["utf-8", *[own] * ("utf" not in own)]:  # noqa: B020
            try:
                return content[len(self.mark) :].decode(self.codec)
            except UnicodeError:
                continue
        raise InputError("The rows are in neither UTF-8 nor the upload's encoding.")

    def _take(self, line: str, typed: list[str], number: int) -> str:
        layout, cells = self.feed.layout, [unquoted(cell.strip())[0] for cell in typed]
        is_uploaded = line in self.feed.text.get("head", ())
        if self._is_header(cells, is_uploaded):
            return "names"
        if is_uploaded and line.strip():
            return "head" if len(cells) >= len(layout.columns) else "other"
        if line.startswith("#") or (not line.strip() and len(self.names) > 1):
            return "other"
        if len(cells) < len(self.names) or any(cells[len(self.names) :]):
            separator = {"\t": "tabs", " ": "spaces"}.get(self.dialect.separator, repr(self.dialect.separator))
            raise InputError(
                f"it has {len(cells)} cells, and the feed needs {len(self.names)}, with {separator} between."
            )
        self.records.append(dict(zip(self.names, cells, strict=False)))
        self.places.append(f"Line {number}")
        return "row"

    def _is_header(self, cells: list[str], is_uploaded: bool) -> bool:
        """A header that names the columns in another order holds for the rows below it."""
        layout = self.feed.layout
        # Columns that go by their positions have no headings, and a row may hold those very numbers.
        words = {name for name in layout.columns if not name.isdigit()}
        if cells != layout.columns and sum(cell in words for cell in cells) * 2 < max(len(words), 1):
            return False
        if is_uploaded or cells == layout.columns:
            self.names = layout.columns
            return is_uploaded or bool(words)
        while cells and not cells[-1]:
            cells = cells[:-1]
        unnamed = iter(name for name in layout.columns if name not in cells)
        names = [cell or next(unnamed, "") for cell in cells]
        if unknown := [repr(name) for name in names if name not in layout.columns]:
            raise InputError(f"the header has {listing(unknown)}, which the feed has not.")
        if len(set(names)) < len(names):
            raise InputError("the header names a column twice.")
        if lacking := [repr(name) for name in layout.times + layout.series if name not in names]:
            raise InputError(f"the header lacks {listing(lacking)}. Leave the cells blank, and they will be filled.")
        self.names = names
        return True

    def mended(self, answer: Answer, has_flags: bool) -> bytes:
        layout, text, written = self.feed.layout, self.feed.text, []
        changes: dict[int, list[dict[str, Any]]] = {}
        for change in answer.changes:
            changes.setdefault(change["line"] - 1, []).append(change)
        spellings = {
            name: Spelling.like(text.get("cells", {}).get(name, []), text.get("decimal", "."), layout.markers)
            for name in {change["col"] for change in answer.changes}
        }
        row = 0
        for line in self.lines:
            # A header stands for the row that follows it.
            parts, names = line.parts.copy(), list(self.records[row]) if row < len(self.records) else self.names
            for change in changes.get(row, ()) if line.kind == "row" else ():
                column = names.index(change["col"])
                is_quoted = parts[2 * column].lstrip().startswith('"')
                self.dialect.put(parts, column, spellings[change["col"]].spell(change["now"]), is_quoted)
            for column in reversed(range(len(names))) if has_flags and line.kind != "other" else ():
                if names[column] in layout.series:
                    flag = layout.flag_name(names[column])
                    cell = answer.rows[row][flag] if line.kind == "row" else flag * (line.kind == "names")
                    parts[2 * column + 1 : 2 * column + 1] = [self.dialect.separator, ""]
                    self.dialect.put(parts, column + 1, str(cell), False)
            written.append("".join(parts) + line.end)
            row += line.kind == "row"
        return self.mark + "".join(written).encode(self.codec, "replace")
