"""A file's variables as pyreadstat reads them, with their missing codes set apart."""

import codecs
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.labels import as_label
from rankmend.errors import InputError
from rankmend.io.formats.statistical.clocks import Clock, clock_of
from rankmend.io.formats.statistical.kinds import KINDS
from rankmend.io.formats.statistical.sas import special_missing, transport_records
from rankmend.io.formats.statistical.stata import stata_encoding
from rankmend.io.formats.tables import check_cells, check_unpacked


@dataclass(frozen=True)
class Variable:
    name: str
    # Shape (rows,): floats with NaN for any missing value; or, with the dtype object, text with "" for one.
    cells: Array
    clock: Clock | None = None
    # By row, the code that says why a value is missing, such as "-99" or ".a".
    codes: dict[int, str] = field(default_factory=dict)
    # The value labels, by the value or the code as text.
    labels: dict[str, str] = field(default_factory=dict)
    # SPSS's user-missing values, each as its least and its greatest.
    missing: list[tuple[float, float]] = field(default_factory=list)

    @property
    def is_labelled(self) -> bool:
        """Whether it holds several numbers, and each has a value label."""
        if not self.labels or self.cells.dtype == object:
            return False
        known = np.unique(self.cells[~np.isnan(self.cells)])
        return len(known) > 1 and all(as_label(value) in self.labels for value in known)


@dataclass(frozen=True)
class Dataset:
    variables: list[Variable]
    encoding: str
    # pyreadstat's.
    metadata: Any

    def __len__(self) -> int:
        return len(self.variables[0].cells)


def is_missing(numbers: Array, ranges: list[tuple[float, float]]) -> Array:
    return np.any([np.zeros(len(numbers), bool), *((low <= numbers) & (numbers <= high) for low, high in ranges)], 0)


def readstat(format_name: str) -> Any:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"this is {KINDS[format_name].title}, which needs pyreadstat. Install it with "
            "pip install 'rankmend[stats]', or save the table as CSV."
        ) from None
    return pyreadstat


def load(path: Path, format_name: str, encoding: str | None) -> Dataset:
    """With no `encoding`, the one that the file declares, or else UTF-8."""
    encoding = encoding or (stata_encoding(path) if format_name == "stata" else None)
    read = getattr(readstat(format_name), KINDS[format_name].reader)
    options: dict[str, Any] = {"output_format": "dict", "encoding": encoding and _codec(encoding).replace("_", "-")}
    claimed = read(str(path), metadataonly=True, **options)[1]
    rows = max(claimed.number_rows or 0, 0)
    check_cells((rows, claimed.number_columns))
    check_unpacked(8 * rows * claimed.number_columns, path.stat().st_size)
    is_transport = format_name == "sas-transport"
    options |= {} if is_transport else {"user_missing": True}
    columns, metadata = read(str(path), disable_datetime_conversion=True, **options)
    if not columns or not len(next(iter(columns.values()))):
        raise InputError("the file has no rows.")
    variables = [_variable(name, cells, format_name, metadata) for name, cells in columns.items()]
    if is_transport:
        records = transport_records(path.read_bytes(), len(variables[0].cells))
        for position in (place for place, slot in enumerate(records.slots) if slot.encode):
            variables[position].codes.update(
                {row: f".{tag}" for row, tag in special_missing(records, position).items()}
            )
    return Dataset(variables, _codec(encoding or metadata.file_encoding or "utf-8"), metadata)


def _codec(encoding: str) -> str:
    """A name that both Python and iconv know."""
    try:
        return codecs.lookup(encoding.lower().replace("windows-", "cp").replace("big-5", "big5")).name
    except LookupError:
        raise InputError(f"the encoding {encoding!r} is unknown. Set input.encoding to one such as cp1250.") from None


def _variable(name: str, cells: Any, format_name: str, metadata: Any) -> Variable:
    stored = metadata.readstat_variable_types[name]
    labels = metadata.variable_value_labels.get(name, {})
    if stored == "string":
        texts = np.array([cell or "" for cell in cells], object)
        listed = {each["lo"] for each in metadata.missing_ranges.get(name, [])} - {""}
        codes = {row: text for row, text in enumerate(texts) if text in listed}
        texts[list(codes)] = ""
        return Variable(name, texts, codes=codes, labels=labels)
    # A tagged missing value comes as its letter.
    codes = {row: _spelled(cell) for row, cell in enumerate(cells) if isinstance(cell, str)}
    numbers = np.array([None if isinstance(cell, str) else cell for cell in cells], "f4" if stored == "float" else "f8")
    missing = [(each["lo"], each["hi"]) for each in metadata.missing_ranges.get(name, [])]
    declared = is_missing(numbers, missing)
    codes |= {row: _spelled(numbers[row]) for row in np.flatnonzero(declared).tolist()}
    numbers[declared] = np.nan
    labels = {_spelled(value): label for value, label in labels.items()}
    return Variable(
        name, numbers, clock_of(format_name, metadata.original_variable_types[name]), codes, labels, missing
    )


def _spelled(value: Any) -> str:
    return f".{value}" if isinstance(value, str) else as_label(value)
