"""Arrays that stay in files, and are read a range at a time."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np

from rankmend.common.arrays import Array
from rankmend.errors import InputError

# Single entries are picked from ranges of at most this many.
_STEP = 1 << 19


class Files(Protocol):
    """A storage, which every process of a fit can reach. It must survive pickling."""

    def read_into(self, path: str, offset: int, target: Array) -> int:
        """Fill an array of bytes, and say how many the file had for it."""

    def writing(self, path: str) -> contextlib.AbstractContextManager[IO[bytes]]: ...


@dataclass(frozen=True)
class Folder:
    """`Files` on this machine."""

    root: Path

    def read_into(self, path: str, offset: int, target: Array) -> int:
        with (self.root / path).open("rb") as file:
            file.seek(offset)
            return file.readinto(target.data)

    def writing(self, path: str) -> IO[bytes]:
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        return (self.root / path).open("wb")


@dataclass(frozen=True)
class FileArray:
    """A slice of its first axis is an array in memory. Nothing is mapped, so nothing else counts as memory."""

    files: Files
    path: str
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    @classmethod
    def whole(cls, path: Path, dtype: Any) -> "FileArray":
        dtype = np.dtype(dtype)
        return cls(Folder(path.parent), path.name, 0, dtype, (path.stat().st_size // dtype.itemsize,))

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __getitem__(self, span: slice | Array) -> Array:
        if not isinstance(span, slice):
            return self._take(span)
        first, last, _ = span.indices(len(self))
        part = np.empty((max(last - first, 0), *self.shape[1:]), self.dtype)
        if part.size:
            content = part.reshape(-1).view(np.uint8)
            if self.files.read_into(self.path, self.offset + first * part[:1].nbytes, content) != len(content):
                raise InputError("The saved file is cut short.")
        return part

    def _take(self, positions: Array) -> Array:
        """The positions are in order."""
        parts = np.split(positions, np.flatnonzero(np.diff(positions // _STEP)) + 1) if len(positions) else []
        return np.concatenate([self[:0], *(self[part[0] : part[-1] + 1][part - part[0]] for part in parts)])


@dataclass
class Spill:
    """An array of one axis that is written to a file bit by bit."""

    path: Path
    length: int = 0
    dtype: np.dtype[Any] | None = None

    def add(self, part: Array) -> None:
        self.put(self.length, part)

    def put(self, position: int, part: Array) -> None:
        self.put_each([position], [part])

    def put_each(self, positions: Iterable[int], parts: Iterable[Array]) -> None:
        self.path.touch()
        with self.path.open("r+b") as file:
            for position, part in zip(positions, parts, strict=True):
                file.seek(int(position) * part.itemsize)
                file.write(np.ascontiguousarray(part).view(np.uint8).data)
                self.length, self.dtype = max(self.length, int(position) + len(part)), part.dtype

    def array(self) -> FileArray:
        return FileArray.whole(self.path, self.dtype)
