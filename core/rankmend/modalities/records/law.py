"""How values lie around their centres: as the held-out values of the same column did, at about the same centre."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.estimates.tabulated import DEGREES
from rankmend.estimates.uncertainty import multipliers
from rankmend.modalities.records.scales import Bend

# The room for a tail around a centre that is itself extreme, on the working scale.
_ROOM = 0.5


@dataclass(frozen=True)
class Law:
    """Each column's centres are cut into bands, and each band has its held-out cells, in rising order.

    Such a cell stands for centre + score · spread, or, if it held a code or an atom, for that value. Methods take
    cells as flat arrays, with centres and spreads on the working scale, and give values in the table's units.
    """

    bend: Bend
    # Shape (columns, most bands − 1), padded with infinity.
    edges: Array
    # Shape (columns · most bands + 1,): where each band's cells begin.
    starts: Array
    # Shape (cells,). An atom is NaN for a cell that held none.
    scores: Array
    atoms: Array
    # Shape (2, columns): no value lies past a code or an atom that ends its column.
    limits: Array
    # Shape (2, columns): a little more than the range of the values. A tail leads past it only as far as its centre.
    extents: Array

    def quantiles(self, cols: Array, centres: Array, spreads: Array, shares: Array) -> Array:
        bands = self._bands(cols, centres)
        counts = np.diff(self.starts)[bands]
        places = self.starts[bands] + np.minimum((shares * counts).astype(np.intp), counts - 1)
        return self._values(cols, self._reached(cols, centres, self.scores[places] * spreads), self.atoms[places])

    def interval(self, cols: Array, centres: Array, spreads: Array, coverage: float) -> tuple[Array, Array]:
        bands, which = np.unique(self._bands(cols, centres), return_inverse=True)
        scores, atoms = np.empty((2, 2, len(bands)))
        for index, band in enumerate(bands.tolist()):
            cells = slice(*self.starts[band : band + 2])
            outside = max(int((1 - coverage) / 2 * (cells.stop - cells.start + 1)), 1)
            atoms[:, index] = self.atoms[cells][[outside - 1, -outside]]
            scores[:, index] = multipliers(self.scores[cells], DEGREES, coverage)
        lower, upper = (
            self._values(cols, self._reached(cols, centres, scores[end, which] * spreads), atoms[end, which])
            for end in (0, 1)
        )
        return lower, upper

    def fills(self, cols: Array, centres: Array, snapping: Array) -> Array:
        """The centres as values. In the `snapping` columns, the atom instead where it is the band's median."""
        bands = self._bands(cols, centres)
        atoms = self.atoms[(self.starts[bands] + self.starts[bands + 1]) // 2]
        return self._values(cols, centres, np.where(snapping[cols], atoms, np.nan))

    def _reached(self, cols: Array, centres: Array, steps: Array) -> Array:
        """On a scale of logs, a few large scores would else be thousands of times the largest value."""
        low, high = self.bend.standardise(self.extents[:, cols], cols)
        return np.asarray(np.clip(centres + steps, np.minimum(low, centres - _ROOM), np.maximum(high, centres + _ROOM)))

    def _bands(self, cols: Array, centres: Array) -> Array:
        bands = cols * (self.edges.shape[1] + 1)
        for edges in self.edges.T:
            bands += centres > edges[cols]
        return bands

    def _values(self, cols: Array, standard: Array, atoms: Array) -> Array:
        return np.where(np.isnan(atoms), np.clip(self.bend.restore(standard, cols), *self.limits[:, cols]), atoms)
