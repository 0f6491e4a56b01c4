"""Fit a matrix of which its table says more than the values."""

from dataclasses import replace

from rankmend.data.problems.completion import Traits
from rankmend.io.inputs.assembly import assemble
from rankmend.pipeline import fit
from rankmend.result import Result
from rankmend.spec import parse_spec
from rankmend.transforms import FitRequest


def recover_with(table, spec=None, **traits):
    parsed = parse_spec(spec or {})
    problem, report = assemble(table, None, None, None, parsed.input)
    return Result.of(fit(replace(problem, traits=Traits(**traits)), FitRequest(parsed, report)))
