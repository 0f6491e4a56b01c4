"""Censored regression (Tobin, 1958) by data augmentation (Chib, 1992), chained over the series that have limits.

    z = β · predictors + noise, where z is the value or its logarithm, and of some values only an interval is known

Each sweep draws β and the noise's variance given z, and then each censored z from its truncated normal distribution.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from rankmend.common.arrays import Array, thin_positions

# A regression has at most so many predictors, and so many measured values for each.
_MOST_PREDICTORS, _VALUES_EACH = 30, 5
# Rows' worth of prior belief that a predictor has no effect, and that the noise is as wide as the series.
_PRIOR = 0.05
# Gross errors count as no further than so many standard deviations.
FAR = 5.0


def truncated_normal(ends: Array, shares: Array) -> Array:
    """Quantiles of standard normal distributions cut to these ends, shape (2, count). Exact far in either tail."""
    low, high = ends
    flipped = low > -high
    near, far = np.where(flipped, -low, high), np.where(flipped, -high, low)
    shares, top = np.where(flipped, 1 - shares, shares), scipy.special.log_ndtr(near)
    values = scipy.special.ndtri_exp(top + np.log(shares + (1 - shares) * np.exp(scipy.special.log_ndtr(far) - top)))
    return np.where(flipped, -values, values)


@dataclass(frozen=True)
class Marginal:
    """A normal or a lognormal distribution."""

    is_log: bool
    mean: float
    deviation: float

    @classmethod
    def fit(cls, values: Array, low: Array, high: Array) -> "Marginal":
        """The likelier of the two, by maximum likelihood from measured `values` and from intervals."""
        limits = np.where(np.isfinite(high), high, low)
        is_positive = (values > 0).all() and (limits > 0).all()
        fits = [_fit(is_log, values, low, high, limits) for is_log in ([True, False] if is_positive else [False])]
        return min(fits, key=lambda fit: fit[0])[1]

    def standardise(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(((np.log(np.maximum(values, 0)) if self.is_log else values) - self.mean) / self.deviation)

    def restore(self, standard: Array) -> Array:
        values = self.mean + self.deviation * standard
        return np.asarray(np.exp(np.minimum(values, 700)) if self.is_log else values)


def _fit(is_log: bool, values: Array, low: Array, high: Array, limits: Array) -> tuple[float, Marginal]:
    """A weak prior near the limits keeps the fit finite where nearly nothing was detected."""
    known = Marginal(is_log, 0, 1).standardise(np.append(values, limits))
    centre = float(np.median(known))
    start = Marginal(is_log, centre, 1.0 if is_log else float(np.abs(known - centre).mean() or abs(centre) / 2 or 1))
    values, (low, high) = start.standardise(values), start.standardise(np.array([low, high]))
    (low, high), counts = np.unique([low, high], axis=1, return_counts=True)

    def cost(parameters: Array) -> float:
        mean, log_deviation = parameters
        inside = np.where(np.isfinite(high), high - mean, mean - low) / np.exp(log_deviation)
        misfit = np.square((values - mean) / np.exp(log_deviation)).sum() / 2 + len(values) * log_deviation
        return float(misfit - counts @ scipy.special.log_ndtr(inside) + (mean**2 + log_deviation**2) / 2)

    best = scipy.optimize.minimize(cost, np.zeros(2), method="Nelder-Mead")
    jacobian = len(values) * np.log(start.deviation) + is_log * known[: len(values)].sum()
    mean, deviation = centre + start.deviation * best.x[0], start.deviation * np.exp(best.x[1])
    return best.fun + jacobian, Marginal(is_log, float(mean), float(deviation))


class Regression:
    """One series' part of the sampler. `scores`, shape (steps, series), is shared: standard scores, and 0 for gaps."""

    def __init__(
        self, scores: Array, series: int, known: Array, steps: Array, ends: Array, order: Array | None
    ) -> None:
        """`known` are the steps with a value or a limit, and `steps` those with a limit, whose standardised `ends`
        have the shape (2, count). `order` is each step's place in time, if neighbours in time are alike.
        """
        self.scores, self.series, self.ends, self.is_timed = scores, series, ends, order is not None
        self.rows = known if order is None else known[np.argsort(order[known], kind="stable")]
        self.places = np.argsort(self.rows)[np.searchsorted(np.sort(self.rows), steps)]
        self.predictors = np.zeros(0, np.intp)

    def choose_predictors(self) -> None:
        """The series that are most correlated with it."""
        sample = self.scores[self.rows[thin_positions(len(self.rows))]]
        sample = sample - sample.mean(axis=0)
        strengths = np.abs(sample[:, self.series] @ sample) / (np.linalg.norm(sample, axis=0) + 1e-9)
        count = min((len(self.rows) - len(self.places)) // _VALUES_EACH, _MOST_PREDICTORS)
        self.predictors = (order := np.argsort(-strengths, kind="stable"))[order != self.series][:count]

    def sweep(self, generator: np.random.Generator) -> Array:
        """Draws the censored scores anew, and returns them."""
        own = self.scores[self.rows, self.series]
        design = np.column_stack(
            [self._neighbours(own), np.ones(len(own)), self.scores[np.ix_(self.rows, self.predictors)]]
        )
        tame = np.clip(own, -FAR, FAR)
        root = np.linalg.cholesky(design.T @ design + _PRIOR * np.eye(design.shape[1]))
        whitened = np.linalg.solve(root, tame @ design)
        deviation = np.sqrt((tame @ tame - whitened @ whitened + _PRIOR) / generator.chisquare(len(own) + _PRIOR))
        slopes = np.linalg.solve(root.T, whitened + deviation * generator.standard_normal(len(whitened)))
        # Neighbours in time depend on each other, so every second step is drawn first.
        for half in (self.places % 2 == 0, self.places % 2 == 1):
            design[:, 0] = self._neighbours(own)
            means, shares = design[self.places[half]] @ slopes, generator.uniform(1e-12, 1 - 1e-12, half.sum())
            own[self.places[half]] = means + deviation * truncated_normal(
                (self.ends[:, half] - means) / deviation, shares
            )
        self.scores[self.rows, self.series] = own
        return np.asarray(own[self.places])

    def _neighbours(self, own: Array) -> Array:
        padded = np.pad(np.clip(own, -FAR, FAR) * self.is_timed, 1)
        return np.asarray((padded[:-2] + padded[2:]) / 2)
