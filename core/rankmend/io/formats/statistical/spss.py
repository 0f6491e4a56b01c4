"""The records of a sav or zsav file, as "System File Format" in GNU PSPP's developers' guide lays it out."""

import functools
import io
import math
import re
import struct
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from rankmend.common.arrays import Array
from rankmend.io.formats.statistical.records import Records, Slot, as_bytes, cut
from rankmend.io.formats.statistical.spss_compression import Bytecode, deflate, inflate

_LAYOUT, _COMPRESSION, _COUNT, _BIAS, _DICTIONARY = 64, 72, 80, 84, 176
_VARIABLE, _VALUE_LABELS, _LABELLED, _DOCUMENT, _EXTENSION, _END = 2, 3, 4, 6, 7, 999
_FLOATS, _LONG_TEXTS, _LONG_COUNT = 4, 14, 16
_BYTECODE, _ZLIB = 1, 2
# Text of more than 255 bytes is stored as one variable for each 252.
_SEGMENT = 252


@dataclass
class _Dictionary:
    # Each variable's short name, its width (0 for a number), and its first word of 8 bytes.
    variables: list[tuple[bytes, int, int]] = field(default_factory=list)
    words: int = 0
    # By subtype: where an extension's data is in the file.
    extensions: dict[int, slice] = field(default_factory=dict)
    end: int = 0


def spss_records(content: bytes, rows: int) -> Records:
    order = "<" if content[_LAYOUT] else ">"
    dictionary = _read_dictionary(content, order)
    (compression,) = struct.unpack_from(order + "i", content, _COMPRESSION)
    (bias,) = struct.unpack_from(order + "d", content, _BIAS)
    floats = dictionary.extensions.get(_FLOATS)
    missing = struct.unpack_from(order + "d", content, floats.start)[0] if floats else np.finfo(float).min
    is_number = np.zeros(dictionary.words, bool)
    is_number[[word for _, width, word in dictionary.variables if not width]] = True
    bytecode = Bytecode(order, bias, missing, is_number)
    data = inflate(content, dictionary.end, order) if compression == _ZLIB else content[dictionary.end :]

    def write(cells: Array, changed: Collection[int], target: IO[bytes]) -> None:
        head = bytearray(content[: dictionary.end])
        struct.pack_into(order + "i", head, _COUNT, len(cells))
        if count := dictionary.extensions.get(_LONG_COUNT):
            struct.pack_into(order + "q", head, count.start + 8, len(cells))
        stored = bytecode.compress(cells) if compression else cells.tobytes()
        target.writelines([head, deflate(stored, len(head), order, bias) if compression == _ZLIB else stored])

    cells = cut(bytecode.expand(data) if compression else data, 0, rows, 8 * dictionary.words)
    return Records(cells, _slots(content, dictionary, functools.partial(_encode, order, missing)), write)


def _encode(order: str, missing: float, numbers: Array) -> Array:
    return as_bytes(np.where(np.isnan(numbers), missing, numbers).astype(order + "f8"))


def _slots(content: bytes, dictionary: _Dictionary, encode: functools.partial[Array]) -> list[Slot]:
    listed = content[dictionary.extensions.get(_LONG_TEXTS, slice(0))]
    lengths = {name: int(length) for name, length in re.findall(rb"([^\0\t=]+)=([0-9]+)", listed)}
    slots, place = [], 0
    while place < len(dictionary.variables):
        name, width, _ = dictionary.variables[place]
        segments = dictionary.variables[place : place + math.ceil(lengths.get(name, 1) / _SEGMENT)]
        offsets = np.concatenate([8 * word + np.arange(size or 8) for _, size, word in segments])
        slots.append(Slot(offsets[: lengths.get(name)], padding=b" ") if width else Slot(offsets, encode))
        place += len(segments)
    return slots


def _read_dictionary(content: bytes, order: str) -> _Dictionary:
    stream, dictionary = io.BytesIO(content), _Dictionary()
    stream.seek(_DICTIONARY)

    def integer() -> int:
        return struct.unpack(order + "i", stream.read(4))[0]

    while (kind := integer()) != _END:
        if kind == _VARIABLE:
            width, has_label, missing_count, _, _, name = struct.unpack(order + "5i8s", stream.read(28))
            stream.read((4 * math.ceil(integer() / 4) if has_label else 0) + 8 * abs(missing_count))
            # A width of -1 continues the text before it.
            dictionary.variables += [(name.rstrip(), width, dictionary.words)] if width >= 0 else []
            dictionary.words += 1
        elif kind == _VALUE_LABELS:
            for _ in range(integer()):
                stream.read(stream.read(9)[8] | 7)
        elif kind == _EXTENSION:
            subtype, size, start = integer(), integer() * integer(), stream.tell()
            dictionary.extensions[subtype] = slice(start, start + len(stream.read(size)))
        else:
            stream.read({_LABELLED: 4, _DOCUMENT: 80}[kind] * integer())
    dictionary.end = stream.tell() + 4
    return dictionary
