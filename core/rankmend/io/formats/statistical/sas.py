"""The records of a SAS transport file of version 5 or 8, which is made of lines of 80 bytes."""

import functools
import re
import struct
from collections.abc import Collection
from typing import IO

import numpy as np

from rankmend.common.arrays import Array
from rankmend.errors import InputError
from rankmend.io.formats.statistical.records import Records, Slot, as_bytes, cut, spans

_LINE, _NUMBER = 80, 1
_HEADER = re.compile(rb"HEADER RECORD\*{7}(MEMB|NAMS|NAME|OBS).{4,5}HEADER RECORD!{7}")
# Where a header gives the size of a variable's description, the number of variables, and in version 8 that of rows.
_SIZE, _VARIABLES, _ROWS = slice(74, 78), slice(53, 58), slice(48, 63)


def _headers(content: bytes) -> list[int]:
    """The offsets of the headers of the data set, of its variables and of its rows."""
    starts = [found.start() for found in _HEADER.finditer(content) if not found.start() % _LINE]
    if len(starts) > 3:
        raise InputError("the transport file holds several data sets. Save the one with the table alone.")
    return starts


def transport_records(content: bytes, rows: int) -> Records:
    member, variables, observations = _headers(content)
    size, count = int(content[member:][_SIZE]), int(content[variables:][_VARIABLES])
    described = [struct.unpack_from(">3h", content, variables + _LINE + size * place) for place in range(count)]
    widths = [width for _, _, width in described]
    slots = [
        Slot(offsets, functools.partial(_encode, width)) if kind == _NUMBER else Slot(offsets, padding=b" ")
        for (kind, _, width), offsets in zip(described, spans(widths), strict=True)
    ]

    _check_whole(content, observations, rows, sum(widths))

    def write(cells: Array, changed: Collection[int], target: IO[bytes]) -> None:
        header = bytearray(content[observations : observations + _LINE])
        if header[_ROWS].strip(b"0 "):
            header[_ROWS] = b"%15d" % len(cells)
        target.writelines([content[:observations], header, cells.tobytes(), b" " * (-cells.size % _LINE)])

    return Records(cut(content, observations + _LINE, rows, sum(widths)), slots, write)


def _check_whole(content: bytes, observations: int, rows: int, width: int) -> None:
    """pyreadstat reads as many rows as there are. A whole file pads its last line, and version 8 counts its rows."""
    claimed = int(content[observations : observations + _LINE][_ROWS].strip() or 0)
    rest = content[observations + _LINE + rows * width :]
    if claimed > rows or rest.strip(b" \0\r\n\x1a") or (not rest and len(content) % _LINE):
        raise InputError("the file is cut short. Send it again.")


def _encode(width: int, numbers: Array) -> Array:
    """IBM's floating point: a sign, a power of 16 plus 64 in seven bits, and a fraction. It may be cut short."""
    sizes = np.minimum(np.abs(np.nan_to_num(numbers)), 16.0**62)
    fractions, powers = np.frexp(sizes)
    exponents = -(-powers // 4)
    digits = np.ldexp(fractions, 56 + powers - 4 * exponents).astype(np.uint64)
    stored = as_bytes(digits.astype(">u8"))
    stored[:, 0] = exponents + 64 + 128 * (numbers < 0)
    stored[sizes < 16.0**-64] = 0
    stored[np.isnan(numbers), 0] = ord(".")
    return stored[:, :width]


def special_missing(records: Records, position: int) -> dict[int, str]:
    """By row, the letter of each of .A to .Z and ._, which pyreadstat does not report. Zeros follow it."""
    cells = records.cells[:, records.slots[position].offsets]
    is_letter = np.isin(cells[:, 0], list(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ_"))
    return {row: chr(cells[row, 0]) for row in np.flatnonzero(is_letter & ~cells[:, 1:].any(axis=1)).tolist()}
