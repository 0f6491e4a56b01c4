"""What the held-out cells of a table of records say of the error in its real gaps."""

from dataclasses import dataclass

import numpy as np

from rankmend.assessment.columns import column_means
from rankmend.assessment.holdout import FEWEST_HELD, Holdout
from rankmend.common.arrays import Array, root_mean_square

# A column's cells are sorted by their spreads into strata of at least so many, and up to so many of those.
_CELLS_EACH, _MOST_STRATA = 12, 10


@dataclass(frozen=True)
class Trial:
    """Held-out cells, shape (cells,), in the data's unit."""

    cols: Array
    errors: Array
    # Of the fills once they are snapped to a column's codes, and of the column's median.
    snapped_errors: Array
    simple_errors: Array
    # They sum to 1 in each column.
    weights: Array

    def holdout(self, gap_counts: Array, counted: Array) -> Holdout | None:
        """Over the `counted` columns, each as often as it has gaps; alike if they have none."""
        shares = self.weights * ((gap_counts + 1e-6) * counted)[self.cols]
        shares, errors = shares[shares > 0] / (shares.sum() or 1), self.errors[shares > 0]
        if len(errors) < FEWEST_HELD:
            return None
        typical = float(np.quantile(errors, 0.5, weights=shares, method="inverted_cdf"))
        return Holdout(
            root_mean_square(errors * np.sqrt(shares * len(shares))), float(shares @ errors), typical, len(errors)
        )

    def column_errors(self, counts: Array) -> Array:
        unknown, errors = np.full(len(counts), np.nan), (self.snapped_errors, self.simple_errors)
        return np.column_stack([column_means(self.cols, each, self.weights, unknown, counts) for each in errors])


def weights_like(spreads: Array, gap_spreads: Array) -> Array:
    """For one column's held-out cells: a stratum of their `spreads` counts as often as the real gaps fall in it."""
    count = int(np.clip(len(spreads) // _CELLS_EACH, 1, _MOST_STRATA))
    cuts = np.quantile(spreads, np.arange(1, count) / count)
    strata = np.searchsorted(cuts, spreads)
    sizes, real = (np.bincount(each, minlength=count) for each in (strata, np.searchsorted(cuts, gap_spreads)))
    weights = (real / np.maximum(sizes, 1))[strata] + 1 / len(spreads)
    return np.asarray(weights / weights.sum())
