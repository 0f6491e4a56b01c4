"""The columns of a wide table, as rules see them: by name, and with categories as numbers."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.data.description import Column
from rankmend.data.problems import Completion
from rankmend.data.types import decimals_in
from rankmend.data.wishes import columns_of

# A column with at most this many distinct values holds codes or small counts, which are not rounded.
FEW_VALUES = 12
# Past this many decimals, values are often cut to six significant digits instead.
_FIXED_DECIMALS, _SIX_DIGITS = 4, 5e-6


@dataclass(frozen=True)
class Variable:
    # Its column in the matrix, or -1 - k for the k-th text column that is fitted. None for one that is never filled.
    col: int | None
    # Shape (rows,), NaN for gaps. For text, each cell's place among the `words`.
    values: Array
    words: tuple[str, ...] = ()

    @cached_property
    def measured(self) -> Array:
        return np.asarray(self.values[~np.isnan(self.values)])

    @cached_property
    def distinct(self) -> Array:
        return np.unique(self.measured)

    @cached_property
    def step(self) -> float:
        """The unit of the last decimal, or 0 if the values are not rounded."""
        return 0.0 if (decimals := decimals_in(self.measured)) is None else 10.0**-decimals

    @cached_property
    def scale(self) -> float:
        return float(thin(self.measured).std()) if len(self.distinct) > 1 else 1.0

    def rounding_error(self, values: Array) -> Array:
        """The most by which each of these values may have been rounded."""
        if len(self.distinct) <= FEW_VALUES:
            return 1e-12 * np.abs(values)
        return self.step / 2 + (1e-12 if self.step >= 10.0**-_FIXED_DECIMALS else _SIX_DIGITS) * np.abs(values)


Variables = Mapping[str, Variable]
# A value for each row, by the variable's name.
Table = Mapping[str, Array]


def values_of(variables: Variables) -> dict[str, Array]:
    return {name: variable.values for name, variable in variables.items()}


def named_columns(problem: Completion) -> dict[str, Column]:
    """In the file's order. A column with no heading, or with another's, goes by its 0-based position."""
    columns = columns_of(problem.description, problem.shape[1])
    names = [" ".join((column.heading or column.name or "").split()) for column in columns]
    counts = Counter(names)
    return {
        name if name and counts[name] == 1 else f"#{column.position}": column
        for name, column in zip(names, columns, strict=True)
    }


def read_variable(problem: Completion, column: Column) -> Variable | None:
    """None for a column whose cells are not kept, such as remarks."""
    description = problem.description
    if column.index is not None:
        values, lines = np.full(problem.shape[0], np.nan), problem.by_col
        cells = slice(*lines.starts[column.index : column.index + 2])
        values[lines.crossings[cells]] = lines.values[cells]
        return Variable(column.index if column.role == "value" else None, values)
    if column.words and description.words is not None:
        text = description.text_columns.index(column)
        return Variable(-1 - text, _with_gaps(description.words[:, text]), column.words)
    key = description.keys.get(column.position)
    return Variable(None, _with_gaps(key.codes), key.words) if key else None


def _with_gaps(codes: Array) -> Array:
    return np.where(codes < 0, np.nan, codes)
