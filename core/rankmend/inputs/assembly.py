"""Read the fields of a request into one checked problem, and report how they were read."""

from dataclasses import asdict
from typing import Any

from rankmend.errors import InputError
from rankmend.formats.images import fit_mask
from rankmend.inputs.completion import build_completion
from rankmend.inputs.markers import gap_marker_warnings
from rankmend.inputs.sensing import build_sensing
from rankmend.inputs.sources import to_table
from rankmend.problems import Problem
from rankmend.spec import InputSpec, TableOptions


def assemble(
    observations: Any, mask: Any, weights: Any, sensing: Any, options: InputSpec
) -> tuple[Problem, dict[str, Any]]:
    """`options` may be a spec's `table_options`, which hold its `columns` too."""
    if observations is None:
        raise InputError("observations: this field is required.")
    sources = {"observations": observations, "mask": mask, "weights": weights, "sensing": sensing}
    tables = {
        name: to_table(source, name, options_for(name, options, sensing is not None))
        for name, source in sources.items()
        if source is not None
    }
    if "mask" in tables:
        fit_mask(tables["mask"], tables["observations"])
    if sensing is None:
        problem: Problem = build_completion(tables, options)
    elif isinstance(options, TableOptions) and options.columns:
        raise InputError("spec.columns: measurements have no columns. Use `bounds`, or leave it out.")
    else:
        problem = build_sensing(tables, options)
    notices = gap_marker_warnings(problem.values)
    notices += [notice for table in tables.values() for notice in table.warnings]
    report: dict[str, Any] = {"kind": problem.kind, "shape": list(problem.shape), "observed": problem.count}
    report |= {name: value for name, value in tables["observations"].guesses.items() if name not in report}
    report |= {name: table.guesses for name, table in tables.items() if name != "observations"}
    return problem, report | {"warnings": [asdict(notice) for notice in notices]}


def options_for(field_name: str, options: InputSpec, sensed: bool) -> InputSpec:
    """A mask or weights are laid out like the observations. Sensing matrices share only their shape."""
    if field_name == "sensing":
        return InputSpec(shape=options.shape)
    if sensed and options.layout == "triplets":
        raise InputError(
            "spec.input.layout: measurements are a plain list. Send a sparse operator as npz or Matrix Market."
        )
    return options
