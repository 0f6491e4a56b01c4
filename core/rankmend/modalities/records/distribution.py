"""The empirical predictive distribution: each column's out-of-fold errors, in bands of the prediction."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.estimates.tabulated import DEGREES
from rankmend.estimates.uncertainty import multipliers
from rankmend.modalities.records.columns import Columns
from rankmend.modalities.records.transforms import Transform

# The room for a tail around a centre that is itself extreme, on the working scale.
_ROOM = 0.5
# The cells in a band: few where values pile up, since the chance of each code turns quickly with the centre.
_CELLS_EACH, _PILED_CELLS_EACH, _MOST_BANDS, _MOST_CELLS = 400, 50, 24, 1000
# A column with fewer cells than this is made up to it from the other columns.
_FEWEST_CELLS = 60
# A new value may lie this share of the range beyond the values.
_BEYOND = 0.25


@dataclass(frozen=True)
class ErrorDistribution:
    """Each column's centres are cut into bands, and each band has its held-out cells, in rising order.

    Such a cell stands for centre + score · scale, or, if it held a code or an atom, for that value. Methods take
    cells as flat arrays, with centres and scales on the working scale, and give values in the table's units.
    """

    transform: Transform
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
    # Shape (3, cells): each one's row of the table, centre and scale, or NaN if borrowed. Earlier releases have none.
    donors: Array | None = None

    def donors_of(self, col: int) -> tuple[Array, Array, Array]:
        """The rows, centres and scales of a column's held-out cells."""
        width = self.edges.shape[1] + 1
        own = (
            np.zeros((3, 0))
            if self.donors is None
            else self.donors[:, slice(*self.starts[[col * width, (col + 1) * width]])]
        )
        rows, centres, scales = own[:, ~np.isnan(own[0])].astype(float)
        return rows.astype(np.intp), centres, scales

    def shifted(self, cols: Array, centres: Array, steps: Array, atoms: Array) -> Array:
        """The values that far from the centres, or the `atoms` where there are any."""
        return self._values(cols, self._reached(cols, centres, steps), atoms)

    def quantiles(self, cols: Array, centres: Array, scales: Array, shares: Array) -> Array:
        bands = self._bands(cols, centres)
        counts = np.diff(self.starts)[bands]
        places = self.starts[bands] + np.minimum((shares * counts).astype(np.intp), counts - 1)
        return self.shifted(cols, centres, self.scores[places] * scales, self.atoms[places])

    def interval(self, cols: Array, centres: Array, scales: Array, coverage: float) -> tuple[Array, Array]:
        bands, which = np.unique(self._bands(cols, centres), return_inverse=True)
        scores, atoms = np.empty((2, 2, len(bands)))
        for index, band in enumerate(bands.tolist()):
            cells = slice(*self.starts[band : band + 2])
            outside = max(int((1 - coverage) / 2 * (cells.stop - cells.start + 1)), 1)
            atoms[:, index] = self.atoms[cells][[outside - 1, -outside]]
            scores[:, index] = multipliers(self.scores[cells], DEGREES, coverage)
        lower, upper = (self.shifted(cols, centres, scores[end, which] * scales, atoms[end, which]) for end in (0, 1))
        return lower, upper

    def fills(self, cols: Array, centres: Array, snapping: Array) -> Array:
        """The centres as values. In the `snapping` columns, the atom instead where it is the band's median."""
        bands = self._bands(cols, centres)
        atoms = self.atoms[(self.starts[bands] + self.starts[bands + 1]) // 2]
        return self._values(cols, centres, np.where(snapping[cols], atoms, np.nan))

    def _reached(self, cols: Array, centres: Array, steps: Array) -> Array:
        """On a scale of logarithms, a few large scores would else be thousands of times the largest value."""
        low, high = self.transform.standardise(self.extents[:, cols], cols)
        return np.asarray(np.clip(centres + steps, np.minimum(low, centres - _ROOM), np.maximum(high, centres + _ROOM)))

    def _bands(self, cols: Array, centres: Array) -> Array:
        bands = cols * (self.edges.shape[1] + 1)
        for edges in self.edges.T:
            bands += centres > edges[cols]
        return bands

    def _values(self, cols: Array, standard: Array, atoms: Array) -> Array:
        return np.where(np.isnan(atoms), np.clip(self.transform.restore(standard, cols), *self.limits[:, cols]), atoms)


def learn_distribution(
    places: Array,
    cols: Array,
    values: Array,
    centres: Array,
    scales: Array,
    table: Array,
    columns: Columns,
    transform: Transform,
) -> ErrorDistribution:
    """From out-of-fold cells, shape (cells,): their rows, `values` in the `table`'s units, and predictions."""
    standard, width = transform.standardise(values, cols), table.shape[1]
    scores = (standard - centres) / scales
    ranges = np.array([np.fmin.reduce(table), np.fmax.reduce(table)])
    free = scores[~columns.piled[cols]]
    common = np.quantile(free if len(free) >= _FEWEST_CELLS else scores, np.linspace(0.01, 0.99, _FEWEST_CELLS))
    edges, limits = np.full((width, _MOST_BANDS - 1), np.inf), np.outer([-1e300, 1e300], np.ones(width))
    bands = [np.zeros((5, 0))] * (width * _MOST_BANDS)
    for col, atoms in enumerate(columns.atoms):
        rows = np.flatnonzero(cols == col)
        # A code is drawn from its band alone, so even a short column needs several for its rows to have a say.
        cells_each = min(_PILED_CELLS_EACH, int(2 * np.sqrt(len(rows))) + 1) if len(atoms) else _CELLS_EACH
        cuts = _edges(centres[rows], cells_each)
        edges[col, : len(cuts)], which = cuts, np.searchsorted(cuts, centres[rows])
        if len(atoms) and len(rows):
            ends = ranges[:, col]
            limits[:, col] = (
                atoms[[0, -1]] if columns.coded[col] else np.where(np.isin(ends, atoms), ends, limits[:, col])
            )
        for band in range(len(cuts) + 1):
            cells = thin(rows[which == band], _MOST_CELLS)
            if not len(atoms):
                cells = cells[_in_proportion(scales[cells], scores[cells])]
            own, held = scores[cells], np.where(np.isin(values[cells], atoms), values[cells], np.nan)
            if len(atoms) and len(own):
                # An atom stands where it would for a typical cell of the band.
                own = np.where(np.isnan(held), own, (standard[cells] - centres[cells].mean()) / scales[cells].mean())
            elif (lacking := _FEWEST_CELLS - len(own)) > 0:
                borrowed = np.quantile(common, (np.arange(lacking) + 0.5) / lacking)
                own, held = np.append(own, borrowed), np.full(_FEWEST_CELLS, np.nan)
            donors = np.pad(
                [places[cells], centres[cells], scales[cells]],
                ((0, 0), (0, len(own) - len(cells))),
                constant_values=np.nan,
            )
            bands[col * _MOST_BANDS + band] = np.array([own, held, *donors])[:, np.argsort(own)]
    starts = np.cumsum([0] + [each.shape[1] for each in bands])
    extents = np.nan_to_num(ranges)
    extents += _BEYOND * np.outer([-1, 1], np.ptp(extents, axis=0))
    joined = np.hstack(bands)
    return ErrorDistribution(
        transform, edges, starts, joined[0].copy(), joined[1].copy(), limits, extents, joined[2:].astype(np.float32)
    )


def _in_proportion(scales: Array, scores: Array) -> Array:
    """A systematic resample of some cells, in the order of their scores, in which each counts by its scale.

    A cell that its row gives away errs by far less than the least scale. Counted in full, the scores of such cells
    would take the noise out of the other cells, where it matters.
    """
    order = np.argsort(scores, kind="stable")
    totals = np.cumsum(scales[order], dtype=float)
    return np.asarray(order[np.searchsorted(totals, (np.arange(len(order)) + 0.5) / max(len(order), 1) * totals[-1:])])


def _edges(centres: Array, cells_each: int) -> Array:
    """Cuts that leave no band empty. A centre on a cut belongs to the band below."""
    count = min(len(centres) // cells_each, _MOST_BANDS)
    if count < 2:
        return np.zeros(0)
    cuts = np.unique(np.quantile(centres, np.arange(1, count) / count, method="lower"))
    return cuts[cuts < centres.max()]
