"""A second predictive distribution for draws: a cumulative probit model of a column's ranks (Liu et al., 2017).

    Φ⁻¹(F(value)) = β · (1, the ensemble's prediction, a linear prediction) + σ · noise

F is the column's empirical distribution, so draws have its zeros, its codes and its skew. Tied values are known only to
lie in an interval. log σ is linear in the logarithm of the ensemble's own scale.

The ensemble predicts medians and is flat past the measured rows, and its errors come in bands. Gaps that depend on
other columns (MAR) lie just there, and their draws would weaken every slope. This model carries the slopes on. The
ensemble's own errors stay in a column where they score clearly better, and in a cell that its row all but gives away.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
import scipy.special

from rankmend.common.arrays import Array, thin
from rankmend.modalities.records.distribution import ErrorDistribution

_FEWEST_CELLS, _MOST_CELLS = 20, 4000
# The linear prediction uses the columns that at least this share of the gaps have beside them.
_BESIDE = 0.5
# Ridges to choose from by leave-one-out, in rows. Standard values count as no further out than the last figure.
_RIDGES, _FAR = np.geomspace(0.1, 3000, 10), 5.0
# The precision of a prior that keeps the parameters finite where a column is predicted without error.
_PRIOR = 0.1
# The two distributions are compared by their pinball loss at these levels, and by so many of its standard errors.
_LEVELS, _SIGNIFICANCE = np.linspace(0.05, 0.95, 10), 2.0
# A cell is given away if its scale is below this share of the column's usual one.
_GIVEN_AWAY = 0.25
# Past the measured values, draws go on as they rise in this outer share of them.
_TAIL = 0.1


@dataclass(frozen=True)
class CumulativeProbit:
    distribution: ErrorDistribution
    col: int
    # The column's values, in the table's units and in rising order.
    values: Array
    # Shape (rows,): the linear prediction, from the other rows alone.
    linear: Array
    usual_scale: float
    # β, and then the two coefficients of log σ.
    parameters: Array

    @classmethod
    def fit(cls, distribution: ErrorDistribution, values: Array, missing: Array, col: int) -> "CumulativeProbit | None":
        """From a table of shape (rows, columns). None if the column is better drawn from `distribution`."""
        donors, own = distribution.donors_of(col), np.sort(thin(values[~missing[:, col], col]))
        if len(donors[0]) < _FEWEST_CELLS or len(own) < 3 or own[0] == own[-1]:
            return None
        usual = float(np.median(donors[2]))
        kept = thin(np.flatnonzero(donors[2] >= _GIVEN_AWAY * usual), _MOST_CELLS)
        rows, centres, scales = (each[kept] for each in donors)
        table = distribution.transform.standardise(values)
        scores = _normal_scores(distribution.transform.standardise(own, col), table[:, col])
        model = cls(distribution, col, own, _linear(table, missing, col, scores), usual, np.zeros(5))
        below = np.minimum(np.searchsorted(own, values[rows, col]), len(own) - 1)
        ranks = np.array([below, np.maximum(np.searchsorted(own, values[rows, col], "right"), below + 1)])
        ends = scipy.special.ndtri(ranks / len(own)).clip(-40, 40)
        model = replace(model, parameters=_maximise(*model._features(rows, centres, scales), ends))
        cols, gains = np.full(len(rows), col), np.zeros(len(rows))
        for level in _LEVELS:
            ours = model.quantiles(rows, centres, scales, np.full(len(rows), scipy.special.ndtri(level)))
            theirs = distribution.quantiles(cols, centres, scales, np.full(len(rows), level))
            errors = table[rows, col] - distribution.transform.standardise(np.array([ours, theirs]), col)
            gains += np.diff(errors * (level - (errors < 0)), axis=0)[0]
        return model if gains.mean() >= -_SIGNIFICANCE * gains.std() / np.sqrt(len(gains)) else None

    def covers(self, scales: Array) -> Array:
        return np.asarray(scales >= _GIVEN_AWAY * self.usual_scale)

    def quantiles(self, rows: Array, centres: Array, scales: Array, normals: Array) -> Array:
        """At these standard normal numbers, in the table's units."""
        for_mean, for_scale = self._features(rows, centres, scales)
        scores = for_mean @ self.parameters[:3] + np.exp(for_scale @ self.parameters[3:]) * normals
        count, cols, transform = len(self.values), np.full(len(rows), self.col), self.distribution.transform
        inside = self.values[np.minimum((scipy.special.ndtr(scores) * count).astype(np.intp), count - 1)]
        inner, end = int(_TAIL * count) + 1, -scipy.special.ndtri(0.5 / count)
        rises = np.abs(self.values[[0, -1]] - self.values[[inner, -1 - inner]]) / (end + scipy.special.ndtri(_TAIL))
        beyond = rises[0] * np.minimum(scores + end, 0) + rises[1] * np.maximum(scores - end, 0)
        steps = transform.standardise(inside + beyond, cols) - centres
        return self.distribution.shifted(cols, centres, steps, np.where(beyond, np.nan, inside))

    def _features(self, rows: Array, centres: Array, scales: Array) -> tuple[Array, Array]:
        standard, ones = self.distribution.transform.standardise(self.values, self.col), np.ones(len(rows))
        lower, middle, upper = (_normal_scores(standard, centres + side * scales) for side in (-1, 0, 1))
        sizes = np.log(np.maximum((upper - lower) / 2, 1e-3))
        return np.column_stack([ones, middle, self.linear[rows]]), np.column_stack([ones, sizes])


def _normal_scores(standard: Array, values: Array) -> Array:
    """Tied values share their middle rank. Past the sorted `standard` values, the scores go on in a straight line."""
    distinct, firsts, counts = np.unique(standard, return_index=True, return_counts=True)
    scores = np.interp(values, distinct, scipy.special.ndtri((firsts + counts / 2) / len(standard)))
    return np.asarray(scores + np.clip(values - np.clip(values, distinct[0], distinct[-1]), -_FAR, _FAR))


def _linear(table: Array, missing: Array, col: int, scores: Array) -> Array:
    """A ridge regression of the `scores`, with a gap in another column at its mean. Each row is left out of its own."""
    seen = ~missing[:, col]
    beside = (~missing[~seen]).sum(axis=0) >= _BESIDE * max(int((~seen).sum()), 1)
    design = np.where(missing[:, beside], 0, table[:, beside].clip(-_FAR, _FAR))
    design, scores = design - design[seen].mean(axis=0), scores[seen] - scores[seen].mean()
    strengths, axes = np.linalg.eigh(design[seen].T @ design[seen])
    design, shrinks = design @ axes, 1 / (strengths[:, None] + _RIDGES)
    fits, leverages = design @ ((scores @ design[seen])[:, None] * shrinks), np.square(design[seen]) @ shrinks
    residuals = (scores[:, None] - fits[seen]) / np.maximum(1 - leverages, 1e-6)
    fits[seen] = scores[:, None] - residuals
    return np.asarray(fits[:, np.square(residuals).sum(axis=0).argmin()])


def _maximise(for_mean: Array, for_scale: Array, ends: Array) -> Array:
    """The parameters under which the normal scores are likeliest to lie between their `ends`, shape (2, cells)."""

    def cost(parameters: Array) -> tuple[float, Array]:
        noises = np.exp(for_scale @ parameters[3:])
        bounds = (ends - for_mean @ parameters[:3]) / noises
        # In the lower tail, where the normal distribution function is exact.
        signs = np.where(bounds.sum(axis=0) > 0, -1, 1)
        masses = np.abs(np.diff(scipy.special.ndtr(signs * bounds), axis=0)[0]) + 1e-12
        pulls = np.exp(-np.square(bounds) / 2) / np.sqrt(2 * np.pi) / masses * [[-1], [1]]
        slopes = np.append(pulls.sum(axis=0) / noises @ for_mean, (pulls * bounds).sum(axis=0) @ for_scale)
        return float(_PRIOR * np.square(parameters).sum() / 2 - np.log(masses).sum()), slopes + _PRIOR * parameters

    limits = np.array([[-50, 50]] * 3 + [[-6, 2], [0, 1]])
    return np.asarray(scipy.optimize.minimize(cost, np.zeros(5), jac=True, method="L-BFGS-B", bounds=limits).x)
