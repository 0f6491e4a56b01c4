"""The library's entry: observations in, result out."""

from typing import Any

from rankmend.findings import Findings
from rankmend.io.formats.frames import own_axes
from rankmend.io.inputs.assembly import assemble
from rankmend.lowrank.monitor import Callback
from rankmend.pipeline import fit
from rankmend.result import Result
from rankmend.spec import parse_spec, with_named_operator
from rankmend.transforms import FitRequest


def recover(
    observations: Any,
    mask: Any = None,
    sensing: Any = None,
    weights: Any = None,
    *,
    row_operator: Any = None,
    col_operator: Any = None,
    callback: Callback | None = None,
    **spec: Any,
) -> Result:
    """Recover a low-rank matrix from incomplete, corrupted observations.

    Each input is an array, a SciPy sparse matrix, a DataFrame, nested lists or the path of a file.

    observations: shape (m, n) with NaN for gaps; with `sensing`, the measurements, shape (p,).
    mask: the shape of `observations`; true or 1 where a value is observed.
    sensing: shape (p, m, n), or (p, m·n) in row-major order with `input={"shape": (m, n)}`. The latter may be a
        SciPy or PyLops linear operator.
    weights: the shape of `observations`; each value's inverse noise variance, up to a common factor.
    row_operator, col_operator: R, shape (p, m), and C, shape (q, n). The observations are then R X Cᵀ, shape (p, q).
        `col_operator` may also be `{"fourier": (h, w)}`.
    callback: called after each iteration with the trace, and a function that returns the factors so far.
        Between iterations it may be called with an empty trace.
    spec: the fields of `rankmend.Spec`, all optional.
    """
    spec, col_operator = with_named_operator(spec, col_operator)
    parsed = parse_spec(spec)
    problem, report = assemble(observations, mask, weights, sensing, parsed.table_options, row_operator, col_operator)
    findings = fit(problem, FitRequest(parsed, report, callback=callback))
    return Result.of(findings, frame_axes=result_axes(observations, findings))


def result_axes(observations: Any, findings: Findings) -> tuple[Any, Any] | None:
    """A DataFrame's index and columns. Past an operator, the result's lines are no longer the frame's."""
    axes, fields = own_axes(observations), findings.input
    if not axes:
        return None
    keeps_cols = "col_operator" not in fields and not findings.spec.col_operator
    return () if "row_operator" in fields else axes[0], axes[1] if keeps_cols else ()
