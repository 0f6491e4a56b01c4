"""Read MATLAB files of version 5 to 7."""

import math
from pathlib import Path
from typing import Any

import scipy.sparse

from rankmend.io.formats.matlab_variables import MatFile
from rankmend.io.formats.tables import Dense, Table, check_cells, check_cube, check_unpacked, choose_part, from_scipy
from rankmend.spec import InputSpec


def choose_variable(shapes: dict[str, tuple[int, ...]], field_name: str, options: InputSpec) -> str:
    """Scalars, which are saved beside most matrices, are passed over."""
    names = [name for name, shape in shapes.items() if math.prod(shape) > 1 or name == options.variable]
    return choose_part(names or list(shapes), field_name, options.variable)


def table_of(matrix: Any, name: str) -> Table:
    if scipy.sparse.issparse(matrix) and matrix.format == "csc":
        matrix.check_format(full_check=True)
    table = from_scipy(matrix) if scipy.sparse.issparse(matrix) else Dense(matrix)
    table.guesses["variable"] = name
    return table


def read_matlab(path: Path, field_name: str, options: InputSpec) -> Table:
    with path.open("rb") as file:
        stored = MatFile(file)
        variables = stored.variables()
        variable = variables[
            choose_variable({name: each.shape for name, each in variables.items()}, field_name, options)
        ]
        # A sparse matrix stores a start for each column.
        cells = variable.shape[1] if variable.sparse else math.prod(variable.shape)
        check_cells((cells,))
        check_cube(variable.shape, field_name, options)
        check_unpacked(cells, path.stat().st_size)
        return table_of(stored.load(variable), variable.name)
