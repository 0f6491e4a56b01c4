"""Gather the held-out cells into each column's law."""

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.modalities.records.columns import Columns
from rankmend.modalities.records.law import Law
from rankmend.modalities.records.scales import Bend
from rankmend.modalities.records.validation import Validation

# The cells in a band: few where values pile up, since the chance of each code turns quickly with the centre.
_CELLS_EACH, _PILED_CELLS_EACH, _MOST_BANDS, _MOST_CELLS = 400, 50, 24, 1000
# A column with fewer cells than this is made up to it from the other columns.
_FEWEST_CELLS = 60
# A new value may lie this share of the range beyond the values.
_BEYOND = 0.25


def learn_law(table: Array, validation: Validation, columns: Columns, bend: Bend) -> Law:
    """`table` has the values of the validation's rows in its own units, and NaN elsewhere."""
    centres, spreads = validation.centres, validation.spreads
    standard, width = bend.standardise(table), table.shape[1]
    scores, seen = (standard - centres) / spreads, validation.counted & ~np.isnan(table)
    ranges = np.array([np.fmin.reduce(table), np.fmax.reduce(table)])
    free = scores[seen & ~columns.piled]
    common = np.quantile(free if len(free) >= _FEWEST_CELLS else scores[seen], np.linspace(0.01, 0.99, _FEWEST_CELLS))
    edges, limits = np.full((width, _MOST_BANDS - 1), np.inf), np.outer([-1e300, 1e300], np.ones(width))
    bands = [np.zeros((2, 0))] * (width * _MOST_BANDS)
    for col, atoms in enumerate(columns.atoms):
        rows = np.flatnonzero(seen[:, col])
        # A code is drawn from its band alone, so even a short column needs several for its rows to have a say.
        cells_each = min(_PILED_CELLS_EACH, int(2 * np.sqrt(len(rows))) + 1) if len(atoms) else _CELLS_EACH
        cuts = _edges(centres[rows, col], cells_each)
        edges[col, : len(cuts)], which = cuts, np.searchsorted(cuts, centres[rows, col])
        if len(atoms) and len(rows):
            ends = ranges[:, col]
            limits[:, col] = (
                atoms[[0, -1]] if columns.coded[col] else np.where(np.isin(ends, atoms), ends, limits[:, col])
            )
        for band in range(len(cuts) + 1):
            cells = thin(rows[which == band], _MOST_CELLS), col
            if not len(atoms):
                cells = cells[0][_in_proportion(spreads[cells], scores[cells])], col
            own, held = scores[cells], np.where(np.isin(table[cells], atoms), table[cells], np.nan)
            if len(atoms) and len(own):
                # An atom stands where it would for a typical cell of the band.
                own = np.where(np.isnan(held), own, (standard[cells] - centres[cells].mean()) / spreads[cells].mean())
            elif (lacking := _FEWEST_CELLS - len(own)) > 0:
                borrowed = np.quantile(common, (np.arange(lacking) + 0.5) / lacking)
                own, held = np.append(own, borrowed), np.full(_FEWEST_CELLS, np.nan)
            bands[col * _MOST_BANDS + band] = np.array([own, held])[:, np.argsort(own)]
    starts = np.cumsum([0] + [each.shape[1] for each in bands])
    extents = np.nan_to_num(ranges)
    extents += _BEYOND * np.outer([-1, 1], np.ptp(extents, axis=0))
    return Law(bend, edges, starts, np.hstack(bands)[0], np.hstack(bands)[1], limits, extents)


def _in_proportion(spreads: Array, scores: Array) -> Array:
    """A systematic resample of some cells, in the order of their scores, in which each counts by its spread.

    A cell that its row gives away misses by far less than the least spread. Counted in full, the scores of such cells
    would take the noise out of the other cells, where it matters.
    """
    order = np.argsort(scores, kind="stable")
    totals = np.cumsum(spreads[order], dtype=float)
    return np.asarray(order[np.searchsorted(totals, (np.arange(len(order)) + 0.5) / max(len(order), 1) * totals[-1:])])


def _edges(centres: Array, cells_each: int) -> Array:
    """Cuts that leave no band empty. A centre on a cut belongs to the band below."""
    count = min(len(centres) // cells_each, _MOST_BANDS)
    if count < 2:
        return np.zeros(0)
    cuts = np.unique(np.quantile(centres, np.arange(1, count) / count, method="lower"))
    return cuts[cuts < centres.max()]
