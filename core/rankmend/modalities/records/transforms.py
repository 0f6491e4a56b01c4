"""The transforms under which a table's columns are modelled: none, asinh, and normal scores (a Gaussian copula)."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from rankmend.common.arrays import Array

# Standard values are clipped here, which keeps their squares within float32.
FARTHEST = 1e6
_LARGEST_EXPONENT = 60.0
# A prediction in plain units stays within this many working units below a transformed column's values, and so many
# above.
_BELOW, _ABOVE = 1.0, 9.0


@dataclass(frozen=True)
class Transform:
    """standard = (g(value) − centre) / unit. Each field has the shape (columns,).

    g is asinh((value − origin) / width): a logarithm that also takes zero. Where the width is 0, g does nothing.
    """

    origins: Array
    widths: Array
    centres: Array
    units: Array

    def standardise(self, values: Array, cols: Array | slice | int = slice(None)) -> Array:
        widths = self.widths[cols]
        with np.errstate(over="ignore"):
            transformed = np.where(
                widths > 0, np.arcsinh((values - self.origins[cols]) / np.where(widths, widths, 1)), values
            )
            return np.asarray(np.clip((transformed - self.centres[cols]) / self.units[cols], -FARTHEST, FARTHEST))

    def restore(self, standard: Array, cols: Array | slice | int = slice(None)) -> Array:
        transformed, widths = standard * self.units[cols] + self.centres[cols], self.widths[cols]
        restored = self.origins[cols] + widths * np.sinh(np.clip(transformed, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        return np.where(widths > 0, restored, transformed)


@dataclass(frozen=True)
class Views:
    """Three views of a table on the working scale: as it is, in its plain units, and as normal scores of its ranks."""

    working: Transform
    plain: Transform
    # Shape (columns, count): evenly spaced quantiles on the working scale.
    knots: Array
    # Shape (columns,): the columns of two values, whose mean is a chance on the working scale and must stay one.
    binary: Array

    def to_view(self, view: str, table: Array) -> Array:
        if view == "plain":
            return self.plain.standardise(self.working.restore(table))
        out = table.copy()
        for col in np.flatnonzero(~self.binary) if view == "ranks" else ():
            knots, values = self.knots[col], table[:, col]
            # Tied values share their middle rank.
            distinct, firsts, counts = np.unique(knots, return_index=True, return_counts=True)
            scores = scipy.special.ndtri((firsts + counts / 2) / len(knots))
            out[:, col] = np.interp(values, distinct, scores) + values - np.clip(values, knots[0], knots[-1])
        return out

    def from_view(self, view: str, table: Array) -> Array:
        if view == "plain":
            # A straight line runs past zero, where a logarithm would make much of it.
            lows, highs = (np.where(self.working.widths > 0, self.knots[:, end], np.nan) for end in (0, -1))
            return np.asarray(
                np.fmin(np.fmax(self.working.standardise(self.plain.restore(table)), lows - _BELOW), highs + _ABOVE)
            )
        out, count = table.copy(), self.knots.shape[1]
        scores = scipy.special.ndtri((np.arange(count) + 0.5) / count)
        for col in np.flatnonzero(~self.binary) if view == "ranks" else ():
            knots, values = self.knots[col], table[:, col]
            # Past an end at which values pile up, there are none.
            beyond = np.minimum(values - scores[0], 0) * (knots[0] < knots[1])
            beyond += np.maximum(values - scores[-1], 0) * (knots[-2] < knots[-1])
            out[:, col] = np.interp(values, scores, knots) + beyond
        return out
