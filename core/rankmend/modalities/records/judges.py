"""Learn how far a good value may lie from its centre."""

import numpy as np

from rankmend.common.arrays import Array, typical_size
from rankmend.modalities.records import mixtures
from rankmend.modalities.records.columns import MOST_CODES, STRAY, Columns
from rankmend.modalities.records.judge import Judge
from rankmend.modalities.records.mixture import Mixture
from rankmend.modalities.records.scales import Bend

# A column's unit comes from this quantile of its misses' sizes, which a normal law has at so many deviations.
_BODY, _BODY_REACH = 0.75, 1.15
# It is wider on a side whose tail is heavy at this quantile, but by no more than the factor: errors may lie there.
_TAIL, _TAIL_REACH, _HEAVIEST = 0.02, 2.05, 1.7
# Records are never quite normal, and a value is to be called wrong only if it is grossly so.
_LENIENCY = 1.3
# No cell is held to less than this share of its column's usual spread, of the guard's, or of its deviation.
_LEAST_OF_USUAL, _LEAST_OF_GUARD, _LEAST_OF_COLUMN = 0.8, 0.6, 1e-3
# With fewer misses than this, a column is judged by its own deviation.
_FEWEST = 10
_GUARD_RIDGE = 0.02


def learn_judge(
    rows: Array,
    centres: Array,
    spreads: Array,
    columns: Columns,
    bend: Bend,
    threshold: float,
    guard: Judge | None = None,
) -> Judge:
    width = rows.shape[1]
    units, middles, atoms = np.ones((2, width)), np.full(width, np.nan), np.full((width, MOST_CODES), np.nan)
    floors = np.maximum(
        _LEAST_OF_USUAL * np.median(spreads, axis=0), _LEAST_OF_GUARD * guard.floors if guard else _LEAST_OF_COLUMN
    )
    for col, (values, own) in enumerate(zip(rows.T, columns.atoms, strict=True)):
        atoms[col, : len(own)] = piles = bend.standardise(own, col)
        free = ~np.isnan(values) & ~np.isin(values, piles)
        if columns.coded[col]:
            middles[col], units[:, col] = (piles[0] + piles[-1]) / 2, STRAY * np.ptp(piles) / threshold or np.inf
        elif free.sum() < _FEWEST:
            middles[col], units[:, col] = 0, 2 * _LENIENCY
        elif len(own):
            middles[col] = np.median(values[free])
            units[:, col] = np.maximum(_units(values[free] - middles[col]), typical_size(values[free] - piles[0]) / 2)
        else:
            units[:, col] = _units(((values - centres[:, col]) / np.maximum(spreads[:, col], floors[col]))[free])
    return Judge(threshold, units, floors, middles, atoms[:, : max(map(len, columns.atoms))])


def _units(misses: Array) -> Array:
    body = max(float(np.quantile(np.abs(misses), _BODY)) / _BODY_REACH, 1.0)
    tails = np.abs(np.quantile(misses, [_TAIL, 1 - _TAIL])) / _TAIL_REACH
    return np.asarray(_LENIENCY * np.clip(tails, body, _HEAVIEST * body))


def learn_guard(rows: Array, columns: Columns, bend: Bend, threshold: float) -> tuple[Mixture, Judge]:
    """One component that has not seen the suspects, and the judge of its misses."""
    width, guard = rows.shape[1], None
    suspects = learn_judge(rows, np.zeros(rows.shape), np.ones(rows.shape), columns, bend, threshold).wild(rows)
    for _ in range(2):
        shown = np.where(suspects, np.nan, rows)
        guard = mixtures.single(shown, _GUARD_RIDGE * width, columns.piled, guard)
        judge = learn_judge(rows, *guard.tell(shown, np.ones(width, bool)), columns, bend, threshold)
        suspects = judge.suspects(rows, guard)
    assert guard
    return guard, judge
