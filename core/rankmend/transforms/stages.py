"""Fit a table: put its rows in time order, recode its columns, and hand it on."""

from dataclasses import replace
from typing import Any

import numpy as np

from rankmend.assessment import warnings
from rankmend.data.description import Timeline
from rankmend.data.order import time_axis
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.completion import Traits
from rankmend.data.problems.stored import StoredCompletion
from rankmend.estimates.factors import Factors
from rankmend.findings import Findings
from rankmend.lowrank import methods
from rankmend.lowrank.monitor import Callback, Trace
from rankmend.spec import Spec
from rankmend.transforms.estimate import Arrangement
from rankmend.transforms.nesting import FitRequest, Place, outwards
from rankmend.transforms.placement import Placement
from rankmend.transforms.recoding import fit_recoded, may_rearrange
from rankmend.transforms.sorting import is_sorted

_FEWEST_RECORDS = 40


def fit_table(
    problem: Problem,
    spec: Spec,
    report: dict[str, Any] | None = None,
    start: Factors | None = None,
    callback: Callback | None = None,
    history: Trace | None = None,
    place: Place | None = None,
) -> Findings:
    """`fit_and_assess` with what the problem's description says of its rows and columns."""
    request = FitRequest(spec, report, start, callback, history, place)
    if not isinstance(problem, Completion) or isinstance(problem, StoredCompletion):
        return request.run(problem)
    methods.check(spec, problem.kind, problem.shape)
    timeline = problem.description.timeline
    if (
        timeline is None
        and may_rearrange(spec)
        and not spec.options.keys() & {"ordered", "period"}
        and is_sorted(problem)
    ):
        request = replace(request, spec=spec.model_copy(update={"options": spec.options | {"ordered": False}}))
    if timeline is None or spec.method != "auto" or not getattr(methods.options_of(spec), "ordered", True):
        findings = fit_recoded(replace(problem, description=replace(problem.description, timeline=None)), request)
    else:
        findings = _fit_in_time(problem, timeline, request)
    if not isinstance(findings.part, Arrangement):
        return replace(findings, spec=spec, problem=problem)
    # The inner fit named its own empty lines, which the user has never seen.
    notices = [notice for notice in findings.warnings if notice.code != "unobserved"]
    return replace(
        findings, spec=spec, problem=problem, warnings=notices + warnings.unobserved(problem, findings.estimate.filled)
    )


def _is_unordered(on_grid: Completion, timeline: Timeline) -> bool:
    """Whether there are enough rows to show an order in time, and they show none."""
    enough = not timeline.axis and not timeline.is_panel and on_grid.known[0].sum() >= _FEWEST_RECORDS
    return bool(enough and time_axis(on_grid, [True, False]) is None)


def _fit_in_time(problem: Completion, timeline: Timeline, request: FitRequest) -> Findings:
    axis, description = timeline.axis, problem.description
    placement = Placement.along(axis, timeline.steps, timeline.length, problem.shape)
    traits = Traits(time_axis=axis, absent=timeline.absent)
    repeats = "duplicates" in (request.report or {}) and "duplicates" not in request.spec.input.model_fields_set
    if np.array_equal(timeline.steps, np.arange(timeline.length)) and not repeats:
        return fit_recoded(replace(problem, traits=traits), request)
    words = description.words
    if description.words is not None and not axis:
        words = np.full((timeline.length, description.words.shape[1]), -1)
        np.maximum.at(words, timeline.steps, description.words)
    labels: list[Any] = [problem.row_labels, problem.col_labels]
    if names := labels[axis]:
        # A step with no line is called after the last line before it.
        latest = np.zeros(timeline.length, np.intp)
        latest[timeline.steps] = np.arange(len(names))
        labels[axis] = [
            names[line] for line in latest[np.maximum.accumulate(np.arange(len(latest)) * ~timeline.absent)]
        ]
    inner = replace(
        placement.moved(problem, merged=may_rearrange(request.spec) and problem.root_weights is None),
        row_labels=labels[0],
        col_labels=labels[1],
        traits=traits,
        description=replace(description, words=words, timeline=replace(timeline, steps=np.arange(timeline.length))),
    )
    if inner.count < problem.count and _is_unordered(inner, timeline):
        # Records that happen to share a date must not be averaged.
        return fit_recoded(replace(problem, description=replace(description, timeline=None)), request)
    return outwards(problem, Arrangement(placement, fit_recoded(inner, request.through(placement)), in_time=True))
