"""Turn a sheet's columns of formatted numbers into plain ones, so that later steps need know no notation."""

import itertools
from collections import Counter
from collections.abc import Container, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.data.roles import MOST_WORDS, as_text, is_id_name
from rankmend.data.sheet import Sheet, filled_sample
from rankmend.io.formats.sheets.notation import (
    ACCOUNTING_ZERO,
    PARTS,
    PLAIN,
    Affixes,
    Marks,
    Notation,
    is_formatted,
    is_quantity,
    own_mark,
    split,
)
from rankmend.io.formats.sheets.numbers import GRAMMARS, SPACES, NumberReader, is_number

_SAMPLE, _SPELLINGS = 30, 2000
# What plain numbers and their gaps never have; and the marks that may stray among them.
_NOT_PLAIN, _STRAY = r"[^-+0-9.,eENAna]|[0-9]-$", r"[$€£¥(kK]|[A-Z]{3} "
# In UTF-8, a byte of each such mark. In a large column, looking for these first is far quicker.
_STRAY_BYTES, _LARGE = (b"$", b"(", b"k", b"K", b" ", b"\xc2", b"\xe2"), 10_000
# No column of numbers has more ways to write them.
_MOST_AFFIXES = 200
# The values written with one magnitude reach to within this factor of those with the next.
_LARGEST_LEAP = 100
# Under these headings a column holds values, however few different ones it has.
_VALUE_HEADINGS = ("value", "_value", "state", "reading", "rate", "price", "amount")


def strip_notations(sheet: Sheet, numbers: NumberReader, kept: Container[int]) -> None:
    """`kept` are the positions of the columns that are known to hold no values."""
    units = {}
    for column, position in enumerate(sheet.positions):
        field = sheet.field(column)
        if position in kept or not _may_be_formatted(field.cells, numbers) or is_id_name(field.heading):
            continue
        notation, plain = _without_notation(field.cells, numbers)
        if notation is None:
            _warn_of_misfit(sheet, column, numbers)
        elif not _names_rows(sheet, column, notation, plain):
            sheet.typed[position] = field.cells
            sheet.columns[column], units[str(field.name or position)] = plain, notation.unit
            if not notation.unit and any(marks.bracketed for marks, _ in notation.forms.values()):
                message = f"Numbers in brackets in {_called(sheet, column)} were read as negative, as in accounts."
                sheet.warnings.append(Notice("bracketed_numbers", message))
    if units:
        sheet.guesses["units"] = units


def notation_of(cells: Any, numbers: NumberReader) -> Notation | None:
    return _without_notation(cells, numbers)[0] if _may_be_formatted(cells, numbers) else None


def _may_be_formatted(cells: Any, numbers: NumberReader) -> bool:
    """A quick look that passes over columns of words, and nearly all plain numbers."""
    if not pa.types.is_string(cells.type):
        return False
    head = cells.slice(0, _SAMPLE)
    has_digits, has_more = (pc.any(pc.match_substring_regex(head, each)).as_py() for each in ("[0-9]", _NOT_PLAIN))
    if has_more or not has_digits:
        written = filled_sample(cells, numbers.is_gap, _SAMPLE)
        affixes = [parts[0] for parts in map(split, written) if parts and Marks.of(parts[0])]
        if 2 * len(affixes) <= len(written) or is_formatted(affixes):
            return 2 * len(affixes) > len(written)
    if len(cells) > _LARGE:
        buffers = (bytes(chunk.buffers()[2] or b"") for chunk in cells.chunks)
        if not any(mark in content for content in buffers for mark in _STRAY_BYTES):
            return False
    return len(cells) > _SAMPLE and bool(pc.any(pc.match_substring_regex(cells, _STRAY)).as_py())


def _without_notation(cells: Any, numbers: NumberReader) -> tuple[Notation | None, Any]:
    """A chunked Arrow array's notation, and its cells as plain numbers. None and the same cells if it has none."""
    texts = as_text(cells).combine_chunks()
    gaps = pc.is_in(pc.utf8_lower(texts), pa.array(sorted(numbers.gaps)))
    texts = pc.replace_substring_regex(pc.if_else(gaps, None, texts), ACCOUNTING_ZERO, r"\10\2")
    parts = pc.extract_regex(texts, PARTS)
    before, digits, after = parts.flatten()
    encoded = pc.binary_join_element_wise(before, after, "0").dictionary_encode()
    if len(encoded.dictionary) > _MOST_AFFIXES:
        return None, cells
    affixes: list[Affixes] = [each.partition("0")[::2] for each in encoded.dictionary.to_pylist()]
    counts = np.bincount(encoded.indices.drop_null().to_numpy(), minlength=len(affixes))
    notation = Notation.of(Counter(dict(zip(affixes, counts.tolist(), strict=True))))
    if notation is None or parts.null_count > texts.null_count or not is_formatted(affixes):
        return None, cells
    marks, powers = zip(*(notation.forms[each] for each in affixes), strict=True)
    if not notation.is_money and not (
        _has_sure_marks(marks, counts, digits) and _has_smooth_magnitudes(powers, encoded.indices, digits)
    ):
        return None, cells
    # With no cents before it, a dash says that there are none, or is a mark at school.
    trails = pa.array([after.endswith("-") for _, after in affixes]).take(encoded.indices)
    if pc.any(pc.and_(trails, pc.ascii_is_decimal(digits))).as_py():
        return None, cells
    signs = pa.array([each.limit + "-" * each.negative for each in marks]).take(encoded.indices)
    exponents = pa.array(powers).take(encoded.indices)
    if affixes[int(counts.argmax())] != PLAIN and not numbers.options.decimal and not any(e.limit for e in marks):
        mark = own_mark(digits.unique().drop_null()[:_SPELLINGS].to_pylist(), notation)
        digits, exponents = _without_mark(digits, exponents, mark)
        numbers.formatted_mark = numbers.formatted_mark or mark
    exponents = pc.binary_join_element_wise("e", exponents.cast(pa.string()), "")
    exponents = pc.if_else(pc.equal(exponents, "e0"), "", exponents)
    return notation, pa.chunked_array([pc.binary_join_element_wise(signs, digits, exponents, "").fill_null("")])


def _without_mark(digits: Any, exponents: Any, mark: str | None) -> tuple[Any, Any]:
    """A formatted column may have a decimal mark of its own. As 125e-2, its 1,25 is right under the table's too."""
    if mark is None or not pc.all(pc.match_substring_regex(digits, GRAMMARS[mark])).as_py():
        return digits, exponents
    if pc.any(pc.match_substring(digits, "e")).as_py():
        return digits, exponents
    decimals = pc.utf8_length(pc.replace_substring_regex(digits, f"^[^{mark}]*[{mark}]?", ""))
    return pc.replace_substring_regex(digits, f"[.,{SPACES}]", ""), pc.subtract(exponents, decimals)


def _has_sure_marks(marks: Sequence[Marks], counts: Array, digits: Any) -> bool:
    """Whether marks other than a currency can be trusted. `counts` says how many cells have each."""
    has_fractions = bool(pc.any(pc.match_substring_regex(digits, "[.,]")).as_py())
    units = {each.unit for each in marks} - {""}
    if not units:
        # Beside minus signs or on every cell, brackets mean something else.
        styles = {each.bracketed for each in marks if each.negative}
        return len(styles) == 1 and not all(each.negative for each in marks)
    bare = sum(count for each, count in zip(marks, counts, strict=True) if not each.unit)
    zeros = pc.sum(pc.equal(digits, "0")).as_py()
    if 2 * (bare - zeros) >= counts.sum() - zeros > 0:
        # Among plain numbers 12% could be 0.12, and 1O is a slip of the hand. But 950 goes on to 1.2K.
        return bool(units & {"k", "K"})
    if has_fractions:
        return all(each.is_unit for each in marks)
    # With whole numbers, 2B is a flat, 12 Main St an address, and 1970s a decade.
    is_decade = units == {"s"} and pc.all(pc.match_substring_regex(digits, "^[12][0-9]{2}0$")).as_py()
    is_sure = all(each.is_familiar or (each.is_unit and each.unit[0].islower()) for each in marks)
    return is_sure and not is_decade and not units <= {"M", "B"}


def _has_smooth_magnitudes(powers: Sequence[int], forms: Any, digits: Any) -> bool:
    """281K among 280s is kelvin, and the seats 12K and 3B are no amounts. `forms` index `powers`, cell by cell."""
    if min(powers) < 0 or len(set(powers)) < 2 or {3, 6} <= set(powers):
        return True
    whole = pc.utf8_length(pc.replace_substring_regex(digits.drop_null(), "[.,].*", "")).to_numpy()
    own = np.take(powers, forms.drop_null().to_numpy())
    sizes = [10.0 ** (whole[own == power] + power) for power in sorted(set(powers))]
    return all(high.min() <= _LARGEST_LEAP * low.max() or low.max() <= 10 for low, high in itertools.pairwise(sizes))


def _names_rows(sheet: Sheet, column: int, notation: Notation, plain: Any) -> bool:
    """Depths, doses or quantiles with no gap are labels if they come first, or tell apart rows that begin alike."""
    if not pc.all(pc.match_substring_regex(plain, "^-?[0-9]")).as_py() or is_number(sheet.sample(column, 0, 1)[0]):
        return False
    if not column:
        return len(sheet.columns) > 1 and not notation.is_money and notation.unit != "%"
    levels, heading = len(plain.unique()), (sheet.field(column).heading or "").lower()
    repeats = 2 * max(len(sheet.columns[0].unique()), levels) <= len(plain)
    return repeats and levels <= MOST_WORDS and heading not in _VALUE_HEADINGS and len(sheet.columns) > 2


def mostly_formatted(cells: Any, numbers: NumberReader) -> list[str]:
    """The first cells with familiar units, if they are the majority, whether or not they agree."""
    written = filled_sample(cells, numbers.is_gap, _SAMPLE)
    formatted = [cell for cell in written if not is_number(cell) and is_quantity(cell)]
    return formatted if 2 * len(formatted) > len(written) else []


def _warn_of_misfit(sheet: Sheet, column: int, numbers: NumberReader) -> None:
    """A column that is mostly formatted numbers, but cannot be read as such, is kept as text and not filled."""
    if not (formatted := mostly_formatted(sheet.columns[column], numbers)):
        return
    usual = Counter(parts[0] for parts in map(split, formatted) if parts).most_common(1)[0][0]
    texts = as_text(sheet.columns[column])
    for text in texts.unique().to_pylist():
        parts = split(text)
        if not numbers.is_gap(text) and not (parts and Notation.of(Counter([usual, parts[0]]))):
            message = (
                f"{_called(sheet, column)} was not read as numbers, since {sheet.locate(pc.index(texts, text).as_py())}"
                f" holds {text[:40]!r} among the likes of {'1'.join(usual)!r}. To have it filled, write all its cells "
                "in one unit, and list any gap marker in input.missing."
            )
            sheet.warnings.append(Notice("mixed_units", message[0].upper() + message[1:]))
            return


def _called(sheet: Sheet, column: int) -> str:
    return f"column {repr(sheet.names[column]) if sheet.names else sheet.positions[column] + 1}"
