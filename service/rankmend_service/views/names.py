"""How the page calls rows and columns."""

from collections.abc import Iterable

from rankmend.data.labels import Axis


def names_of(axis: Axis, lines: Iterable[int]) -> list[str]:
    """Their labels, or else their numbers from 1, as a spreadsheet counts."""
    return [(axis.labels and axis.labels[line]) or str(line + 1) for line in lines]
