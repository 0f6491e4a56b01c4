"""Naming rows and columns by label or by position."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.errors import InputError, LimitError

_DIGITS = re.compile(r"([0-9]+)")
_WHOLE = re.compile(r"-?[0-9]{1,18}")


def as_label(value: Any) -> str:
    """Labels are text, and 7, 7.0 and "7" are one label."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def natural_order(labels: Sequence[str]) -> list[int]:
    """The positions that sort labels as people do: "2" before "10"."""
    if all(map(_WHOLE.fullmatch, labels)):
        return sorted(range(len(labels)), key=lambda index: (int(labels[index]), labels[index]))

    def key(index: int) -> tuple[list[Any], str]:
        parts = _DIGITS.split(labels[index].casefold())
        digits = [(len(part.lstrip("0")), part.lstrip("0")) if odd % 2 else (0, part) for odd, part in enumerate(parts)]
        return digits, labels[index]

    return sorted(range(len(labels)), key=key)


@dataclass(frozen=True)
class Axis:
    """The rows or the columns of a result."""

    word: str
    length: int
    labels: list[str] | None

    @cached_property
    def _positions(self) -> dict[str, int]:
        """-1 for a label that several lines share."""
        positions: dict[str, int] = {}
        for position, label in enumerate(self.labels or []):
            positions[label] = -1 if label in positions else position
        return positions

    def name(self, position: int) -> str | int:
        return self.labels[position] if self.labels else position

    def locate(self, names: Sequence[Any] | Array) -> Array:
        """Each name's position, or `length` for an unknown label."""
        if self.labels is not None:
            found = np.array([self._positions.get(as_label(name), self.length) for name in names], np.intp)
            if (found < 0).any():
                label = as_label(list(names)[int(np.argmin(found))])
                raise InputError(
                    f"Several {self.word}s have the label {label!r}. Read them from the matrix by position."
                )
            return found
        found = np.asarray(names)
        if found.dtype.kind not in "iu" or found.ndim != 1:
            texts = [as_label(name) for name in names]
            if bad := [text for text in texts if not _WHOLE.fullmatch(text)]:
                raise InputError(f"The input had no {self.word} labels, so use 0-based positions, not {bad[0][:60]!r}.")
            found = np.array(texts, np.int64)
        if len(outside := found[(found < 0) | (found >= self.length)]):
            raise InputError(f"There is no {self.word} {outside[0]}: positions run from 0 to {self.length - 1}.")
        return found.astype(np.intp)

    def align(self, observations: Any) -> Array:
        """New rows as an array of shape (count, length), with NaN for gaps."""
        if hasattr(observations, "columns"):
            frame = observations
            observations = frame.to_dict("records") if self.labels else frame.to_numpy(float, na_value=np.nan)
        if np.ma.isMaskedArray(observations):
            observations = np.ma.filled(observations.astype(float), np.nan)
        rows = np.full((len(observations), self.length), np.nan)
        for index, row in enumerate(observations):
            where: Any = slice(None)
            if isinstance(row, Mapping):
                where = self.locate(list(row))
                if (where == self.length).any():
                    unknown = list(row)[int(np.argmax(where))]
                    raise InputError(f"observations: row {index} names the unknown {self.word} {unknown!r}.")
                row = list(row.values())
            elif np.ndim(row) != 1 or len(row) != self.length:
                raise InputError(f"observations: row {index} must list {self.length} values, with null for gaps.")
            try:
                rows[index, where] = np.array(row, float)
            except (TypeError, ValueError, OverflowError) as error:
                raise InputError(f"observations: row {index} holds something that is not a number: {error}") from None
        if (np.abs(rows) > limits.MAGNITUDE).any():
            fault = InputError if np.isinf(rows).any() else LimitError
            raise fault("observations: a value is infinite or too large. Use null for a gap.")
        return rows
