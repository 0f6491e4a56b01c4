"""The library's entry: observations in, result out."""

from typing import Any

from rankmend.arranging import fit_table
from rankmend.formats.frames import own_axes
from rankmend.inputs.assembly import assemble
from rankmend.result import Result
from rankmend.solvers.monitor import Callback
from rankmend.spec import parse_spec


def recover(
    observations: Any,
    mask: Any = None,
    sensing: Any = None,
    weights: Any = None,
    *,
    callback: Callback | None = None,
    **spec: Any,
) -> Result:
    """Recover a low-rank matrix from incomplete, corrupted observations.

    Each input is an array, a SciPy sparse matrix, a DataFrame, nested lists or the path of a file.

    observations: shape (m, n) with NaN for gaps; with `sensing`, the measurements, shape (p,).
    mask: the shape of `observations`; true or 1 where a value is observed.
    sensing: shape (p, m, n), or (p, m·n) in row-major order with `input={"shape": (m, n)}`.
    weights: the shape of `observations`; each value's inverse noise variance, up to a common factor.
    callback: called after each iteration with the trace, and a function that returns the factors so far.
    spec: the fields of `rankmend.Spec`, all optional.
    """
    parsed = parse_spec(spec)
    problem, report = assemble(observations, mask, weights, sensing, parsed.table_options)
    return Result.of(fit_table(problem, parsed, report, callback=callback), frame_axes=own_axes(observations))
