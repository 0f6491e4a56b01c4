"""Where the values of a JSON text are, so that some can be changed and all other bytes kept."""

import json
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

_DECODER = json.JSONDecoder()
_BETWEEN = re.compile(r"[\s,:\ufeff]*")


@dataclass
class Document:
    text: str
    # The start and end of each stretch that is replaced, and its replacement.
    splices: list[tuple[int, int, str]] = field(default_factory=list)

    def root(self) -> "Span":
        """JSON lines count as one list."""
        lines = self.spans(0, keyed=False)
        if len(lines) == 1:
            return lines[0]
        return Span(self, [line.value for line in lines], 0, len(self.text), 0, 0, lines=lines)

    def spans(self, position: int, keyed: bool) -> list["Span"]:
        """The values from `position` to the next closing bracket."""
        spans = []
        while (lead := self._skip(position)) < len(self.text) and self.text[lead] not in "]}":
            key_end = _DECODER.raw_decode(self.text, lead)[1] if keyed else lead
            value, position = _DECODER.raw_decode(self.text, start := self._skip(key_end))
            spans.append(Span(self, value, start, position, lead, key_end))
        return spans

    def _skip(self, position: int) -> int:
        return _BETWEEN.match(self.text, position).end()  # type: ignore[union-attr]

    def dumps(self, value: Any) -> str:
        return json.dumps(value, ensure_ascii=self.text.isascii())

    def spliced(self) -> str:
        parts, position = [], 0
        for start, end, replacement in sorted(self.splices, key=lambda splice: splice[:2]):
            parts += [self.text[position:start], replacement]
            position = end
        return "".join([*parts, self.text[position:]])


@dataclass
class Span:
    document: Document
    value: Any
    start: int
    end: int
    # Where its key starts and ends. With no key, both are `start`.
    lead: int
    key_end: int
    lines: list["Span"] | None = None
    _grown: bool = False

    @cached_property
    def children(self) -> list["Span"]:
        return self.lines or self.document.spans(self.start + 1, isinstance(self.value, dict))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {key: place for place, key in enumerate(self.value)}

    def __getitem__(self, key: int | str) -> "Span":
        return self.children[key if isinstance(key, int) else self._places[key]]

    def set(self, key: int | str, value: Any) -> None:
        text = self.document.dumps(value)
        if isinstance(key, str) and key not in self.value:
            self.insert(len(self.children), text, key)
        else:
            self.document.splices.append((self[key].start, self[key].end, text))

    def insert(self, before: int, text: str, key: str | None = None) -> None:
        """Add a member, spaced as the others are."""
        children, whole = self.children, self.document.text
        if key is not None:
            colon = whole[children[0].key_end : children[0].start] if children else ":"
            text = self.document.dumps(key) + colon + text
        if not children:
            place, text, self._grown = self.start + 1, "," * self._grown + text, True
        elif before < len(children):
            place, text = children[before].lead, text + self._comma
        else:
            place, text = children[-1].end, self._comma + text
        self.document.splices.append((place, place, text))

    @property
    def _comma(self) -> str:
        first, *rest = self.children[:2]
        whole = self.document.text
        if rest:
            return whole[first.end : rest[0].lead]
        return "," + (whole[self.start + 1 : first.lead] or " " * (whole[first.start - 1] == " "))

    def refilled(self, values: dict[Any, Any]) -> str:
        """This list's or object's text with other values, and null for those not given."""
        keys = self.value if isinstance(self.value, dict) else range(len(self.value))
        copy = Document(self.document.text[self.start : self.end])
        span = copy.root()
        for key in dict.fromkeys([*keys, *values]):
            span.set(key, values.get(key))
        return copy.spliced()
