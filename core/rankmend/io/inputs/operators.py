"""Build a sensing problem from a table of observations and the operators on its two sides."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from rankmend.common import limits
from rankmend.common.notices import Notice, listing
from rankmend.data.problems import Labels, Separable
from rankmend.data.problems.maps import Explicit, Fourier, Identity, Map
from rankmend.errors import InputError, LimitError
from rankmend.io.formats.tables import Dense, Sparse, Table
from rankmend.io.inputs.completion import build_completion
from rankmend.io.inputs.complex_tables import paired, unstacked
from rankmend.io.inputs.sources import to_table
from rankmend.spec import InputSpec

OPERATORS = ("row_operator", "col_operator")
_WORDS = ("row", "column")
_OTHER_LAYOUTS = (
    InputSpec(layout="dense", label_columns=1),
    InputSpec(layout="dense", label_columns=1, header=True),
    InputSpec(layout="triplets"),
)
# A routing matrix has no more distinct entries than this.
_FEW = 5


def build_separable(tables: dict[str, Table], options: InputSpec, fourier: tuple[int, int] | None) -> Separable:
    tables = dict(tables)
    _check_complex(tables, fourier)
    if fourier:
        tables["observations"] = unstacked(tables["observations"], "observations", fourier)
        for name in tables.keys() & {"mask", "weights"}:
            tables[name] = unstacked(tables[name], name, fourier, tables["observations"].shape[0])
    observations = tables["observations"]
    is_complex = observations.values.dtype.kind == "c"
    # `input.shape` is that of X, and a table of measurements has a shape of its own.
    reading = options.model_copy(update={"shape": None})
    table = build_completion(*(paired(tables, reading) if is_complex else (tables, reading)))
    maps: list[Map] = []
    labels: list[Labels] = [observations.row_labels, None if fourier else observations.col_labels]
    for side, name in enumerate(OPERATORS):
        if name in tables:
            explicit = Explicit(_matrix(tables[name], side, observations))
            maps.append(explicit.paired() if is_complex and side else explicit)
            labels[side] = tables[name].col_labels
        else:
            maps.append(Fourier(*fourier) if fourier and side else Identity(table.shape[side]))
    problem = Separable(table, (maps[0], maps[1]), labels[0], labels[1], is_complex)
    m, n = problem.matrix_shape
    if options.shape and tuple(options.shape) != (m, n):
        raise InputError(f"spec.input.shape: the operators give a {m} × {n} matrix, not {tuple(options.shape)}.")
    if m * n > limits.SENSING_CELLS:
        raise LimitError(f"The operators give a {m} × {n} matrix, past the limit of {limits.SENSING_CELLS:,} cells.")
    if not problem.gain:
        given = " or ".join(name for name in OPERATORS if name in tables)
        raise InputError(f"{given}: every row with an observed value is zero, so they say nothing of the matrix.")
    return problem


def _check_complex(tables: dict[str, Table], fourier: tuple[int, int] | None) -> None:
    is_complex = {name for name, table in tables.items() if table.values.dtype.kind == "c"}
    if fourier and "col_operator" in tables:
        raise InputError("col_operator: it is given both as a file and in the spec. Leave one out.")
    if "observations" not in is_complex and (fourier or is_complex):
        raise InputError(
            "observations: the values are real, but the operator gives complex ones. "
            "Send them with their phase, as a complex array in npy or MAT."
        )


def _matrix(operator: Table, side: int, observations: Table) -> Any:
    """Dense or CSR, with its rows in the order of the observations' lines."""
    name, word, lines = OPERATORS[side], _WORDS[side], observations.shape[side]
    if len(operator.shape) != 2 or not all(operator.shape):
        raise InputError(f"{name}: expected a matrix, but the shape is {operator.shape}.")
    theirs = (observations.row_labels, observations.col_labels)[side]
    if operator.shape[0] != lines and not names_all(operator, theirs):
        advice = " It may be transposed." if operator.shape[1] == lines else ""
        raise InputError(
            f"{name}: it has {operator.shape[0]} rows, but the observations have {lines} {word}s. It needs a row for "
            f"each of them, and a column for each {word} of the result.{advice}"
        )
    if operator.shape[1] > limits.LINES:
        raise LimitError(f"{name}: {operator.shape[1]:,} columns are past the limit of {limits.LINES:,}.")
    values = operator.values.astype(np.complex128 if operator.values.dtype.kind == "c" else np.float64)
    if len(bad := np.flatnonzero(~(np.abs(values) < limits.OPERATOR_MAGNITUDE))):
        if isinstance(operator, Sparse):
            row, col = operator.rows[bad[0]], operator.cols[bad[0]]
        else:
            row, col = divmod(int(bad[0]), operator.shape[1])
        raise InputError(
            f"{name}: {operator.place(row, col)} is a gap, infinite or too large, at {limits.OPERATOR_MAGNITUDE:g} or "
            "more. Use 0 for none."
        )
    matrix: Any = values
    if isinstance(operator, Sparse):
        matrix = scipy.sparse.csr_array((values, (operator.rows, operator.cols)), operator.shape)
        if matrix.nnz < len(values):
            raise InputError(f"{name}: an entry has duplicate values, and they are never summed. Give each once.")
    order = _by_label(operator, side, theirs)
    return matrix if order is None else matrix[order]


def _by_label(operator: Table, side: int, theirs: Labels) -> list[int] | None:
    """The operator's row for each line of the observations, or None to match them by position."""
    name, word, own = OPERATORS[side], _WORDS[side], operator.row_labels
    if own is not None and own == theirs:
        return None
    if own is None or theirs is None or not set(own) & set(theirs):
        if own and isinstance(operator, Sparse) and operator.source:
            raise InputError(
                f"{name}: its entries are listed by name ({listing([repr(each) for each in own], 3)}), "
                f"and no {word} of the observations has such a label. The labels must match."
            )
        if own and theirs:
            message = (
                f"The labels of {name}'s rows ({listing([repr(each) for each in own], 2)}) are none of the "
                f"observations' ({listing([repr(each) for each in theirs], 2)}), so they were matched by "
                "position. Check their order."
            )
            operator.warnings.append(Notice("matched_by_position", message))
        return None
    places = {label: row for row, label in enumerate(own)}
    if lacking := [repr(label) for label in theirs if label not in places]:
        raise InputError(
            f"{name}: it has no row for the observations' {word} {listing(lacking, 5)}. Labels must match."
        )
    if len(set(theirs)) < len(theirs):
        raise InputError(f"{name}: the labels repeat, and are in another order than the observations' {word}s.")
    operator.guesses["matched_by"] = "label"
    return [places[label] for label in theirs]


def names_all(operator: Table, theirs: Labels) -> bool:
    """Whether it has one row for each of these labels."""
    own = operator.row_labels or []
    return bool(theirs) and len(set(own)) == len(own) and set(own) >= set(theirs or ())


def read_operator(source: Any, name: str, observed: Callable[[], Table]) -> Table:
    """Numbers as names leave a file's layout in doubt, and the labels of what was `observed` settle it."""
    first = to_table(source, name, InputSpec(layout="dense"), name == "col_operator")
    if not isinstance(first, Dense) or not (first.source or first.col_labels):
        return first
    if first.shape[1:] == (1,) and first.guesses.get("label_columns") == 2:
        return to_table(source, name, InputSpec(layout="triplets"))
    table = observed()
    theirs = (table.row_labels, table.col_labels)[OPERATORS.index(name)]
    if not names_all(first, theirs):
        for options in _OTHER_LAYOUTS if theirs else ():
            with contextlib.suppress(InputError):
                if names_all(other := to_table(source, name, options), theirs):
                    return other
        ids, rest = first.values[:, 0], first.values[:, 1:]
        if not first.row_labels and len(np.unique(ids)) == len(ids) > _FEW and 0 < len(np.unique(rest)) <= _FEW:
            raise InputError(
                f"{name}: its first column ({listing([f'{each:g}' for each in ids[:3]])}, ...) looks like ids, but "
                "they are not the observations' labels. Make them match, or remove the column."
            )
    return first
