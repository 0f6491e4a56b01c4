"""One column's extremely randomised trees. `kernels.trees` describes the nodes."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.common.random_streams import scrambled
from rankmend.kernels import trees
from rankmend.modalities.records.mixture_stack import NEW


def learned_from(tree_count: int, places: Array) -> Array:
    """Shape (trees, rows): whether a tree saw the training row at each place. Each pair of trees halves the rows."""
    pairs, second = np.divmod(np.arange(tree_count, dtype=np.uint64), np.uint64(2))
    return np.asarray(((scrambled(places) >> pairs[:, None]) & np.uint64(1) == second[:, None]) & (places != NEW))


@dataclass(frozen=True)
class Forest:
    """The first half of the trees predict the mixtures' residuals, and the second half the value itself."""

    roots: Array
    features: Array
    numbers: Array
    children: Array

    def predict(self, context: Array, places: Array, centres: Array) -> tuple[Array, Array]:
        """Three predictions, shape (3, rows), and how much the trees differ, from those that have not seen each row.

        They are the mixtures' `centres` corrected, and the mean and the median of the values.
        """
        asked = ~learned_from(len(self.roots), places)
        predicted = np.full(asked.shape, np.inf, np.float32)
        trees.descend(context, self.roots, self.features, self.numbers, self.children, asked, predicted)
        (residuals, values), (for_residuals, for_values) = np.split(predicted, 2), np.split(asked, 2)
        counts, ranked, rows = for_values.sum(axis=0), np.sort(values, axis=0), np.arange(len(places))
        middles = (ranked[(counts - 1) // 2, rows] + ranked[counts // 2, rows]) / 2
        predictions = [
            centres + residuals.mean(axis=0, where=for_residuals),
            values.mean(axis=0, where=for_values),
            middles,
        ]
        return np.array(predictions), np.abs(values - middles).mean(axis=0, where=for_values)
