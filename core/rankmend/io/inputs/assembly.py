"""Read the fields of a request into one checked problem, and report how they were read."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from rankmend.data.problems import Problem, Separable
from rankmend.errors import InputError
from rankmend.io.formats.images import fit_mask
from rankmend.io.formats.tables import Sparse, Table
from rankmend.io.inputs.completion import build_completion
from rankmend.io.inputs.markers import gap_marker_warnings
from rankmend.io.inputs.operators import OPERATORS, build_separable, read_operator
from rankmend.io.inputs.sensing import build_implicit, build_sensing
from rankmend.io.inputs.sources import is_linear_operator, to_table
from rankmend.io.inputs.unfolding import unfolded, unfolded_like
from rankmend.spec import InputSpec, TableOptions


def assemble(
    observations: Any,
    mask: Any,
    weights: Any,
    sensing: Any,
    options: InputSpec,
    row_operator: Any = None,
    col_operator: Any = None,
    on_read: Callable[[Table], None] | None = None,
) -> tuple[Problem, dict[str, Any]]:
    """`options` may be a spec's `table_options`, which hold its `columns` and its Fourier operator too.

    `on_read` gets the observations as they were read.
    """
    if observations is None:
        raise InputError("observations: this field is required.")
    sources = {"observations": observations, "mask": mask, "weights": weights, "sensing": sensing}
    sources |= {"row_operator": row_operator, "col_operator": col_operator}
    separable, implicit = is_separable(sources, options), is_linear_operator(sensing)
    if separable and sensing is not None:
        raise InputError("sensing: it cannot be combined with row_operator or col_operator. Give one kind.")
    if options.invert_mask and (mask is None or separable or sensing is not None):
        raise InputError("spec.input.invert_mask: it needs a mask, and no operator or sensing matrices.")
    names = [name for name, source in sources.items() if source is not None and not (implicit and name == "sensing")]
    tables: dict[str, Table] = {}
    for name in names:
        if name in OPERATORS:
            tables[name] = read_operator(sources[name], name, lambda: tables["observations"])
        else:
            tables[name] = read_field(sources, options, name)
    if sensing is None and not separable:
        own = tables["observations"] = unfolded(tables["observations"], options)
        tables |= {name: unfolded_like(tables[name], name, own, options) for name in names[1:]}
    if on_read:
        on_read(tables["observations"])
    if "mask" in tables:
        fit_mask(tables["mask"], tables["observations"])
    wishes = options.columns if isinstance(options, TableOptions) else {}
    if separable:
        if any(wish.bounds or wish.type for wish in wishes.values()):
            raise InputError("spec.columns: with an operator, the observations' columns take only a `role`.")
        problem: Problem = build_separable(tables, options, getattr(options, "fourier", None))
    elif sensing is None:
        problem = build_completion(tables, options)
    elif wishes:
        raise InputError("spec.columns: measurements have no columns. Use `bounds`, or leave it out.")
    else:
        problem = build_implicit(tables, sensing, options) if implicit else build_sensing(tables, options)
    return problem, report_of(problem, tables)


def report_of(problem: Problem, tables: dict[str, Table]) -> dict[str, Any]:
    notices = [] if problem.is_complex else gap_marker_warnings(problem)
    notices += [notice for table in tables.values() for notice in table.warnings]
    report = _outline(problem)
    report |= {name: value for name, value in tables["observations"].guesses.items() if name not in report}
    report |= {name: table.guesses for name, table in tables.items() if name != "observations"}
    if problem.kind == "completion" and isinstance(tables["observations"], Sparse):
        report["sparse"] = True
    if isinstance(problem, Separable):
        # The result is not the picture, if the observations were one.
        report.pop("image", None)
    return report | {"warnings": [asdict(notice) for notice in notices]}


def _outline(problem: Problem) -> dict[str, Any]:
    parts = 1 + problem.is_complex
    report = {"kind": problem.kind, "shape": list(problem.matrix_shape), "observed": problem.count // parts}
    if isinstance(problem, Separable):
        report["observations_shape"] = [problem.table.shape[0], problem.table.shape[1] // parts]
    return report | ({"complex": True} if problem.is_complex else {})


def is_separable(sources: dict[str, Any], options: InputSpec) -> bool:
    return bool(getattr(options, "fourier", None)) or any(sources.get(name) is not None for name in OPERATORS)


def read_field(sources: dict[str, Any], options: InputSpec, name: str) -> Table:
    if name in OPERATORS:
        return read_operator(sources[name], name, lambda: read_field(sources, options, "observations"))
    separable, sensing = is_separable(sources, options), sources.get("sensing")
    may_be_complex = name == "observations" and (separable or is_linear_operator(sensing))
    options = options.model_copy(update={"shape": None}) if separable else options
    return to_table(sources[name], name, options_for(name, options, sensing is not None), may_be_complex)


def options_for(field_name: str, options: InputSpec, sensed: bool) -> InputSpec:
    """A mask or weights are laid out like the observations. Sensing matrices share only their shape."""
    if field_name == "sensing":
        return InputSpec(shape=options.shape)
    if sensed and options.layout == "triplets":
        raise InputError(
            "spec.input.layout: measurements are a plain list. Send a sparse operator as npz or Matrix Market."
        )
    return options
