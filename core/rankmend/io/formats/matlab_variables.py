"""Find the numeric variables in a MAT file of version 5 to 7, after MathWorks' "MAT-File Format".

SciPy's own listing fails on objects such as datetimes, and does not say where a variable's bytes are.
"""

import io
import struct
import zlib
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import scipy.io

from rankmend.errors import InputError

MATRIX, COMPRESSED = 14, 15
SUBSYSTEM = slice(116, 124)
_SPARSE, _LOGICAL = 5, 0x200
_CLASSES = dict(enumerate(["f8", "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], _SPARSE))
# Enough for the flags, the shape and the name.
_HEAD_BYTES = 4096


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    # That of its class. The file may store the values in a smaller one.
    dtype: np.dtype[Any]
    sparse: bool
    compressed: bool
    # In the file, with its tag.
    start: int
    size: int


class MatFile:
    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.header = file, file.read(128)
        self.order: Any = "<" if self.header.endswith(b"IM") else ">"

    def variables(self) -> dict[str, Variable]:
        found, start, end = {}, len(self.header), self.file.seek(0, 2)
        while start + 8 <= end:
            self.file.seek(start)
            kind, size = struct.unpack(f"{self.order}II", self.file.read(8))
            if kind not in (MATRIX, COMPRESSED) or start + 8 + size > end + 7:
                raise InputError("this MAT file is damaged or cut short. Save it again.")
            head = self.file.read(min(size, _HEAD_BYTES))
            head = zlib.decompressobj().decompress(head, _HEAD_BYTES)[8:] if kind == COMPRESSED else head
            flags = struct.unpack_from(f"{self.order}I", head, 8)[0] if head else 0
            if (code := flags & 0xFF) in _CLASSES:
                (_, lengths, name), _ = self._parts(head, 3)
                shape = struct.unpack(f"{self.order}{len(lengths) // 4}i", lengths)
                dtype, text = np.dtype(bool if flags & _LOGICAL else _CLASSES[code]), name.decode("latin-1")
                # The nameless one holds the data of the file's objects.
                if text:
                    found[text] = Variable(text, shape, dtype, code == _SPARSE, kind == COMPRESSED, start, 8 + size)
            start += 8 + size
        return found

    def load(self, variable: Variable) -> Any:
        """A NumPy array, or a SciPy sparse one."""
        self.file.seek(variable.start)
        alone = io.BytesIO(self.header + self.file.read(variable.size))
        return scipy.io.loadmat(alone, variable_names=[variable.name], spmatrix=False)[variable.name]

    def before_values(self, variable: Variable) -> bytes:
        """The bytes of its flags, shape and name, and of a sparse one's indices."""
        self.file.seek(variable.start + 8)
        body = self.file.read(variable.size - 8)
        body = zlib.decompressobj().decompress(body)[8:] if variable.compressed else body
        return body[: self._parts(body, 5 if variable.sparse else 3)[1]]

    def _parts(self, body: bytes, count: int) -> tuple[list[bytes], int]:
        """The contents of the first `count` elements, and where they end."""
        parts, position = [], 0
        for _ in range(count):
            kind, size = struct.unpack_from(f"{self.order}II", body, position)
            # Up to four bytes fit into the tag itself.
            start, size = (position + 4, kind >> 16) if kind >> 16 else (position + 8, size)
            parts.append(body[start : start + size])
            position = start + size + -(start + size) % 8
        return parts, position
