"""Build a sensing problem from measurements and their sensing matrices, or a linear operator."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.data.problems import Implicit, Sensing
from rankmend.data.problems.maps import as_pairs
from rankmend.errors import InputError, LimitError
from rankmend.io.formats.tables import Sparse, Table
from rankmend.io.inputs import values as rules
from rankmend.spec import InputSpec

# An adjoint may be off by this share, which allows for sums in float32.
_ADJOINT_TOLERANCE = 1e-2


def build_sensing(tables: dict[str, Table], options: InputSpec) -> Sensing:
    values, used, roots = _measurements(tables, options)
    shape, operator = _operator(tables["sensing"], len(values), options)
    problem = Sensing(shape, operator, used, values[used].astype(np.float64), roots)
    _check_entries(problem)
    return problem


def build_implicit(tables: dict[str, Table], operator: Any, options: InputSpec) -> Implicit:
    """The matrix is complex if the measurements or the operator are."""
    observations, (count, cells) = tables["observations"], operator.shape
    for name, table in tables.items():
        # PyLops gives its answer the shape of its `dimsd`.
        if not isinstance(table, Sparse) and table.shape == getattr(operator, "dimsd", None):
            tables[name] = replace(table, values=table.values.reshape(-1))
    values, used, roots = _measurements(tables, options)
    dims = tuple(getattr(operator, "dims", ()))
    if not options.shape and len(dims) != 2:
        raise InputError("sensing: a linear operator needs input.shape, the [m, n] of the matrix.")
    m, n = (int(each) for each in options.shape or dims)
    if (count, cells) != (len(values), m * n):
        raise InputError(
            f"sensing: the operator's shape is ({count}, {cells}), but {len(values)} observations of a {m} × {n} "
            f"matrix need ({len(values)}, {m * n})."
        )
    if cells > limits.SENSING_CELLS:
        raise LimitError(f"sensing: a {m} × {n} matrix is past the limit of {limits.SENSING_CELLS:,} cells.")
    if "c" in (observations.values.dtype.kind, np.dtype(operator.dtype).kind):
        pairs, parts = as_pairs(values[used].astype(np.complex128)), (2 * used[:, None] + np.arange(2)).ravel()
        problem = Implicit((m, 2 * n), operator, parts, pairs, None if roots is None else np.repeat(roots, 2), True)
    else:
        problem = Implicit((m, n), operator, used, values[used].astype(np.float64), roots)
    _check_adjoint(problem)
    return problem


def _check_adjoint(problem: Implicit) -> None:
    """A wrong adjoint would give a wrong matrix, with no other sign."""
    generator = np.random.default_rng(0)
    matrix = generator.standard_normal(problem.shape)
    measured = problem.apply_to(matrix)
    if not np.isfinite(measured).all() or not measured.any():
        raise InputError("sensing: the operator gives only zeros, or values that are not finite.")
    # Like the measured values, so that the inner product is far from zero.
    values = measured * generator.uniform(0.5, 1.5, len(measured))
    try:
        back = np.asarray(problem.apply_adjoint(values))
    except NotImplementedError:
        raise InputError("sensing: the operator has no adjoint. Give it an `rmatvec`.") from None
    there, again = float(measured @ values), float(np.vdot(matrix, back))
    if not abs(there - again) <= _ADJOINT_TOLERANCE * there:
        raise InputError(
            f"sensing: the operator's `rmatvec` is not the adjoint of its `matvec`: ⟨Ax, y⟩ is {there:.4g} and "
            f"⟨x, Aᴴy⟩ is {again:.4g}. Mend it."
        )


def _measurements(tables: dict[str, Table], options: InputSpec) -> tuple[Array, Array, Array | None]:
    """All the values, the positions of those that count, and the roots of their weights."""
    values = _vector(tables["observations"], "observations", np.nan)
    seen = ~rules.find_gaps(values, options)
    place = "measurement {}".format
    if "mask" in tables:
        observed = rules.mask_flags(_vector(tables["mask"], "mask", 0, len(values)), place)
        if (observed & ~seen).any():
            raise rules.gap_under_mask(place(np.argmax(observed & ~seen)))
        seen = observed
    weights = None
    if "weights" in tables:
        weights = np.where(seen, _vector(tables["weights"], "weights", 0, len(values)), 0)
        rules.check_weights(weights, place)
        seen = weights > 0
    used = np.flatnonzero(seen)
    sizes = np.abs(values[used]) if values.dtype.kind == "c" else values[used]
    rules.check_finite(sizes, lambda position: place(used[position]))
    return values, used, None if weights is None else rules.root_weights(weights[used])


def _vector(table: Table, name: str, absent: float, length: int | None = None) -> Array:
    count = int(np.prod(table.shape))
    if sum(side != 1 for side in table.shape) > 1 or count != (length or count):
        wanted = f"{length} values, one" if length else "one value"
        raise InputError(
            f"{name}: with sensing, expected {wanted} for each sensing matrix; the shape is {table.shape}."
        )
    if count > limits.LINES:
        raise LimitError(f"{name}: {count:,} measurements are past the limit of {limits.LINES:,}.")
    if not isinstance(table, Sparse):
        return table.values.reshape(-1)
    positions, values = table.rows + table.cols, np.full(count, absent, np.result_type(table.values, np.float64))
    if len(np.unique(positions)) < len(positions):
        raise InputError(f"{name}: a measurement has duplicate entries. Give each once.")
    values[positions] = table.values
    return values


def _operator(table: Table, count: int, options: InputSpec) -> tuple[tuple[int, int], Any]:
    stored, given = table.shape, options.shape or table.guesses.get("shape")
    order = "(p, m, n)" if len(stored) == 3 else "(p, m*n)"
    if len(stored) == 3 and stored[2] == count and (stored[0] != count or (given and tuple(given) != stored[1:])):
        order, stored = "(m, n, p)", (stored[2], stored[0], stored[1])
    if len(stored) not in (2, 3) or stored[0] != count:
        raise InputError(
            f"sensing: the shape {table.shape} does not fit {count} observations. "
            "Expected (p, m, n), or (p, m·n) with input.shape, where p is their number."
        )
    if len(stored) == 2 and not given:
        raise InputError("sensing: flattened sensing matrices need input.shape, the [m, n] of the matrix.")
    m, n = given or stored[1:]
    if stored[1:] not in ((m, n), (m * n,)) or not m * n:
        raise InputError(f"sensing: the shape {table.shape} does not hold {m} × {n} matrices. Check input.shape.")
    if m * n > limits.SENSING_CELLS:
        raise LimitError(f"sensing: a {m} × {n} matrix is past the limit of {limits.SENSING_CELLS:,} cells.")
    table.guesses["order"] = order
    if isinstance(table, Sparse):
        operator = scipy.sparse.csr_array((table.values.astype(np.float64), (table.rows, table.cols)), table.shape)
        if operator.nnz < len(table.values):
            raise InputError("sensing: an entry has duplicate values, and they are never summed. Give each once.")
        return (m, n), operator
    values = np.moveaxis(table.values, 2, 0) if order == "(m, n, p)" else table.values
    # Whatever float32 holds exactly stays in it, since reading the operator is the whole cost of a fit.
    precision = np.float32 if np.can_cast(values.dtype, np.float32) else np.float64
    return (m, n), np.require(values, precision, ["C", "A", "W"]).reshape(count, m * n)


def _check_entries(problem: Sensing) -> None:
    """One pass shows whether any entry is not finite, and whether all are zero."""
    operator, (m, n) = problem.operator, problem.shape
    with np.errstate(all="ignore"):
        probe = operator @ np.random.default_rng(0).uniform(1, 2, m * n).astype(operator.dtype)
    if len(bad := np.flatnonzero(~np.isfinite(probe))):
        raise InputError(f"sensing: matrix {bad[0]} has an entry that is a gap, infinite or too large. Use 0 for none.")
    if not probe[problem.used].any():
        raise InputError("sensing: every sensing matrix is zero, so the observations say nothing of the matrix.")
