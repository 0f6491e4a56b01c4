"""Turn whatever was passed for a field into a table."""

import contextlib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from rankmend.errors import InputError
from rankmend.io.formats import triplets
from rankmend.io.formats.detect import read_file
from rankmend.io.formats.frames import from_frame, from_xarray, is_frame, is_xarray
from rankmend.io.formats.gridded import read_variables
from rankmend.io.formats.json_files import from_json
from rankmend.io.formats.tables import Dense, Table, check_real, from_scipy
from rankmend.io.formats.xarrays import is_gridded, variables_of
from rankmend.spec import InputSpec


@contextlib.contextmanager
def blaming(field_name: str) -> Iterator[None]:
    """Put the field's name before the message of any InputError."""
    try:
        yield
    except InputError as error:
        blamed = type(error)(f"{field_name}: {error}")
        # The remedies are options for reading the observations.
        blamed.help = error.help if field_name == "observations" else None
        raise blamed from error.__cause__


def to_table(source: Any, field_name: str, options: InputSpec, may_be_complex: bool = False) -> Table:
    with blaming(field_name):
        table = _convert(source, field_name, options)
        if not may_be_complex or (isinstance(table, Dense) and options.layout == "triplets"):
            _check_real(table)
        if isinstance(table, Dense) and options.layout == "triplets":
            return triplets.from_array(table, options)
        return table


def _check_real(table: Table) -> None:
    try:
        check_real(table.values.dtype)
    except InputError as error:
        if len(table.shape) == 3:
            frames = [(table.shape[0], table.shape[1:]), (table.shape[2], table.shape[:2])]
            remedies = {
                f"It is the k-space of {count} frames of {h} × {w}": {"col_operator": {"fourier": [h, w]}}
                for count, (h, w) in frames
            }
            error.offering("The file holds a stack of complex values.", remedies)
        raise


def is_linear_operator(source: Any) -> bool:
    """SciPy's and PyLops' share no class."""
    return callable(getattr(type(source), "matvec", None)) and hasattr(source, "shape")


def _convert(source: Any, field_name: str, options: InputSpec) -> Table:
    if isinstance(source, Table):
        return source
    if is_linear_operator(source):
        raise InputError(
            "a linear operator is code, which only the library takes, and only as `sensing`. Give a matrix here."
        )
    if isinstance(source, str | PathLike):
        return read_file(Path(source), field_name, options)
    if scipy.sparse.issparse(source):
        return from_scipy(source)
    if is_frame(source):
        return from_frame(source, field_name, options)
    if is_gridded(source):
        return read_variables(variables_of(source), field_name, options)
    if is_xarray(source):
        return from_xarray(source)
    if isinstance(source, dict) or (isinstance(source, list | tuple) and not (source and hasattr(source[0], "shape"))):
        return from_json(source, field_name, options)
    if np.ma.isMaskedArray(source):
        return Dense(np.where(np.ma.getmaskarray(source), np.nan, Dense(source.data).values))
    try:
        return Dense(np.asarray(source))
    except InputError:
        raise
    except ValueError:
        raise InputError("the rows differ in length. Use NaN for a gap.") from None
