"""Notice values such as -200, -1 or 9999 that look like gap markers but were not declared."""

import numpy as np

from rankmend.arrays import Array, thin, typical_size
from rankmend.notices import Notice

_NINES = [float("9" * digits + fraction) for digits in range(2, 10) for fraction in ("", ".9", ".99")]
_USUAL = np.array([-1, -9, -200, -32768, -32767, 32767, 65535, -2147483648, *_NINES, *(-each for each in _NINES)])


def gap_marker_warnings(values: Array) -> list[Notice]:
    distinct, counts = np.unique(thin(values, 100_000), return_counts=True)
    if len(distinct) < 5:
        return []
    near = np.minimum(np.searchsorted(distinct, _USUAL - 1e-6 * np.abs(_USUAL)), len(distinct) - 1)
    usual = set(near[np.isclose(distinct[near], _USUAL, rtol=1e-6, atol=0)].tolist())
    suspects = [
        f"{distinct[index]:.7g}"
        for index in sorted(usual | {0, len(distinct) - 1})
        if _stands_apart(distinct, counts, index, index in usual)
    ]
    message = (
        f"{' and '.join(suspects)} {'looks' if len(suspects) == 1 else 'look'} like a gap marker, but "
        f"was fitted as a value. If it marks gaps, set input.missing to [{', '.join(suspects)}]."
    )
    return [Notice("gap_marker", message)] if suspects else []


def _stands_apart(distinct: Array, counts: Array, index: int, usual: bool) -> bool:
    value, others = distinct[index], np.delete(distinct, index)
    distance = np.abs(others - value).min()
    if not usual:
        return bool(value and counts[index] >= 3 and distance > 20 * typical_size(others - np.median(others)))
    if value < 0 <= others[0]:
        return True
    spacing = np.median(np.diff(others[max(index - 10, 0) : index + 10]))
    crowd = counts[max(index - 10, 0) : index + 11].sum() - counts[index]
    isolated = distance > (5 if counts[index] > 1 else 50) * spacing and index in (0, len(others))
    return bool(
        isolated or (abs(value) > 9 and counts[index] >= max(5, crowd / 2) and counts[index] > 5 * np.median(counts))
    )
