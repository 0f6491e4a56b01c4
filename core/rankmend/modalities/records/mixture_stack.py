"""A stack of cross-fitted Student's t mixtures, of several sizes and on several scales."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import threads
from rankmend.modalities.mixtures.mixture import Mixture
from rankmend.modalities.records.transforms import Views

# For each column of text, the columns of 0 and 1 that stand for its categories.
Groups = tuple[tuple[int, ...], ...]
# The place among the training rows of one that is not among them.
NEW = -1
# A member's share in the precision-weighted mean is its weight, plus this, over that power of its deviation.
_LEAST_SHARE, _PRECISION_POWER = 0.03, 3


def with_indicators(col: int, groups: Groups) -> list[int]:
    """The column, and those that are given or missing with it."""
    return next((list(group) for group in groups if col in group), [col])


def variables(width: int, groups: Groups) -> list[list[int]]:
    """The columns of each variable: one for a number, and the indicators for a text."""
    return [own for col in range(width) if (own := with_indicators(col, groups))[0] == col]


def without(rows: Array, cols: list[int]) -> Array:
    hidden = rows.copy()
    hidden[:, cols] = np.nan
    return hidden


@dataclass(frozen=True)
class CrossFitted:
    """One kind of mixture, learned several times: fold f has not seen the rows whose place is f modulo the folds."""

    view: str
    folds: tuple[Mixture, ...]

    def predict(self, viewed: Array, places: Array, unseen: Array, views: Views, groups: Groups) -> tuple[Array, Array]:
        """Each cell's centre and deviation on the working scale, for rows that are on this member's view.

        All folds predict the `unseen` cells, and the others are predicted by the one that has not seen their row.
        """
        (centres, deviations, counts), cols = np.zeros((3, *viewed.shape)), np.arange(viewed.shape[1])

        def by_fold(fold: int) -> tuple[Array, Array, Array, Array]:
            mixture, asked = self.folds[fold], unseen | (places % len(self.folds) == fold)[:, None]
            rows = np.flatnonzero(asked.any(axis=1))
            centre, deviation = mixture.predict(viewed[rows], views.binary, asked[rows])
            for group in map(list, groups):
                given = np.flatnonzero((asked[:, group] & ~np.isnan(viewed[:, group]))[rows].any(axis=1))
                predicted = mixture.predict(
                    without(viewed[rows[given]], group), views.binary, asked[rows[given]] & np.isin(cols, group)
                )
                centre[given[:, None], group], deviation[given[:, None], group] = (each[:, group] for each in predicted)
            return rows, centre, deviation, asked

        for rows, centre, deviation, asked in threads.run_all(by_fold, range(len(self.folds))):
            centres[rows] += centre
            deviations[rows] += deviation
            counts += asked
        centres, deviations = centres / counts, deviations / counts
        lower, middle, upper = (views.from_view(self.view, centres + side * deviations) for side in (-1, 0, 1))
        return middle, np.maximum((upper - lower) / 2, deviations / 100)

    def context(self, viewed: Array, places: Array, hidden: list[int]) -> Array:
        """The rows completed without their values in the `hidden` columns, by a fold that has not seen them."""
        context = without(viewed, hidden)
        for fold, mixture in enumerate(self.folds):
            rows = places % len(self.folds) == fold
            context[rows] = mixture.completed(context[rows])
        return context


@dataclass(frozen=True)
class Conditional:
    """Each has the table's shape."""

    centres: Array
    # Weighted by precision: where one member is far surer than the others, as of a total whose parts are known, this
    # follows it.
    precise: Array
    deviations: Array

    @classmethod
    def of(cls, predicted: list[tuple[Array, Array]], weights: Array) -> "Conditional":
        """From what the members have `predicted`, and their `weights` of shape (members, columns)."""
        centres, deviations = (np.array(each) for each in zip(*predicted, strict=True))
        shares = (weights[:, None] + _LEAST_SHARE) / deviations**_PRECISION_POWER
        shares /= shares.sum(axis=0)
        usual = np.einsum("mij,mj->ij", deviations, weights)
        deviations = np.sqrt(usual * (shares * deviations).sum(axis=0))
        return cls(np.einsum("mij,mj->ij", centres, weights), (shares * centres).sum(axis=0), deviations)


@dataclass(frozen=True)
class MixtureStack:
    views: Views
    groups: Groups
    members: tuple[CrossFitted, ...]
    # Shape (members, columns); each column's sum to 1.
    weights: Array

    @property
    def guide(self) -> CrossFitted:
        """The best member, which completes rows for the trees and the neighbours."""
        return self.members[0]

    def conditional(self, rows: Array, places: Array, unseen: Array) -> Conditional:
        views = {view: self.views.to_view(view, rows) for view in {member.view for member in self.members}}
        predicted = [each.predict(views[each.view], places, unseen, self.views, self.groups) for each in self.members]
        return Conditional.of(predicted, self.weights)
