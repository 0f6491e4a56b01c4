"""Put a table's lines in order on an even grid of time, so that skipped times count as distance."""

from dataclasses import replace
from typing import Any

import numpy as np

from rankmend.data.description import Timeline
from rankmend.data.order import time_axis
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.completion import Traits
from rankmend.data.problems.stored import StoredCompletion
from rankmend.transforms.estimate import Arrangement
from rankmend.transforms.nesting import outwards
from rankmend.transforms.placement import Placement
from rankmend.transforms.request import FitRequest, Transformed
from rankmend.transforms.sorting import is_sorted

_FEWEST_RECORDS = 40


def on_time_grid(problem: Problem, request: FitRequest) -> Transformed | None:
    if not isinstance(problem, Completion) or isinstance(problem, StoredCompletion):
        return None
    if (timeline := problem.description.timeline) is None:
        is_open = request.may_rearrange and not request.spec.options.keys() & {"ordered", "period"}
        return (
            Transformed(problem, request.unordered()) if is_open and not request.cube and is_sorted(problem) else None
        )
    untimed = Transformed(replace(problem, description=replace(problem.description, timeline=None)), request)
    return (_on_grid(problem, timeline, request) if request.follows_time else None) or untimed


def _is_unordered(on_grid: Completion, timeline: Timeline) -> bool:
    """Whether there are enough rows to show an order in time, and they show none."""
    enough = not timeline.axis and not timeline.is_panel and on_grid.known[0].sum() >= _FEWEST_RECORDS
    return bool(enough and time_axis(on_grid, [True, False]) is None)


def _on_grid(problem: Completion, timeline: Timeline, request: FitRequest) -> Transformed | None:
    axis, description = timeline.axis, problem.description
    placement = Placement.along(axis, timeline.steps, timeline.length, problem.shape)
    traits = Traits(time_axis=axis, absent=timeline.absent)
    repeats = "duplicates" in request.report and "duplicates" not in request.spec.input.model_fields_set
    if np.array_equal(timeline.steps, np.arange(timeline.length)) and not repeats:
        return Transformed(replace(problem, traits=traits), request)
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
        placement.moved(problem, merged=request.may_rearrange),
        row_labels=labels[0],
        col_labels=labels[1],
        traits=traits,
        description=replace(description, words=words, timeline=replace(timeline, steps=np.arange(timeline.length))),
    )
    if inner.count < problem.count and _is_unordered(inner, timeline):
        # Records that happen to share a date must not be averaged.
        return None
    return Transformed(
        inner, request.through(placement), lambda found: outwards(problem, Arrangement(placement, found, in_time=True))
    )
