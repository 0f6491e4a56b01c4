"""Everything that tells a cell from the rest of its row, and each column's blend of it."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import threads
from rankmend.modalities.records.forest import Forest
from rankmend.modalities.records.neighbours import Neighbours
from rankmend.modalities.records.panel import NEW, Opinion, Panel, with_mates

# The family of each guess at a cell.
GUESSES = ("mixtures",) * 2 + ("trees",) * 3 + ("neighbours",) * 2
TREES, NEIGHBOURS = slice(2, 5), slice(5, 7)
# Rows are told in pieces of about this many cells.
_PIECE_CELLS = 40_000


@dataclass(frozen=True)
class Guesses:
    # Shape (GUESSES, rows, columns). One that was not made repeats the panel's.
    values: Array
    # Shape (rows, columns): the panel's deviations, and how much the trees differ, NaN where they were not asked.
    deviations: Array
    discord: Array

    @classmethod
    def of(cls, opinion: Opinion) -> "Guesses":
        values = np.repeat(opinion.centres[None], len(GUESSES), axis=0)
        values[1] = opinion.surest
        return cls(values, opinion.deviations, np.full(opinion.centres.shape, np.nan))

    @classmethod
    def stacked(cls, parts: list["Guesses"]) -> "Guesses":
        tables = zip(*((each.values, each.deviations, each.discord) for each in parts), strict=True)
        return cls(*(np.concatenate(each, axis=-2) for each in tables))

    def blended(self, weights: Array) -> tuple[Array, Array]:
        """The centres, and signs of how far they miss, shape (5, rows, columns)."""
        centres = np.einsum("gij,gj->ij", self.values, weights)
        apart = np.einsum("gij,gj->ij", np.abs(self.values - centres), weights)
        return centres, np.array([np.ones(centres.shape), self.deviations, self.deviations**2, apart, self.discord])


def pieces(rows: Array) -> list[tuple[int, int]]:
    return threads.ranges(len(rows), max(_PIECE_CELLS // rows.shape[1], 1))


def tree_inputs(panel: Panel, viewed: Array, places: Array, col: int, centres: Array) -> Array:
    """Rows on the guide's view, completed without the column, and with the panel's `centres` in its place."""
    inputs = panel.guide.context(viewed, places, with_mates(col, panel.groups))
    inputs[:, col] = centres
    return np.ascontiguousarray(inputs, np.float32)


@dataclass(frozen=True)
class Committee:
    panel: Panel
    forests: dict[int, Forest]
    neighbours: Neighbours | None
    # Shape (GUESSES, columns); each column's sum to 1.
    weights: Array
    # Shape (5, columns): a spread is this sum of the signs. The second stands in for a sign that is missing.
    slopes: Array
    usual_signs: Array
    # Guesses that pool all folds and trees agree more, though they miss about as far. This widens their spreads.
    caution: float = 1.0

    def tell(self, rows: Array, places: Array, wanted: Array, unseen: Array) -> tuple[Array, Array]:
        """Each cell's centre and spread given the rest of its row. Cells not `wanted` get only the panel's opinion.

        `places` are the rows' among the studied ones. Only an `unseen` cell is told by parts that learned from its row.
        """
        centres, spreads = np.empty((2, *rows.shape))

        def tell_piece(piece: tuple[int, int]) -> None:
            span = slice(*piece)
            guesses = self.guesses(rows[span], places[span], wanted[span], unseen[span])
            centres[span], signs = guesses.blended(self.weights)
            spreads[span] = self.spreads(signs) * np.where(unseen[span], self.caution, 1)

        threads.run_all(tell_piece, pieces(rows))
        return centres, spreads

    def spreads(self, signs: Array) -> Array:
        return np.asarray(
            np.einsum("sij,sj->ij", np.where(np.isnan(signs), self.usual_signs[:, None], signs), self.slopes)
        )

    def guesses(self, rows: Array, places: Array, wanted: Array, unseen: Array) -> Guesses:
        """What `tell` blends."""
        panel = self.panel
        guesses = Guesses.of(opinion := panel.opinion(rows, places, unseen))
        viewed = panel.scales.to_view(panel.guide.view, rows)
        for col, forest in self.forests.items():
            asked = np.flatnonzero(wanted[:, col])
            centres, seen_at = opinion.centres[asked, col], np.where(unseen[asked, col], NEW, places[asked])
            inputs = tree_inputs(panel, viewed[asked], places[asked], col, centres)
            guesses.values[TREES, asked, col], guesses.discord[asked, col] = forest.tell(inputs, seen_at, centres)
        if self.neighbours:
            cells = wanted & self.weights[NEIGHBOURS].any(axis=0)
            told = self.neighbours.tell(panel.scales.to_view("ranks", rows), places, cells, opinion.centres)
            np.copyto(guesses.values[NEIGHBOURS], told, where=~np.isnan(told))
        return guesses
