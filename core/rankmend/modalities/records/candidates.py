"""The candidate predictors of a cell from the rest of its row: mixtures, trees and nearest neighbours."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import threads
from rankmend.modalities.records.forest import Forest
from rankmend.modalities.records.mixture_stack import NEW, Conditional, MixtureStack, variables
from rankmend.modalities.records.neighbours import Neighbours
from rankmend.validation.table import Context

# The family of each candidate, as `choices.local.weights` calls them.
FAMILIES = ("mixtures",) * 2 + ("trees",) * 3 + ("neighbours",) * 2
TREES, NEIGHBOURS = slice(2, 5), slice(5, 7)
# Rows are predicted in pieces of about this many cells.
_PIECE_CELLS = 40_000


@dataclass(frozen=True)
class Predictions:
    # Shape (candidates, *cells). One that was not made repeats the mixtures'.
    values: Array
    # In the cells' shape: the mixtures' deviations, and how much the trees differ, NaN where they were not asked.
    deviations: Array
    disagreement: Array

    @classmethod
    def of(cls, conditional: Conditional) -> "Predictions":
        values = np.repeat(conditional.centres[None], len(FAMILIES), axis=0)
        values[1] = conditional.precise
        return cls(values, conditional.deviations, np.full(conditional.centres.shape, np.nan))

    @classmethod
    def joined(cls, parts: list["Predictions"]) -> "Predictions":
        tables = zip(*((each.values, each.deviations, each.disagreement) for each in parts), strict=True)
        return cls(*(np.concatenate(each, axis=-1) for each in tables))

    def at(self, cells: Array) -> "Predictions":
        return Predictions(self.values[:, cells], self.deviations[cells], self.disagreement[cells])

    def context(self, cols: Array) -> Context:
        scales = np.maximum(self.deviations, 1e-9)
        apart = np.abs(self.values - self.values.mean(axis=0)).mean(axis=0)
        trees = np.nan_to_num(np.log(self.disagreement / scales + 0.2))
        features = np.log(scales), np.log1p(apart / scales), trees, np.clip(self.values[0], -3, 3)
        return Context.plain(np.broadcast_to(cols, scales.shape), scales, np.array(features))


def pieces(rows: Array) -> list[tuple[int, int]]:
    return threads.ranges(len(rows), max(_PIECE_CELLS // rows.shape[1], 1))


def tree_inputs(context: Array, col: int, centres: Array) -> Array:
    """The guide's `context`, which is completed without the column, with the mixtures' `centres` in its place."""
    inputs = np.array(context, np.float32, order="C")
    inputs[:, col] = centres
    return inputs


@dataclass(frozen=True)
class Candidates:
    mixtures: MixtureStack
    forests: dict[int, Forest]
    neighbours: Neighbours | None

    def predict(self, rows: Array, places: Array, wanted: Array, unseen: Array) -> Predictions:
        """Each cell given the rest of its row. Those that are not `wanted` get only the mixtures' predictions.

        `places` are the rows' among the training ones. Only an `unseen` cell is predicted by parts that learned from
        its row.
        """
        mixtures = self.mixtures
        found = Predictions.of(conditional := mixtures.conditional(rows, places, unseen))
        viewed = mixtures.views.to_view(mixtures.guide.view, rows)
        for group in variables(rows.shape[1], mixtures.groups):
            cols = [col for col in group if col in self.forests]
            if len(asked := np.flatnonzero(wanted[:, cols].any(axis=1))):
                context = mixtures.guide.context(viewed[asked], places[asked], group)
                for col in cols:
                    centres, seen_at = conditional.centres[asked, col], np.where(unseen[asked, col], NEW, places[asked])
                    predicted = self.forests[col].predict(tree_inputs(context, col, centres), seen_at, centres)
                    found.values[TREES, asked, col], found.disagreement[asked, col] = predicted
        if self.neighbours:
            ranked = mixtures.views.to_view("ranks", rows)
            found.values[NEIGHBOURS] = self.neighbours.predict(ranked, places, wanted, conditional.centres)
        return found

    def out_of_fold(self, rows: Array, places: Array, wanted: Array) -> Predictions:
        """The `wanted` cells, which are gaps in the `rows`, in row-major order."""

        def predict(piece: tuple[int, int]) -> Predictions:
            span = slice(*piece)
            return self.predict(rows[span], places[span], wanted[span], np.zeros_like(wanted[span])).at(wanted[span])

        return Predictions.joined(threads.run_all(predict, pieces(rows) or [(0, 0)]))
