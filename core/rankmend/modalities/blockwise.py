"""Which completions may be fitted in blocks, with their values left in storage: those with no local part."""

from typing import Any

from rankmend.common import limits
from rankmend.data.problems import Completion
from rankmend.lowrank import methods
from rankmend.lowrank.second_order import fallback
from rankmend.modalities.images.layout import count_planes
from rankmend.spec import Spec


def suits_blocks(problem: Completion, spec: Spec, report: dict[str, Any]) -> bool:
    """Whether a low-rank fit of the matrix as it is would be the whole answer. Only samples of values are read."""
    description, options = problem.description, methods.options_of(spec)
    has_roles = description.timeline or spec.columns or any(each.index is not None for each in description.columns)
    if spec.method != "auto" or has_roles or options.period or report.keys() & {"image", "cube"}:
        return False
    rank = spec.rank if isinstance(spec.rank, int) else 1
    if options.second_order and problem.count * rank**2 <= fallback.MOST_WORK:
        return False
    rows, cols = (int(lines.sum()) for lines in problem.known)
    if rows * cols <= min(limits.DENSE_CELLS, limits.DENSE_SPARSENESS * problem.count):
        return False
    free = spec.rank == "auto" and options.local and options.ordered
    return not (free and count_planes(problem, None))
