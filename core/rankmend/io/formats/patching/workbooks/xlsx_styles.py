"""Tinted twins of an xlsx file's cell styles."""

import re

from rankmend.io.formats.patching.workbooks.changes import TINT
from rankmend.io.formats.xlsx_parts import PREFIX, attributes, element

# The first two fills are reserved.
_FILLS = '<fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill>'
_TINTED = (
    f'<fill><patternFill patternType="solid"><fgColor rgb="FF{TINT}"/><bgColor indexed="64"/></patternFill></fill>'
)
_PLAIN = '<xf numFmtId="0" fontId="0" fillId="0" borderId="0"/>'
NO_STYLES = (
    '<styleSheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    f'<fonts count="1"><font/></fonts><fills count="2">{_FILLS}</fills><borders count="1"><border/></borders>'
    f'<cellXfs count="1">{_PLAIN}</cellXfs></styleSheet>'
)
# The order that the format prescribes, from the fills on.
_SECTIONS = "fills borders cellStyleXfs cellXfs cellStyles dxfs tableStyles colors extLst".split()  # noqa: SIM905


def _elements(name: str) -> re.Pattern[str]:
    return re.compile(rf"<({PREFIX}){name}(?=[\s/>])([^>]*?)(?:/>|>(.*?)</\1{name}>)", re.DOTALL)


class Styles:
    def __init__(self, text: str) -> None:
        root = _elements("styleSheet").search(text)
        self._text = text if root and root[3] else NO_STYLES
        self._prefix = root[1] if root and root[3] else ""
        self._fills = self._members("fills", "fill", _FILLS)
        self._fills += [self._prefixed(_FILLS[: _FILLS.index("<fill>", 1)])] * (2 - len(self._fills))
        self._styles = self._members("cellXfs", "xf", _PLAIN)
        self._twins: dict[int, int] = {}

    def _prefixed(self, text: str) -> str:
        return re.sub("</?", lambda bracket: bracket[0] + self._prefix, text)

    def _members(self, section: str, name: str, default: str) -> list[str]:
        found = _elements(section).search(self._text)
        content = found[3] if found and found[3] and found[3].strip() else self._prefixed(default)
        return [member[0] for member in _elements(name).finditer(content)]

    def tinted(self, style: int) -> int:
        if style not in self._twins:
            [(prefix, text, content)] = _elements("xf").findall(self._styles[style if style < len(self._styles) else 0])
            named = attributes(text) | {"fillId": str(len(self._fills)), "applyFill": "1"}
            self._twins[style] = len(self._styles)
            self._styles.append(element(f"{prefix}xf", named, content))
        return self._twins[style]

    def text(self) -> str:
        text = self._text
        for section, members in (("fills", [*self._fills, self._prefixed(_TINTED)]), ("cellXfs", self._styles)):
            if found := _elements(section).search(text):
                start, end = found.span()
            else:
                later = "|".join(_SECTIONS[_SECTIONS.index(section) :])
                start = end = next(re.finditer(rf"<{PREFIX}(?:{later})\b|</{PREFIX}styleSheet>", text)).start()
            written = element(self._prefix + section, {"count": str(len(members))}, "".join(members))
            text = text[:start] + written + text[end:]
        return text
