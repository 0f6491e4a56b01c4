"""What each column is like: the values at which it piles up, and the scale on which it is closest to normal."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from rankmend.common.arrays import Array, groups_of, thin
from rankmend.modalities.records.transforms import Transform, Views

# A column is one of codes if it has at most this many distinct values, each so many times on average.
MOST_CODES, _CODE_REPEATS = 12, 3
# A value is no code if it lies this many times the codes' range from their middle.
STRAY = 4.0
# In another column, a value with this share of the cells is an atom, as zero is for rain.
_ATOM_SHARE = 0.15
# Normality is scored on these quantiles, which leave out the gross errors.
_LEVELS = np.linspace(0.04, 0.96, 24)
# Laws of nature are straight in logarithms, so those are taken unless they are this much further from normal. A
# logarithm from another origin must be this much closer.
_LOG_FAVOUR, _SHIFT_COST = 0.004, 0.012
_KNOTS = 200


@dataclass(frozen=True)
class Columns:
    # For each column, its sorted codes or atoms.
    atoms: list[Array]
    # Shape (columns,): whether it has no other values.
    coded: Array

    @classmethod
    def of(cls, table: Array) -> "Columns":
        atoms, coded = [], []
        for values in map(_values, table.T):
            distinct, counts = np.unique(_without_strays(values), return_counts=True)
            coded.append(len(distinct) <= min(MOST_CODES, max(len(values) / _CODE_REPEATS, 2)))
            atoms.append(distinct[coded[-1] | (counts >= max(_ATOM_SHARE * len(values), 2 * _CODE_REPEATS))])
        return cls(atoms, np.array(coded))

    @property
    def piled(self) -> Array:
        return np.array([len(each) > 0 for each in self.atoms])

    @property
    def binary(self) -> Array:
        return np.asarray(self.coded & [len(each) <= 2 for each in self.atoms])

    @property
    def snapping(self) -> Array:
        """Whether a fill is an atom where that is likelier than not. Codes are snapped only in the mended table."""
        return np.asarray(self.piled & ~self.coded)

    def snapped(self, values: Array, cols: Array) -> Array:
        values = values.copy()
        for col, cells in groups_of(cols):
            if self.coded[col]:
                codes = self.atoms[col]
                values[cells] = codes[np.searchsorted((codes[1:] + codes[:-1]) / 2, values[cells])]
        return values


def choose_views(table: Array, columns: Columns) -> Views:
    present, count = [_values(each) for each in table.T], min(_KNOTS, len(table))
    shapes = [
        (0.0, 0.0) if coded else _logarithm(values, atoms)
        for values, atoms, coded in zip(present, columns.atoms, columns.coded, strict=True)
    ]
    working, plain = _standardising(present, *np.array(shapes).T), _standardising(present, *np.zeros((2, len(shapes))))
    levels = (np.arange(count) + 0.5) / count
    knots = [np.quantile(working.standardise(each, col), levels, method="hazen") for col, each in enumerate(present)]
    return Views(working, plain, np.array(knots), columns.binary)


def _values(column: Array) -> Array:
    return thin(column[~np.isnan(column)])


def _without_strays(values: Array) -> Array:
    """A few values far from all the others, such as 999 among marks from 1 to 5, are no codes."""
    low, high = np.quantile(values, _LEVELS[[0, -1]], method="nearest")
    near = values[np.abs(values - (low + high) / 2) <= 2 * STRAY * (high - low)]
    apart = np.count_nonzero(np.abs(values - (low + high) / 2) > STRAY * np.ptp(near))
    return near if high > low and apart + len(near) == len(values) else values


def _standardising(present: list[Array], origins: Array, widths: Array) -> Transform:
    raw, moments = Transform(origins, widths, np.zeros(len(widths)), np.ones(len(widths))), []
    for col, values in enumerate(present):
        transformed = raw.standardise(values, col) if widths[col] else values
        low, high = np.quantile(transformed, _LEVELS[[0, -1]])
        tame = np.clip(transformed, 2 * low - high, 2 * high - low) if high > low else transformed
        moments.append((tame.mean(), tame.std() if np.ptp(tame) else 1.0))
    return Transform(origins, widths, *np.array(moments).T)


def _logarithm(values: Array, atoms: Array) -> tuple[float, float]:
    """The origin and the width of the transform that suits the values; zeros for none."""
    free = values[~np.isin(values, atoms)]
    if len(free) < 2 * _CODE_REPEATS or not np.ptp(quantiles := np.quantile(free, _LEVELS)):
        return 0.0, 0.0
    low, high, middle = quantiles[0], quantiles[-1], quantiles[len(quantiles) // 2]
    options = [(0.0, 0.0, 0.0)]
    if low > 0 and len(atoms):
        options.append((0.0, middle / 2, -_LOG_FAVOUR))
    elif low > 0:
        options.append((0.0, low / (30 if (values > 0).all() else 2), -_LOG_FAVOUR))
    for end, side in ((low, -1), (high, 1)):
        reach = abs(middle - end)
        options += [(end + side * share * reach, reach / 2, _SHIFT_COST) for share in (0.1, 0.5, 1.5) if reach]
    normal = scipy.special.ndtri(_LEVELS)

    def misfit(option: tuple[float, float, float]) -> float:
        origin, width, cost = option
        transformed = np.arcsinh((quantiles - origin) / width) if width else quantiles
        return float(cost - np.corrcoef(transformed - transformed[0], normal)[0, 1]) if np.ptp(transformed) else np.inf

    return min(options, key=misfit)[:2]
