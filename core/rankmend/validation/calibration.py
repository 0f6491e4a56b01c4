"""The predictive scale: a log-linear model of the out-of-fold errors' size (Harvey, 1976), for conformal intervals.

    log scale = log first scale + β · features + a term for the variable + one for the stratum

β is a ridge regression, and the variables' terms are random effects. The last term gives each stratum its coverage. It
is set on errors that the rest has not seen, by cross-validation over clusters.
"""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array, cell_keys, thin
from rankmend.common.keys import Arrays, keyed, restored, stored
from rankmend.common.notices import Notice
from rankmend.validation.stacking import FADING
from rankmend.validation.table import Context, OutOfFold

# The ridge on β, and the cells' worth of prior belief that a variable, or a stratum, is like the others.
_RIDGE, _VARIABLE_PRIOR, _STRATUM_PRIOR = 8.0, 8.0, 15.0
# However long a gap is, it says no more of its stratum's tail than so many independent cells.
_MOST_WORTH = 3
# In a rare stratum, one cell that missed by far would otherwise set the width of all.
_MOST_STRATUM_FACTOR = 6.0
# The logarithm of an error that happens to be near zero says little, so this share of its scale is added first.
_FLOOR, _ROUNDS = 0.3, 5
# Where most errors are exactly zero, as in a drawing, this share of their mean keeps the scales from being so.
_LEAST = 0.01
# Scales are such that this share of the errors lies within a normal distribution's reach for it.
_SHARE, _REACH = 0.9, 1.645
# A depth has been tested if so many clusters reach it. Past that, a scale grows by this power of the depth.
_TESTS, _UNTESTED_GROWTH = 3, 0.25
# A gap this many times deeper is past what the holdout can vouch for.
_UNTESTED = 1.25
_MOST_SCORES = 8192
_KEYS = keyed("scale_model.", "slopes", "ranges", "variable_terms", "stratum_terms", "tested_depth")


@dataclass(frozen=True)
class ScaleModel:
    # Shape (features,).
    slopes: Array
    # Shape (2, features + 1): the range that was tested, of each feature and then of β · features.
    ranges: Array
    # Shapes (variables,) and (strata,).
    variable_terms: Array
    stratum_terms: Array
    tested_depth: int

    @classmethod
    def fit(cls, table: OutOfFold, errors: Array) -> tuple["ScaleModel", Array]:
        """The model, and each of the table's scales from one that had not seen the cell's cluster."""
        context = table.context
        clusters, weights = np.unique(table.clusters, return_inverse=True)[1], table.evidence
        relative, scales = np.abs(errors) / context.scales, np.empty(len(table))
        relative += _LEAST * np.minimum(relative, np.quantile(relative, 0.99)).mean() + 1e-7
        for theirs in table.folds():
            scales[theirs] = _regress(table, relative, weights * np.where(theirs, 1e-9, 1)).scales(context.at(theirs))
        model = _regress(table, relative, weights)
        terms = _stratum_terms(relative * context.scales / scales, table, weights)
        reaches = np.zeros(clusters.max() + 1, np.intp)
        np.maximum.at(reaches, clusters, context.depths)
        model = replace(
            model, stratum_terms=model.stratum_terms + terms, tested_depth=int(np.sort(reaches)[-_TESTS:][0])
        )
        return model, np.maximum(scales * np.exp(terms[context.strata]), 1e-30)

    @classmethod
    def proportional(cls, factors: Array) -> "ScaleModel":
        """The first scale times a factor for each variable."""
        return cls(np.zeros(0), np.zeros((2, 1)), np.log(factors), np.zeros(1), 1)

    @property
    def usual_factors(self) -> Array:
        """Those of the `proportional` model that is nearest to this one."""
        return np.asarray(np.exp(self.variable_terms + self.stratum_terms.mean() + self.ranges[:, -1].mean()))

    def scales(self, context: Context) -> Array:
        total, (lows, highs) = np.zeros(context.strata.shape, np.float32), self.ranges.astype(np.float32)
        for feature, slope, low, high in zip(context.features, self.slopes.tolist(), lows, highs, strict=False):
            total += slope * np.clip(feature, low, high)
        np.clip(total, lows[-1], highs[-1], out=total)
        total += self.stratum_terms[context.strata] + self.variable_terms[context.variables]
        if context.depths.max(initial=0) > self.tested_depth:
            total += _UNTESTED_GROWTH * np.log(np.maximum(context.depths / self.tested_depth, 1))
        return np.maximum(context.scales * np.exp(total), 1e-30)

    def warn_of_depth(self, depth: int, steps: str) -> list[Notice]:
        """`depth` is that of the deepest real gap, counted in `steps`."""
        message = (
            f"Some gaps reach {depth} {steps} from a value, and the holdout only {self.tested_depth}. Their error and "
            "intervals are extrapolated and may be too small, so treat the fills deep in them as guesses."
        )
        return [Notice("long_gaps", message)] if depth > _UNTESTED * self.tested_depth + 2 else []

    def store(self) -> Arrays:
        return {key: np.atleast_1d(each) for key, each in stored(_KEYS, self).items()}

    @classmethod
    def restore(cls, arrays: Arrays) -> "ScaleModel | None":
        """None if a result was saved without one."""
        if not _KEYS.keys() <= arrays.keys():
            return None
        found = restored(_KEYS, arrays)
        found["tested_depth"] = int(found["tested_depth"][0])
        return cls(**found)


def conformal_scores(errors: Array, scales: Array) -> Array:
    """Sorted. Their quantiles, times a cell's scale, are the ends of its interval."""
    return np.sort(thin(errors / scales, _MOST_SCORES))


def _regress(table: OutOfFold, sizes: Array, weights: Array) -> ScaleModel:
    features, variables, design = table.context.features, table.context.variables, table.design
    centres = features @ weights / weights.sum()
    centred = features - centres[:, None]
    solver = np.linalg.solve(centred * weights @ centred.T + _RIDGE * np.eye(len(centred)), centred * weights)
    fitted = np.full(len(sizes), np.log(np.quantile(sizes, 0.6)))
    terms, counts = np.zeros(design.variable_count), np.bincount(variables, weights, design.variable_count)
    for _ in range(_ROUNDS):
        targets = np.log(sizes + _FLOOR * np.exp(fitted))
        level = weights @ targets / weights.sum()
        slopes = solver @ (targets - level - terms[variables])
        fitted = level + slopes @ centred
        terms = np.bincount(variables, weights * (targets - fitted), len(terms)) / (counts + _VARIABLE_PRIOR)
        fitted += terms[variables]
    ranges = np.column_stack(
        [[features.min(axis=1), features.max(axis=1)], np.quantile(slopes @ features, [0.002, 0.998])]
    )
    return ScaleModel(slopes, ranges, terms, np.full(len(design.distances), level - slopes @ centres), 2**31)


def _stratum_terms(scores: Array, table: OutOfFold, weights: Array) -> Array:
    """The logarithm of the factor that gives each stratum its coverage, shrunk towards that of the strata near it."""
    strata, distances = table.context.strata, table.design.distances
    clusters = np.bincount(
        np.unique(cell_keys(strata, table.clusters - table.clusters.min())) >> 32, None, len(distances)
    )
    counts = np.minimum(np.bincount(strata, weights, len(distances)), _MOST_WORTH * clusters)
    overall = np.log(np.quantile(scores, _SHARE))
    own = np.log([np.quantile(scores[strata == each], _SHARE) if count else 1 for each, count in enumerate(counts)])
    own = np.clip(own, overall - np.log(_MOST_STRATUM_FACTOR), overall + np.log(_MOST_STRATUM_FACTOR))
    likeness = counts * FADING**distances
    near = (likeness @ own + _STRATUM_PRIOR * overall) / (likeness.sum(axis=1) + _STRATUM_PRIOR)
    return np.asarray((counts * own + _STRATUM_PRIOR * near) / (counts + _STRATUM_PRIOR) - np.log(_REACH))
