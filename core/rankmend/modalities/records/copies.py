"""Whether a table repeats its records, and how much two rows must share to be taken for one."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, thin_positions
from rankmend.modalities.records.twins import Twins

# The weakest copies that are taken are right this often, and there must be this many more right ones than that.
_LEAST_TRUST, _LEAST_SURPLUS = 0.7, 5.0
_TRIAL_ROWS = 2000


@dataclass(frozen=True)
class Copies:
    # In the table's shape: each cell's value in a twin, NaN where it has none.
    values: Array
    least_evidence: float = np.inf
    # The share of the copies that is right.
    trust: float = 0.0


def find_copies(table: Array, piled: Array) -> Copies:
    """Copies are judged in the columns that are not `piled`, if there are any: elsewhere they are right by chance."""
    twins, tried = Twins(table), np.unique(thin_positions(len(table), _TRIAL_ROWS))
    copies, evidence = twins.find(table[tried], tried)
    judged = (evidence > 0) & ~np.isnan(table[tried]) & (~piled | piled.all())
    order = np.argsort(-evidence[judged], kind="stable")
    right = (copies == table[tried])[judged][order]
    surplus = np.cumsum(right - (_LEAST_TRUST if not piled.all() else (1 + _LEAST_TRUST) / 2))
    if surplus.max(initial=0) < _LEAST_SURPLUS:
        return Copies(np.full(table.shape, np.nan))
    count = int(surplus.argmax()) + 1
    least = float(evidence[judged][order[count - 1]])
    if len(tried) < len(table):
        copies, evidence = twins.find(table, np.arange(len(table)))
    return Copies(np.where(evidence >= least, copies, np.nan), least, float(right[:count].sum() / (count + 1)))
