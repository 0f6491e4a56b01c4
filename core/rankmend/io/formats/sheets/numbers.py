"""Numbers as people write them: decimal commas, thousands separators and the many spellings of a gap."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.errors import InputError
from rankmend.spec import InputSpec

GAPS = frozenset({
    "", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "nat", "<na>", "\\n", "unavailable",
    "unknown", "mq", "-", "--", "---", "–", "—", "?", ".", "..", "...", "…", ":",
    "#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!",
    *("*" * count for count in range(1, 13)),
})  # fmt: skip
# The buoys' marker is a gap only in capitals, since "mm" is a unit.
_BUOY_GAP = "MM"
# Statistical offices' letters, such as p for provisional, and footnote marks. Few units can be spelled with them.
FLAG = r"(?: +[bcdefnprsuz]{1,3}| ?[(\[][a-z]{1,2}[)\]]| ?[*†‡#]{1,3})$"
_FLAGGED = re.compile(rf"([0-9:]){FLAG}")
# Only a limit of the value is known.
_CENSORED = r"^(?:[<>]=?|[≤≥]) ?(?:[+-]?[0-9.,]*[0-9](?:e[+-]?[0-9]+)?|lod|loq|m?dl)$"
_MOST_NAMED = 10
_AS_OTHERS = 'Write it as the others are, or give its column the type "text" in `columns`.'
_WORDS = {"true": "1", "false": "0"}
SPACES = " '’\u00a0\u2009\u202f"


def _grammar(decimal: str, grouping: str) -> str:
    # Groups of two before the last are how India writes them.
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}{SPACES}][0-9]{{2,3}})*[{grouping}{SPACES}][0-9]{{3}})"
    return rf"^[+-]?(?:(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[ed][+-]?[0-9]+)?|inf|infinity)$"


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_ANY_NUMBER = re.compile("|".join([*GRAMMARS.values(), _CENSORED]))


def is_number(text: str) -> bool:
    """In either convention, and with a flag or as a limit too."""
    text = _FLAGGED.sub(r"\1", text.strip()).lower().replace("−", "-")
    return text in _WORDS or bool(_ANY_NUMBER.match(text))


def is_written_with(digits: str, mark: str) -> bool:
    return bool(re.match(GRAMMARS[mark], digits.lower()))


def is_gap_word(text: str) -> bool:
    return text.lower() in GAPS or text == _BUOY_GAP


def gap_words(texts: Iterable[str]) -> list[str]:
    """Those that a remedy may offer as gaps. One with a figure in it was measured, and must not be overwritten."""
    return [text for text in texts if not any(map(str.isnumeric, text))]


def is_limit(text: str) -> bool:
    return bool(re.match(_CENSORED, text.strip().lower()))


def _number(digits: str, mark: str) -> float:
    return float(re.sub(f"[{SPACES}{',' if mark == '.' else '.'}]", "", digits).replace(",", ".").replace("d", "e"))


def _interval(limit: str, decimal: str) -> tuple[float, float]:
    """A limit may be typed with the other decimal mark than the table's."""
    digits, value = limit.lstrip("<>=≤≥ "), np.nan
    if mark := next((mark for mark in (decimal, ".", ",") if is_written_with(digits, mark)), None):
        value = _number(digits, mark)
    value = value if np.isfinite(value) else np.nan
    return (-np.inf, value) if limit[0] in "<≤" else (value, np.inf)


def only_convention(cells: Any) -> str | None:
    """The decimal mark, if some of these Arrow cells are numbers with that one alone, and none with the other alone."""
    if not pa.types.is_string(cells.type):
        return None
    point, comma = (pc.match_substring_regex(pc.utf8_trim_whitespace(cells), GRAMMARS[mark]) for mark in ".,")
    only_point, only_comma = (bool(pc.any(pc.and_not(*pair)).as_py()) for pair in ((point, comma), (comma, point)))
    return None if only_point == only_comma else "." if only_point else ","


@dataclass
class NumberReader:
    """Settles one convention for a whole table, and records it in `guesses`."""

    options: InputSpec
    separator: str | None = None
    guesses: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
    # Shape (count, 2): the row and the column of each cell like "<0.5" in the last `read`. They are read as NaN.
    censored: Array = field(default_factory=lambda: np.zeros((0, 2), np.intp))
    # Shape (count, 2): the ends of their intervals, with NaN for a limit that is only named.
    limits: Array = field(default_factory=lambda: np.zeros((0, 2)))
    # The decimal mark of the table's formatted numbers, which settles plain ones that could have either.
    formatted_mark: str | None = None

    def __post_init__(self) -> None:
        self.gaps = GAPS | {marker.strip().lower() for marker in self.options.missing if isinstance(marker, str)}

    def is_gap(self, text: str) -> bool:
        return text.strip().lower() in self.gaps or _FLAGGED.sub(r"\1", text.strip()) in (":", _BUOY_GAP)

    def is_text(self, text: str) -> bool:
        return not self.is_gap(text) and not is_number(text)

    def read(self, columns: list[Any], place: Callable[[int, int], str]) -> Array:
        """Arrow columns as an array of shape (rows, columns). `place` names a cell by row and column."""
        values = np.empty((len(columns), len(columns[0])))
        written = [index for index, column in enumerate(columns) if pa.types.is_string(column.type)]
        for index in set(range(len(columns))) - set(written):
            values[index] = pc.cast(columns[index], pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if written:
            cells = pa.chunked_array([chunk for index in written for chunk in columns[index].chunks], pa.string())

            def place_of(position: int) -> str:
                column, row = divmod(position, values.shape[1])
                return place(row, written[column])

            numbers, censored, texts = self._parse(cells, place_of)
            intervals = {text: _interval(text, self.guesses["decimal"]) for text in set(texts)}
            self.limits = np.array([intervals[text] for text in texts]).reshape(-1, 2)
            parsed = numbers.to_numpy().reshape(len(written), -1)
            self.censored = np.column_stack([censored % values.shape[1], np.take(written, censored // values.shape[1])])
            if len(written) == len(columns):
                return np.asarray(parsed.T)
            values[written] = parsed
        return values.T

    def _parse(self, cells: Any, place: Callable[[int], str]) -> tuple[Any, Array, list[str]]:
        """The numbers; and the positions and the texts of the censored ones."""
        censored, texts = np.zeros(0, np.intp), list[str]()
        plain = "," not in (self.options.decimal, self.formatted_mark) and self.gaps == GAPS
        if plain and (self.separator != ";" or self.options.decimal):
            for gaps in ([], ["", "NA", "N/A", "#N/A", "null", "NULL"]):
                try:
                    parsed = pc.cast(_without(cells, gaps) if gaps else cells, pa.float64())
                except pa.ArrowInvalid:
                    continue
                self.guesses["decimal"] = "."
                return parsed, censored, texts
        typed = cells
        cells = _without(pc.utf8_lower(_without(pc.utf8_trim_whitespace(cells), [_BUOY_GAP])), sorted(self.gaps))
        if pc.any(pc.match_substring_regex(cells, r"[^0-9.,e+-]")).as_py():
            cells, censored, texts = self._without_marks(cells, typed, place)
        decimal = self.guesses["decimal"] = self._convention(cells, typed, place)
        cells = pc.replace_substring_regex(cells, f"[{SPACES}{',' if decimal == '.' else '.'}]", "")
        cells = pc.replace_substring(pc.replace_substring(cells, ",", "."), "d", "e")
        numbers = pc.cast(cells, pa.float64())
        # A marker with a decimal comma is a number like any other: -200,0 also marks -200 and -200,00.
        if decimal == "," and (markers := [text for text in self.gaps if "," in text and is_written_with(text, ",")]):
            marked = pa.array([_number(text, ",") for text in markers])
            numbers = pc.if_else(pc.is_in(numbers, marked), pa.scalar(None, pa.float64()), numbers)
        return numbers, censored, texts

    def _without_marks(self, cells: Any, typed: Any, place: Callable[[int], str]) -> tuple[Any, Array, list[str]]:
        # Flags are small letters: "12.3 S" is a latitude.
        bare = pc.utf8_lower(pc.replace_substring_regex(pc.utf8_trim_whitespace(typed), _FLAGGED.pattern, r"\1"))
        cells = pc.replace_substring(_without(pc.if_else(cells.is_valid(), bare, cells), [":"]), "−", "-")
        for word, number in _WORDS.items():
            cells = pc.if_else(pc.equal(cells, word), number, cells)
        limited = pc.match_substring_regex(cells, _CENSORED).fill_null(False)
        if len(censored := np.flatnonzero(limited.to_numpy())):
            first, others = int(censored[0]), f", as do {len(censored) - 1:,} more cells" * (len(censored) > 1)
            message = (
                f"{place(first)} holds a limit, {typed[first].as_py()[:40]!r}{others}. Such cells count as values "
                "past the limit, and stay as typed. `censored=fill` replaces them by numbers."
            )
            self.warnings.append(Notice("censored", message[0].upper() + message[1:]))
        return pc.if_else(limited, pa.scalar(None, pa.string()), cells), censored, cells.take(censored).to_pylist()

    def _convention(self, cells: Any, typed: Any, place: Callable[[int], str]) -> str:
        def quoted(*positions: int) -> list[tuple[str, str]]:
            return [(place(position), typed[position].as_py()) for position in positions]

        def cell(position: int) -> str:
            return f"{place(position)} holds {typed[position].as_py()[:40]!r}"

        fits = {decimal: pc.match_substring_regex(cells, grammar) for decimal, grammar in GRAMMARS.items()}
        if len(bad := np.flatnonzero(~pc.or_(*fits.values()).fill_null(True).to_numpy())):
            raise _not_numbers(typed, bad, place)
        misfits = {decimal: pc.index(fit, False).as_py() for decimal, fit in fits.items()}
        if given := self.options.decimal:
            if misfits[given] >= 0:
                raise InputError(f"{cell(misfits[given])}, which is not a number when input.decimal is {given!r}.")
            return given
        possible = [decimal for decimal, misfit in misfits.items() if misfit < 0]
        if not possible:
            raise InputError(
                f"{cell(misfits['.'])}, with a decimal comma, but {cell(misfits[','])}, with a decimal point. "
                "Write all numbers one way."
            ).offering(
                "Some numbers have a decimal comma, and some a point. Write them all one way in the file.",
                {},
                quoted(*misfits.values()),
            )
        comma, point = (pc.index(pc.match_substring(cells, mark), True).as_py() for mark in ",.")
        if len(possible) == 1:
            return possible[0]
        if self.formatted_mark:
            return self.formatted_mark
        # Every mark is followed by exactly three digits, so it could be either kind. The separator is the only clue.
        if comma < 0 and (point < 0 or self.separator != ";"):
            return "."
        if comma >= 0 > point and self.separator in (";", ","):
            decimal, meaning = (",", "a decimal comma") if self.separator == ";" else (".", "a thousands separator")
            message = f"{cell(comma)}, and its comma was read as {meaning}. If that is wrong, set input.decimal."
            self.warnings.append(Notice("ambiguous_decimal", message[0].upper() + message[1:]))
            return decimal
        raise InputError(
            f'{cell(max(comma, point))}, which could be thousands or a fraction. Set input.decimal to "." or ",".'
        ).offering(
            "This number could be in thousands, or a fraction.",
            {
                "Fractions follow a point": {"input": {"decimal": "."}},
                "Fractions follow a comma": {"input": {"decimal": ","}},
            },
            quoted(max(comma, point)),
        )


def _not_numbers(typed: Any, bad: Array, place: Callable[[int], str]) -> InputError:
    """Names each of the different texts at the positions `bad` once."""
    words = pc.utf8_trim_whitespace(typed.take(bad)).combine_chunks().dictionary_encode().indices.to_numpy()
    firsts = bad[np.unique(words, return_index=True)[1]].tolist()
    shown = [(place(position), typed[position].as_py().strip()) for position in firsts[:_MOST_NAMED]]
    first, *others = (f"{where} holds {text[:40]!r}" for where, text in shown)
    more = "".join(f"; {each}" for each in others)
    more += f"; and there are {len(firsts) - _MOST_NAMED:,} other words" * (len(firsts) > _MOST_NAMED)
    markers = gap_words(text for _, text in shown)
    advice = "Correct it, or list it in input.missing if it marks a gap." if markers else _AS_OTHERS
    return InputError(f"{first}, which is not a number{more}. {advice}").offering(
        "Some cells hold words where there should be numbers." if markers else "Some numbers are written otherwise.",
        {"Treat them as gaps": {"input": {"missing": markers}}} if markers else {},
        shown,
    )


def _without(cells: Any, gaps: list[str]) -> Any:
    return pc.if_else(pc.is_in(cells, pa.array(gaps, pa.string())), pa.scalar(None, pa.string()), cells)
