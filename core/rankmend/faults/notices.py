"""Warnings of the faults that last, since those change the fills around them."""

import numpy as np

from rankmend.common.notices import Notice, listing
from rankmend.data.problems import Labels
from rankmend.faults.events import KINDS, Faults
from rankmend.faults.interventions import SHORTEST

_MOST_NAMED = 5
_WORDS = "row", "column"
_HAPPENED = {
    "stuck": "stays at {:.7g}",
    "range": "reads {:.7g}",
    "noise": "has noise of {:.3g}",
    "offset": "is off by {:.3g}",
    "drift": "drifts by {:.3g}",
    "scale": "is multiplied by {:.3g}",
}


def notices_of(faults: Faults, labels: tuple[Labels, Labels]) -> list[Notice]:
    notices = []
    if stuck := _described(faults, labels, "stuck"):
        message = (
            f"A sensor seems stuck: {stuck}. The repeats were not fitted and are listed as outliers, so "
            "`observed=cleaned` replaces them."
        )
        notices.append(Notice("stuck", message))
    if others := _described(faults, labels, "range", "noise", "offset", "drift", "scale"):
        message = (
            f"A sensor seems faulty: {others}. The gaps are filled as if it were sound, and `observed=cleaned` repairs "
            "these values too."
        )
        notices.append(Notice("faults", message))
    return notices


def _described(faults: Faults, labels: tuple[Labels, Labels], *kinds: str) -> str:
    """The longest of the lasting faults of these kinds that fail."""
    axis, lengths = faults.axis, np.diff(faults.starts)
    is_wanted = np.array([kind in kinds for kind in KINDS])[faults.kinds]
    chosen = np.flatnonzero(faults.fails & is_wanted & (lengths >= SHORTEST))

    def name(side: int, cell: int) -> str:
        line, names = (faults.rows, faults.cols)[side][cell], labels[side]
        return repr(names[line][:40]) if names else str(line)

    parts = []
    for fault in chosen[np.argsort(-lengths[chosen], kind="stable")[:_MOST_NAMED]]:
        first, last = faults.starts[fault], faults.starts[fault + 1] - 1
        happened = _HAPPENED[KINDS[faults.kinds[fault]]].format(faults.sizes[fault])
        parts.append(
            f"{_WORDS[1 - axis]} {name(1 - axis, first)} {happened} from {_WORDS[axis]} {name(axis, first)} to "
            f"{name(axis, last)} ({lengths[fault]:,} values)"
        )
    if len(chosen) > _MOST_NAMED:
        series = list(dict.fromkeys(name(1 - axis, cell) for cell in faults.starts[chosen]))
        parts.append(f"there are {len(chosen):,} such runs, in {listing(series)}")
    return "; ".join(parts)
