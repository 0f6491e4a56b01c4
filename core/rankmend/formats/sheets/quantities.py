"""Turn a sheet's columns of formatted numbers into plain ones, so that later steps need know no notation."""

from collections import Counter
from collections.abc import Container
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.formats.sheets.notation import (
    CURRENCY,
    PARTS,
    Affixes,
    Marks,
    Notation,
    is_formatted,
    is_quantity,
    marks_of,
    split,
)
from rankmend.formats.sheets.numbers import NumberReader, is_number
from rankmend.notices import Notice
from rankmend.tables.roles import as_text, is_id_name
from rankmend.tables.sheet import Sheet, filled_sample

_SAMPLE = 30
# In UTF-8, the first bytes of the marks that may stray among plain numbers: currencies, brackets and thousands.
_STRAY_BYTES = (b"$", b"(", b"k", b"K", b"\xc2", b"\xe2")
# Spreadsheets' accounting format shows zero as a dash.
_ACCOUNTING_ZERO = rf"^({CURRENCY}) *-$|^- *({CURRENCY})$"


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
    written = filled_sample(cells, numbers.is_gap, _SAMPLE)
    if all(map(is_number, written)) and not is_formatted(parts[0] for parts in map(split, written[:5]) if parts):
        buffers = (bytes(chunk.buffers()[2] or b"") for chunk in cells.chunks)
        return any(mark in content for content in buffers for mark in _STRAY_BYTES)
    return 2 * sum(marks_of(cell) is not None for cell in written) > len(written)


def _without_notation(cells: Any, numbers: NumberReader) -> tuple[Notation | None, Any]:
    """A chunked Arrow array's notation, and its cells as plain numbers. None and the same cells if it has none."""
    texts = as_text(cells).combine_chunks()
    gaps = pc.is_in(pc.utf8_lower(texts), pa.array(sorted(numbers.gaps)))
    texts = pc.replace_substring_regex(pc.if_else(gaps, None, texts), _ACCOUNTING_ZERO, r"\10\2")
    parts = pc.extract_regex(texts, PARTS)
    before, digits, after = parts.flatten()
    encoded = pc.binary_join_element_wise(before, after, "0").dictionary_encode()
    affixes: list[Affixes] = [each.partition("0")[::2] for each in encoded.dictionary.to_pylist()]
    counts = np.bincount(encoded.indices.drop_null().to_numpy(), minlength=len(affixes))
    notation = Notation.of(Counter(dict(zip(affixes, counts.tolist(), strict=True))))
    if notation is None or parts.null_count > texts.null_count or not is_formatted(affixes):
        return None, cells
    marks, powers = zip(*(notation.forms[each] for each in affixes), strict=True)
    if not _is_convincing(notation, list(marks), counts, digits):
        return None, cells
    signs = pa.array([each.limit + "-" * each.negative for each in marks]).take(encoded.indices)
    exponents = pa.array([f"e{power}" if power else "" for power in powers]).take(encoded.indices)
    return notation, pa.chunked_array([pc.binary_join_element_wise(signs, digits, exponents, "").fill_null("")])


def _is_convincing(notation: Notation, marks: list[Marks], counts: Any, digits: Any) -> bool:
    """12% among plain numbers could be 0.12, and 1O is a slip of the hand. But $1,250 is a number anywhere."""
    if notation.is_money:
        return True
    if not any(each.unit for each in marks):
        # Beside minus signs, or on every cell, brackets mean something else.
        return len({each.bracketed for each in marks if each.negative}) == 1 and not all(e.negative for e in marks)
    bare = sum(count for each, count in zip(marks, counts, strict=True) if not each.unit)
    zeros = pc.sum(pc.equal(digits, "0")).as_py()
    if 2 * (bare - zeros) >= counts.sum() - zeros > 0:
        return not notation.unit and any(each.unit in ("k", "K") for each in marks)
    return all(each.is_familiar or each.spaced for each in marks) or _has_fractions(digits)


def _has_fractions(cells: Any) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, "[.,]")).as_py())


def _names_rows(sheet: Sheet, column: int, notation: Notation, plain: Any) -> bool:
    """Depths or doses such as "10 cm" that have no gap are labels if they come first, or help to tell rows apart."""
    if notation.is_money or notation.unit == "%" or column == len(sheet.columns) - 1:
        return False
    if not pc.all(pc.match_substring_regex(plain, "^[0-9]")).as_py() or is_number(sheet.sample(column, 0, 1)[0]):
        return False
    return not column or 2 * max(len(sheet.columns[0].unique()), len(plain.unique())) <= len(plain)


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
