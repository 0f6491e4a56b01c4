"""Numbers as people write them: decimal commas, thousands separators and the many spellings of a gap."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.arrays import Array
from rankmend.errors import InputError
from rankmend.notices import Notice
from rankmend.spec import InputSpec

GAPS = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "null",
        "none",
        "nil",
        "missing",
        "nat",
        "<na>",
        "\\n",
        "-",
        "--",
        "–",
        "—",
    ]
) | {"?", ".", "#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!"}
_WORDS = {"true": "1", "false": "0"}
_SPACES = " '’\u00a0\u2009\u202f"


def _grammar(decimal: str, grouping: str) -> str:
    # Groups of two before the last are how India writes them.
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}{_SPACES}][0-9]{{2,3}})*[{grouping}{_SPACES}][0-9]{{3}})"
    return rf"^[+-]?(?:(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[ed][+-]?[0-9]+)?|inf|infinity)$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_ANY_NUMBER = re.compile("|".join(_GRAMMARS.values()))


def is_number(text: str) -> bool:
    """In either convention."""
    text = text.strip().lower().replace("−", "-")
    return text in _WORDS or bool(_ANY_NUMBER.match(text))


@dataclass
class NumberReader:
    """Settles one convention for a whole table, and records it in `guesses`."""

    options: InputSpec
    separator: str | None = None
    guesses: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.gaps = GAPS | {marker.strip().lower() for marker in self.options.missing if isinstance(marker, str)}

    def is_gap(self, text: str) -> bool:
        return text.strip().lower() in self.gaps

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

            parsed = self._parse(cells, place_of).to_numpy().reshape(len(written), -1)
            if len(written) == len(columns):
                return np.asarray(parsed.T)
            values[written] = parsed
        return values.T

    def _parse(self, cells: Any, place: Callable[[int], str]) -> Any:
        plain = self.options.decimal != "," and self.gaps == GAPS
        if plain and (self.separator != ";" or self.options.decimal):
            for gaps in ([], ["", "NA", "N/A", "#N/A", "null", "NULL"]):
                try:
                    parsed = pc.cast(_without(cells, gaps) if gaps else cells, pa.float64())
                except pa.ArrowInvalid:
                    continue
                self.guesses["decimal"] = "."
                return parsed
        typed = cells
        cells = _without(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), sorted(self.gaps))
        cells = pc.replace_substring(cells, "−", "-")
        for word, number in _WORDS.items():
            cells = pc.if_else(pc.equal(cells, word), number, cells)
        decimal = self.guesses["decimal"] = self._convention(cells, typed, place)
        cells = pc.replace_substring_regex(cells, f"[{_SPACES}{',' if decimal == '.' else '.'}]", "")
        return pc.cast(pc.replace_substring(pc.replace_substring(cells, ",", "."), "d", "e"), pa.float64())

    def _convention(self, cells: Any, typed: Any, place: Callable[[int], str]) -> str:
        def cell(position: int) -> str:
            return f"{place(position)} holds {typed[position].as_py()[:40]!r}"

        fits = {decimal: pc.match_substring_regex(cells, grammar) for decimal, grammar in _GRAMMARS.items()}
        if (word := pc.index(pc.or_(*fits.values()), False).as_py()) >= 0:
            raise InputError(
                f"{cell(word)}, which is not a number. Correct it, or list it in input.missing if it marks a gap. "
                "For headings and labels, set input.header or input.label_columns."
            )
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
            )
        comma, point = (pc.index(pc.match_substring(cells, mark), True).as_py() for mark in ",.")
        if len(possible) == 1:
            return possible[0]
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
        )


def _without(cells: Any, gaps: list[str]) -> Any:
    return pc.if_else(pc.is_in(cells, pa.array(gaps, pa.string())), pa.scalar(None, pa.string()), cells)
