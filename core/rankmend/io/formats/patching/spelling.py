"""Write a number or a word as the other cells of its column are written."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rankmend.io.formats.sheets.notation import Notation, is_formatted, own_mark, split
from rankmend.io.formats.sheets.numbers import is_gap_word

_BOOLEANS = {"true": "false", "True": "False", "TRUE": "FALSE"}
# A fill with more decimals than this has not been rounded.
_UNROUNDED = 12


@dataclass(frozen=True)
class Spelling:
    mark: str = "."
    # The fewest and the most decimals that the column shows.
    fewest: int = 0
    most: int = 17
    grouping: str = ""
    # The letter of the exponent, if most cells have one; and whether any has.
    exponent: str = ""
    scientific: bool = False
    # Zeros pad the whole part to this many digits.
    digits: int = 0
    plus: bool = False
    # How the column says 0 and 1, if in words.
    booleans: tuple[str, str] | None = None
    quoted: bool = False
    gap: str = ""
    # For formatted numbers: what surrounds their digits, and how those are written at each power of ten.
    notation: Notation | None = None
    by_power: dict[int, "Spelling"] = field(default_factory=dict)

    @classmethod
    def like(cls, typed: Sequence[str], mark: str, markers: Sequence[float]) -> "Spelling":
        """From some cells as they stand in the file, quotation marks included."""
        cells = [unquoted(cell.strip()) for cell in typed]
        gaps = Counter(text for text, _ in cells if is_gap_word(text))
        cells = [(text, quoted) for text, quoted in cells if text not in gaps]
        quoted, gap = 2 * sum(quoted for _, quoted in cells) > len(cells), next(iter(dict(gaps.most_common(1))), "")
        if word := next((text for text, _ in cells if text.lower() in ("true", "false")), None):
            true = next(each for each, false in _BOOLEANS.items() if word in (each, false) or each == "TRUE")
            return cls(booleans=(_BOOLEANS[true], true), quoted=quoted, gap=gap)
        found = [pair for text, _ in cells if (pair := split(text)) and not _is_marker(text, markers)]
        counts = Counter(affixes for affixes, _ in found)
        if is_formatted(counts) and (notation := Notation.of(counts)):
            mark = own_mark((text for _, text in found), notation) or mark
            digits: dict[int, list[str]] = {}
            for affixes, text in found:
                digits.setdefault(notation.forms[affixes][1], []).append(text)
            digits = {power: texts for power, texts in digits.items() if not _is_stray(power, digits, mark)}
            notation = replace(notation, forms={key: form for key, form in notation.forms.items() if form[1] in digits})
            by_power = {power: cls.like(texts, mark, list(map(abs, markers))) for power, texts in digits.items()}
            return cls(mark, quoted=quoted, gap=gap, notation=notation, by_power=by_power)
        number = re.compile(
            rf"([+-]?)([0-9]*(?:([^0-9{mark}])[0-9]{{2,3}})*?)(?:[{mark}]([0-9]*))?(?:([eEdD])[+-]?[0-9]+)?"
        )
        parts = [each for text, _ in cells if (each := number.fullmatch(text)) and not _is_marker(text, markers)]
        if not parts:
            return cls(mark, quoted=quoted, gap=gap)
        decimals, letters = [len(each[4] or "") for each in parts], [each[5] for each in parts if each[5]]
        wholes = [each[2] for each in parts]
        groupings = Counter(each[3] or "" for each in parts if len(each[2]) > 3)
        padded = any(len(whole) > 1 and whole[0] == "0" for whole in wholes)
        return cls(
            mark, min(decimals), max(decimals), groupings.most_common(1)[0][0] if groupings else "",
            letters[0] if 2 * len(letters) > len(parts) else "", bool(letters), min(map(len, wholes)) * padded,
            all(each[1] for each in parts) and any(each[1] == "+" for each in parts), None, quoted, gap,
        )  # fmt: skip

    def spell(self, value: float | str | None) -> str:
        """With no quotation marks. Words are copies of the column's own cells, so they stay as those are."""
        if isinstance(value, str):
            return value
        if value is None or value != value:
            return self.gap
        if self.booleans:
            return self.booleans[value >= 0.5]
        if self.notation:
            (before, after), power = self.notation.affixes_for(value)
            digits = self.by_power.get(power, Spelling(self.mark))
            scaled = round(abs(value) / 10.0**power, digits.most) if len(self.by_power) > 1 or power else abs(value)
            return before + digits.spell(scaled) + after
        if self.exponent:
            return f"{value:.{self.most}e}".replace("e", self.exponent).replace(".", self.mark)
        text = repr(abs(value))
        if "e" in text:
            if self.scientific:
                return f"{value:.{self.most + 1}g}".replace(".", self.mark)
            text = np.format_float_positional(abs(value))
        if len(text) > _UNROUNDED and len(text.partition(".")[2]) > max(self.most, _UNROUNDED) and self.most:
            text = f"{abs(value):.{self.most}f}"
        whole, _, fraction = text.partition(".")
        fraction = fraction.rstrip("0").ljust(self.fewest, "0")
        whole = f"{int(whole):,}".replace(",", self.grouping) if self.grouping else whole.zfill(self.digits)
        return ("-" if value < 0 else "+" * self.plus) + whole + (self.mark + fraction if fraction else "")


def _is_stray(power: int, digits: dict[int, list[str]], mark: str) -> bool:
    """Whether numbers of this magnitude are more often written out: one 1.2k among the likes of 1250."""
    lower = ((own, text) for own, texts in digits.items() if own < power for text in texts)
    return sum(len(text.partition(mark)[0]) + own > power for own, text in lower) > len(digits[power])


def unquoted(cell: str) -> tuple[str, bool]:
    quoted = cell.startswith('"')
    return cell[1:].removesuffix('"').replace('""', '"').strip() if quoted else cell, quoted


def _is_marker(text: str, markers: Sequence[float]) -> bool:
    """-999 says nothing of how the measured values are written."""
    try:
        return bool(markers) and float(text.replace(",", ".")) in markers
    except ValueError:
        return False
