"""How many components a log's low-rank part gets. Beside a local part, most cost far more time than they gain."""

import numpy as np

from rankmend.common import interpolation
from rankmend.common.arrays import NORMAL_MEDIAN, Array, median
from rankmend.data.table import LogTable
from rankmend.estimates.low_rank import LowRank

# The local part can stand in for further components only in a log with this many steps for each series.
_MOST_RANK, _LONG = 20, 4
# A fit may be cut short if its last component is still this share of the first.
_STILL_LARGE = 0.2
# Its held-out error must be under the first share of a constant's, and that of a regression on all the other series
# under the second share of interpolation's.
_RELATED, _PROMISING = 0.95, 0.75
# Values are clipped at this many of their series' spreads.
_FAR = 10


def usual_limit(table: LogTable) -> int | None:
    series, steps = table.values.shape
    return _MOST_RANK if steps > _LONG * series else None


def is_cut_short(table: LogTable, held: Array, blind: LowRank) -> bool:
    """Whether more rank promises to beat what time alone can say. `blind` has not seen the cells where `held` is true.

    Unrelated series have components of one size too, and would take them all for nothing.
    """
    sizes = blind.singular_values
    if not len(sizes) or sizes[-1] < _STILL_LARGE * sizes[0]:
        return False
    fitted, lines = table.tabulated(blind), interpolation.linear(np.where(held, np.nan, table.values))
    tested = held & np.isfinite(fitted) & np.isfinite(lines)
    if not tested.any():
        return False
    ours, simple, constant = (
        median(np.abs(each - table.values)[tested]) for each in (fitted, lines, np.median(lines, 1, keepdims=True))
    )
    return bool(ours < _RELATED * constant and _regression_error(lines) < _PROMISING * simple)


def _regression_error(lines: Array) -> float:
    """The median error of a typical series' regression on the others. `lines` has the shape (series, steps)."""
    centred = np.clip(np.nan_to_num(lines - np.median(lines, 1, keepdims=True)), -_FAR, _FAR)
    covariance = centred @ centred.T / lines.shape[1] + 1e-12 * np.eye(len(lines))
    return NORMAL_MEDIAN * median(np.diag(np.linalg.inv(covariance))) ** -0.5
