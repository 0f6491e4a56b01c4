"""Formatted numbers, such as $1,250.00, (3.5%), 18.2 °C and 1.05M.

A cell is its digits and the affixes around them. A column has few distinct affixes, so each is parsed once.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from rankmend.io.formats.sheets.numbers import FLAG, SPACES, is_number, is_written_with

# The text before a cell's digits, and after them.
Affixes = tuple[str, str]
PLAIN: Affixes = ("", "")
# Arrow reads these two as Python does.
PARTS = (
    r"^(?P<before>(?:[A-Za-z]\.|[^0-9.,])*)"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,{SPACES}]*[0-9])?(?:[eE][+-]?[0-9]+)?)(?P<after>.*)$"
)
CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥￥₹₩₽₺₪฿₫₴₦₱]|USD|EUR|GBP|CHF|JPY|CAD|AUD|NZD|CNY|INR|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK"
    r"|Rs\.?|kr\.?|Fr\.|zł|Kč)"
)
# Spreadsheets' accounting format shows zero as a dash.
ACCOUNTING_ZERO = rf"^({CURRENCY}) *-$|^- *({CURRENCY})$"
_PARTS, _ACCOUNTING_ZERO = re.compile(PARTS), re.compile(ACCOUNTING_ZERO)
_BEFORE = re.compile(rf"(?P<limit>[<>]=?|[≤≥])?\s*(?P<outer>[-−+(]?)\s*(?P<currency>{CURRENCY})?\s*(?P<inner>[-−+(]?)")
_LETTERS = r"(?:[^\W\d_]|[%‰°℃℉/·⁻$€£¥₹₽₺\"′″]|(?<=[a-z])\^?-?[123]|(?<=[a-z])\.)"
_AFTER = re.compile(rf"\)?(?P<space>\s*)(?P<unit>(?:{_LETTERS}{{1,12}}(?: {_LETTERS}{{1,8}})?)?)\)?(?P<minus>-?)[*†‡]*")
_SI_UNIT = r"(?:m|g|s|W|Wh|V|Hz|Pa|L|l|J|bar|mol|bps)(?:[23²³]|/.+)?"
# Other words count as units only after a space: 2A and 3rd are labels.
_KNOWN_UNIT = re.compile(
    rf"{CURRENCY}|[%‰℃℉\"″]|[°º].*|[kMGhcmµμun]?{_SI_UNIT}|[KkMGT]i?B|dB.?|pp[mb]|[mk]ph|[br]pm|kts?|ft|in|lbs?|oz"
    r"|min|h|mb|mA|lx"
)
_NO_UNIT = re.compile(r"(?i)[ap]\.?m\.?|[年月日]|(jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[a-z]*\.?")
# Powers of ten.
_MAGNITUDES = {
    "": 0, "k": 3, "K": 3, "m": 6, "M": 6, "mn": 6, "MM": 6, "Mio.": 6, "million": 6, "b": 9, "B": 9, "bn": 9,
    "Bn": 9, "Mrd.": 9, "billion": 9, "T": 12, "tn": 12, "trillion": 12,
}  # fmt: skip
_SI_PREFIXES = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12, "c": -2, "m": -3, "µ": -6, "μ": -6, "u": -6, "n": -9}


@dataclass(frozen=True)
class Marks:
    """What one pair of affixes says."""

    limit: str
    negative: bool
    bracketed: bool
    currency: str
    # With its magnitude or prefix, if it has one.
    unit: str
    spaced: bool

    @classmethod
    def of(cls, affixes: Affixes) -> "Marks | None":
        before, after = _BEFORE.fullmatch(affixes[0]), _AFTER.fullmatch(affixes[1])
        if not before or not after or _NO_UNIT.fullmatch(after["unit"]):
            return None
        sign = before["outer"] + before["inner"] + after["minus"]
        if len(sign) > 1 or affixes[1].count(")") != (sign == "("):
            return None
        currency, unit = before["currency"] or "", after["unit"]
        # With no space, CAD017 is a code.
        if currency.isalpha() and affixes[0].endswith(currency):
            return None
        if not currency and (found := re.fullmatch(rf"(.*?) ?({CURRENCY})", unit)) and found[1] in _MAGNITUDES:
            unit, currency = found.groups()
        return cls(before["limit"] or "", sign not in ("", "+"), sign == "(", currency, unit, bool(after["space"]))

    @property
    def is_familiar(self) -> bool:
        return self.unit in ("", "k", "K", "M", "B") or bool(self.currency or _KNOWN_UNIT.fullmatch(self.unit))

    @property
    def is_unit(self) -> bool:
        """Whether the cell could be a measurement, though perhaps in a unit that is not known here."""
        return self.is_familiar or (self.spaced and (" " not in self.unit or max(map(len, self.unit.split())) <= 3))


@dataclass(frozen=True)
class Notation:
    """How one column writes its numbers. Each is read in `unit`, so 50% is 50, and 1.2 kW beside 450 W is 1200."""

    unit: str
    # By affixes, the commonest first: their marks, and the power of ten by which the digits are multiplied.
    forms: Mapping[Affixes, tuple[Marks, int]]

    @classmethod
    def of(cls, counts: Counter[Affixes]) -> "Notation | None":
        """None unless all these affixes go with one currency or one unit."""
        found = {affixes: Marks.of(affixes) for affixes, _ in counts.most_common()}
        marks = {affixes: each for affixes, each in found.items() if each}
        currencies = {each.currency for each in marks.values()} - {""}
        if not marks or len(marks) < len(found) or len(currencies) > 1:
            return None
        units = {each.unit for each in marks.values()} - {""}
        # A letter on every cell is the unit, whether it means kelvin or thousands.
        is_uniform = len({each.unit for each in marks.values()}) == 1 and not currencies
        is_spaced = len(units) == 1 and not currencies and any(each.spaced for each in marks.values())
        scaled = None if is_uniform or is_spaced else _magnitudes(units, bool(currencies))
        # 85p beside £1.20, or $29.00 DR beside $29.00, is on another scale.
        if currencies and not scaled and len({(each.currency, each.unit) for each in marks.values()} - {("", "")}) > 1:
            return None
        unit, powers = scaled or _prefixes(units) or ("", {})
        if units - powers.keys():
            return None
        forms = {affixes: (each, powers.get(each.unit, 0)) for affixes, each in marks.items()}
        return cls("".join(currencies) + unit, forms)

    @property
    def is_money(self) -> bool:
        return any(marks.currency for marks, _ in self.forms.values())

    def affixes_for(self, value: float) -> tuple[Affixes, int]:
        """Those that the column would give the value, its sign included, and their power of ten."""
        forms = [(affixes, marks.negative, power) for affixes, (marks, power) in self.forms.items() if not marks.limit]
        powers = sorted({power for *_, power in forms}) or [0]
        power = max((each for each in powers if abs(value) >= 10.0**each), default=powers[0])
        alike = {negative: affixes for affixes, negative, own in reversed(forms) if own == power}
        before, after = alike.get(value < 0) or _signed(alike.get(value >= 0, PLAIN), value < 0)
        return (before, after.rstrip("*†‡")), power


def _signed(affixes: Affixes, negative: bool) -> Affixes:
    return "-" * negative + re.sub("[-−+(]", "", affixes[0]), affixes[1].replace(")", "").removesuffix("-")


def _magnitudes(units: set[str], is_money: bool) -> tuple[str, dict[str, int]] | None:
    # Only in money is a small m millions, and not metres.
    if units <= _MAGNITUDES.keys() and (is_money or (units & {"k", "K", "M", "B"} and "m" not in units)):
        return "", _MAGNITUDES
    return None


def _prefixes(units: set[str]) -> tuple[str, dict[str, int]] | None:
    if len(units) < 2:
        return "".join(units), dict.fromkeys(units, 0)
    shortest = min(sorted(units), key=len)
    for base in (shortest, shortest[1:]):
        # 500 ML and 500 Mg are millilitres and milligrams, carelessly typed.
        largest = 3 if base[:1] in ("m", "g", "s", "L", "l") else 12
        powers = {prefix + base: power for prefix, power in _SI_PREFIXES.items() if power <= largest}
        # A square kilometre is not a thousand square metres.
        if re.fullmatch(rf"{_SI_UNIT}|B", base) and not re.match("m[23²³]", base) and units <= powers.keys():
            return base, powers
    return None


def split(text: str) -> tuple[Affixes, str] | None:
    """A cell's affixes and its digits, if it has any."""
    found = _PARTS.match(text.strip())
    return ((found["before"], found["after"]), found["digits"]) if found and is_number(found["digits"]) else None


def marks_of(text: str) -> Marks | None:
    parts = split(text.replace("-", "0") if _ACCOUNTING_ZERO.match(text.strip()) else text)
    return Marks.of(parts[0]) if parts else None


def is_quantity(text: str) -> bool:
    """Whether a cell is a number by its looks alone, plain or with a familiar unit."""
    return is_number(text) or bool((marks := marks_of(text)) and marks.is_familiar)


def own_mark(digits: Iterable[str], notation: Notation) -> str | None:
    """The decimal mark that a column's own digits show. In money, three digits after a mark are not cents."""
    digits = set(digits)
    marks = [mark for mark in ".," if all(is_written_with(text, mark) for text in digits)]
    used = {mark for mark in ".," for text in digits if mark in text}
    if len(marks) == 2 and notation.is_money and len(used) == 1 and any(text.isdigit() for text in digits):
        marks.remove(used.pop())
    return marks[0] if len(marks) == 1 else None


def is_formatted(affixes: Iterable[Affixes]) -> bool:
    """Whether there is more to them than signs, limits and flags. Letters that every cell has are a unit."""
    affixes = list(affixes)
    shared = {after for _, after in affixes}
    is_unit = len(shared) == 1 and re.fullmatch(FLAG, last := shared.pop()) and last.strip().isalpha()
    return bool(is_unit) or not all(is_number(f"{before}1{after}") for before, after in affixes)
