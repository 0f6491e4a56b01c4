"""The one procedure for every kind of data.

problem → rules → transforms → Dataset → candidates of each modality → validation → the winner's imputation → findings
"""

import functools
import importlib.metadata
import time
from dataclasses import replace

import numpy as np

from rankmend.common.notices import Notice
from rankmend.data.dataset import Dataset
from rankmend.data.labels import Axis
from rankmend.data.problems import Problem
from rankmend.errors import SolverError
from rankmend.findings import Findings
from rankmend.kernels.threads import single_threaded_blas
from rankmend.lowrank import methods, warnings
from rankmend.lowrank.fitting import plan_fit
from rankmend.modalities.reporting import build_findings
from rankmend.modalities.selection import Selection
from rankmend.rules.rule_set import find_rules
from rankmend.transforms import TRANSFORMS, FitRequest, panels


def fit(problem: Problem, request: FitRequest) -> Findings:
    """Fit a problem that `assemble` has read: rearrange it into the matrix that is best to fit, and put that back."""
    methods.check(request.spec, problem.kind, problem.matrix_shape, problem.is_complex, request.cube)
    started = time.perf_counter()
    with single_threaded_blas():
        rules = find_rules(problem, request.spec.rules, request.may_rearrange and not request.cube)
    searching = time.perf_counter() - started
    blanks = rules.telling_blanks if rules and request.may_rearrange else ()
    inner, inner_request, restorers = problem, replace(request, telling_blanks=blanks), []
    for transform in TRANSFORMS:
        if step := transform(inner, inner_request):
            inner, inner_request = step.problem, step.request
            restorers.append(step.restore)
    with single_threaded_blas():
        try:
            # A panel is fitted both as it is and with its units side by side, each time by `fit_dataset`.
            findings = panels.fit(inner, inner_request, fit_dataset) or fit_dataset(inner, inner_request)
        except np.linalg.LinAlgError as error:
            raise SolverError(f"The fit broke down ({error}). Try a lower rank or a ridge.") from error
    for restore in reversed(restorers):
        findings = restore(findings)
    notices = [Notice(**notice) for notice in request.report.get("warnings", [])]
    rows, cols = findings.estimate.filled
    # A cube's places with no values, such as land, are meant to stay empty.
    notices += warnings.unobserved(problem, (rows, cols | bool(request.cube))) + warnings.unreached(problem)
    notices += rules.notices(Axis("row", problem.shape[0], problem.row_labels)) if rules else []
    return replace(
        findings,
        spec=request.spec,
        problem=problem,
        input=request.report,
        warnings=notices + findings.warnings,
        rule_set=rules,
        release=_release(),
        solve_seconds=findings.solve_seconds + searching,
    )


@functools.cache
def _release() -> str:
    return importlib.metadata.version("rankmend")


def fit_dataset(problem: Problem, request: FitRequest) -> Findings:
    spec, options = request.spec, methods.options_of(request.spec)
    ordered, period = getattr(options, "ordered", True), getattr(options, "period", None)
    data = Dataset(problem, ordered, period, request.planes, request.cube)
    plan = replace(plan_fit(data, spec, request.start, request.callback, request.history), place=request.place)
    selection = Selection(data, spec, plan)
    # The low-rank fit comes first, with a fold held out. Every other modality is then validated on that fold.
    low_rank = selection.fit_low_rank(request.fold)
    plan.monitor.stage = "validation"
    winner = selection.choose(low_rank)
    plan.monitor.stage = "imputation"
    return build_findings(selection, winner, winner.modality.impute(winner.ensemble, winner.low_rank))
