"""A file's rows as records of one width, in which each variable has its own bytes."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import IO

import numpy as np

from rankmend.common.arrays import Array


@dataclass(frozen=True)
class Slot:
    """Where a variable lies in each record."""

    offsets: Array
    # For numbers: from shape (count,), with NaN for a missing one, to bytes of shape (count, len(offsets)).
    encode: Callable[[Array], Array] | None = None
    # For text: what fills the rest of the slot. None if the slot only points to text that is stored elsewhere.
    padding: bytes | None = None


@dataclass(frozen=True)
class Records:
    # Bytes of shape (rows, width).
    cells: Array
    slots: list[Slot]
    # Writes the whole file with other cells, given the variables that changed.
    write: Callable[[Array, Collection[int], IO[bytes]], None]


def as_bytes(numbers: Array) -> Array:
    return np.ascontiguousarray(numbers)[:, None].view(np.uint8)


def spans(widths: list[int]) -> list[Array]:
    """The offsets of variables that follow each other."""
    return np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])


def cut(content: bytes, start: int, rows: int, width: int) -> Array:
    return np.frombuffer(content, np.uint8, rows * width, start).reshape(rows, width)
