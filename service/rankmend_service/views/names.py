"""How the page calls rows and columns."""

from collections.abc import Iterable

from rankmend.data.labels import Axis

_COMPARED = 100


def names_of(axis: Axis, lines: Iterable[int]) -> list[str]:
    """Their labels, or else their numbers from 1, as a spreadsheet counts. Labels that mostly repeat name no line."""
    first = (axis.labels or [])[:_COMPARED]
    labels = axis.labels if 2 * len(set(first)) >= len(first) else None
    return [(labels and labels[line]) or str(line + 1) for line in lines]
