"""The records of a dta file, in the formats 113 to 115 and 117 to 119 of Stata's `help dta`."""

import functools
import re
import struct
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from rankmend.common.arrays import Array
from rankmend.io.formats.statistical.records import Records, Slot, as_bytes, cut, spans

# Double, float, long, int and byte, by their codes since format 117 and before it. Lower codes are widths of text.
_NUMBERS = dict(zip(range(65526, 65531), ("f8", "f4", "i4", "i2", "i1"), strict=True))
_OLD_NUMBERS = dict(zip(range(255, 250, -1), _NUMBERS.values(), strict=True))
_LONG_TEXT = 32768
# Places in the map of a file's sections.
_TYPES, _SORT_ORDER, _DATA, _SECTIONS = 2, 4, 9, 14


@dataclass(frozen=True)
class _Header:
    order: str
    # A dtype for a number, and the code for text.
    types: list[str | int]
    # The struct format of a number, and its offset: the count of rows, and the first variable of the sort order.
    count: tuple[str, int]
    sorting: tuple[str, int]
    data: int
    # The offset of the map, which the older formats lack.
    sections: int | None = None


def stata_encoding(path: Path) -> str | None:
    """Before format 118 a file names no encoding, and is most likely in that of Western Windows."""
    with path.open("rb") as file:
        return None if re.search(rb"<release>1(1[89]|[2-9])", file.read(64)) else "cp1252"


def stata_records(content: bytes, rows: int) -> Records:
    header = _tagged_header(content) if content.startswith(b"<") else _old_header(content)
    widths = [int(kind[1]) if isinstance(kind, str) else 8 if kind == _LONG_TEXT else kind for kind in header.types]
    slots = [
        Slot(offsets, functools.partial(_encode, np.dtype(header.order + kind)))
        if isinstance(kind, str)
        else Slot(offsets, padding=None if kind == _LONG_TEXT else b"\0")
        for kind, offsets in zip(header.types, spans(widths), strict=True)
    ]
    old = cut(content, header.data, rows, sum(widths))

    def write(cells: Array, changed: Collection[int], target: IO[bytes]) -> None:
        head = bytearray(content[: header.data])
        struct.pack_into(header.order + header.count[0], head, header.count[1], len(cells))
        # Stata trusts the sort order that a file declares, so it ends before the first variable that changed.
        keys = np.frombuffer(head, header.order + header.sorting[0], len(slots), header.sorting[1])
        keys[np.logical_or.accumulate(np.isin(keys.astype(int) - 1, list(changed)))] = 0
        if header.sections is not None:
            later = np.frombuffer(head, header.order + "i8", _SECTIONS, header.sections)[_DATA + 1 :]
            later[later > 0] += cells.size - old.size
        target.writelines([head, cells.tobytes(), content[header.data + old.size :]])

    return Records(old, slots, write)


def _encode(dtype: np.dtype, numbers: Array) -> Array:
    """The top of each type's range is kept for the 27 missing values, of which the plain one is the least."""
    if dtype.kind == "f":
        missing = 2.0 ** (np.finfo(dtype).maxexp - 1)
        high = missing * (1 - float(np.finfo(dtype).epsneg))
        valid = np.clip(numbers, -high, high)
    else:
        missing = np.iinfo(dtype).max - 26
        valid = np.clip(np.rint(numbers), -np.iinfo(dtype).max, missing - 1)
    return as_bytes(np.where(np.isnan(numbers), missing, valid).astype(dtype))


def _tagged_header(content: bytes) -> _Header:
    def after(tag: bytes, start: int = 0) -> int:
        return content.index(tag, start) + len(tag)

    release = int(content[after(b"<release>") :][:3])
    order = "<" if content.startswith(b"LSF", after(b"<byteorder>")) else ">"
    index = "I" if release == 119 else "H"
    (width,) = struct.unpack_from(order + index, content, after(b"<K>"))
    sections = after(b"</timestamp></header><map>")
    starts = struct.unpack_from(f"{order}{_SECTIONS}q", content, sections)
    codes = struct.unpack_from(f"{order}{width}H", content, after(b"<variable_types>", starts[_TYPES]))
    count = "I" if release == 117 else "Q", after(b"</K><N>")
    sorting = index, after(b"<sortlist>", starts[_SORT_ORDER])
    types = [_NUMBERS.get(code, code) for code in codes]
    return _Header(order, types, count, sorting, after(b"<data>", starts[_DATA]), sections)


def _old_header(content: bytes) -> _Header:
    order, name, label, start = "<" if content[1] == 2 else ">", 33, 81, 109
    (width,) = struct.unpack_from(order + "H", content, 4)
    sorting = start + width * (1 + name)
    # Each variable's format, the name of its value labels, and its label. Then come notes, up to one of length 0.
    position, length = sorting + 2 * (width + 1) + width * ((12 if content[0] == 113 else 49) + name + label), 1
    while length:
        _, length = struct.unpack_from(order + "BI", content, position)
        position += 5 + length
    types = [_OLD_NUMBERS.get(code, code) for code in content[start : start + width]]
    return _Header(order, types, ("I", 6), ("H", sorting), position)
