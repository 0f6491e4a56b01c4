"""The prior of one side's lines, learned from all of them. It plays the part of a ridge that needs no tuning."""

from dataclasses import dataclass

import numpy as np

from rankmend.arrays import Array
from rankmend.solvers.bayes.side import Side

# An effect enters the prior only when it is this many standard errors from zero.
_SIGNIFICANCE = 4.0
_FEWEST_LINES = 30
# The degrees of freedom of the multivariate t law that lines are drawn from.
_TAIL = 8.0
_LEAST_STRENGTH = 0.1


@dataclass(frozen=True)
class Prior:
    """Line i is normal with mean centres[i] and precision `precision` times its strength."""

    precision: Array
    # Shape (lines, size): the line's unknowns minus that mean.
    departures: Array
    # The variance of each unknown, given the neighbouring lines.
    variances: Array
    ordered: bool = False


def fixed_prior(side: Side, precision: float) -> Prior:
    """A plain ridge on the factors. The offsets get just enough to be defined."""
    diagonal = np.append(np.full(side.rank, max(precision, 1e-12)), 1e-12 if side.has_offsets else 1)
    return Prior(np.diag(diagonal), side.means, 1 / diagonal)


def learn_prior(side: Side, centred: bool, ordered: bool, fresh: Array, noise: float) -> Prior:
    """The empirical Bayes prior. `fresh`, shape (size,), adds variance to unknowns not yet estimated."""
    influence = side.influence()
    departures = side.means - _trend(side, influence, centred)
    weighted = departures * np.sqrt(influence)[:, None]
    scatter = weighted.T @ weighted
    covariance = scatter + side.mean_covariance + np.diag(fresh)
    covariance += np.diag(np.diag(covariance) * 1e-5 + 1e-4 * noise**2 / side.counts.max())
    # Without a floor, the variance of offsets that are not needed would creep towards zero for ever.
    covariance[-1, -1] += 0.02 * noise**2 / side.counts.mean()
    if not side.has_offsets:
        covariance[-1], covariance[:, -1] = 0, 0
        covariance[-1, -1] = 1
    root = np.linalg.cholesky(covariance)
    whitener = np.linalg.inv(root)
    correlations = _correlations(weighted, scatter, whitener) if ordered else np.zeros(side.size)
    if not correlations.any():
        return Prior(whitener.T @ whitener, departures, np.diag(covariance))
    # Each whitened unknown is a first-order autoregression along the lines, seen from between two neighbours.
    neighbours = np.empty_like(departures)
    neighbours[1:-1] = departures[2:] + departures[:-2]
    neighbours[0], neighbours[-1] = 2 * departures[1], 2 * departures[-2]
    gains = (1 + correlations**2) / (1 - correlations**2)
    departures -= neighbours @ (whitener.T * (correlations / (1 + correlations**2)) @ root.T)
    return Prior(whitener.T * gains @ whitener, departures, np.diag(covariance) / gains, ordered=True)


def _correlations(weighted: Array, scatter: Array, whitener: Array) -> Array:
    """How much each whitened unknown resembles that of the next line: near 1 in time series and images."""
    if len(weighted) < _FEWEST_LINES:
        return np.zeros(len(whitener))
    lagged, energies = (
        np.einsum("ij,ij->i", whitener @ moment, whitener) for moment in (weighted[1:].T @ weighted[:-1], scatter)
    )
    # The errors of neighbouring lines are alike too, which a posterior that treats lines apart cannot show. So
    # only part of the posterior variance counts against the correlation.
    correlations = lagged / (energies + 0.6 * (1 - energies))
    return np.where(correlations > _SIGNIFICANCE / np.sqrt(len(weighted)), np.minimum(correlations, 0.995), 0)


def _trend(side: Side, influence: Array, centred: bool) -> Array:
    """The prior mean. Much-rated items differ from rarely rated ones, so it may follow the number of values."""
    share = influence / influence.sum()
    mean = share @ side.means * centred
    if len(share) < _FEWEST_LINES:
        return mean
    popularity = np.log(np.maximum(side.counts, 1))
    popularity -= share @ popularity
    spread = share @ popularity**2
    if spread < 0.05:
        return mean
    slopes = (share * popularity) @ side.means / spread
    errors = (share @ (side.means - mean) ** 2) / (spread * np.count_nonzero(share))
    return mean + np.outer(popularity, slopes * (slopes**2 > _SIGNIFICANCE**2 * errors))


def learn_strengths(side: Side, prior: Prior, determined: Array) -> Array:
    """The update of a multivariate t prior, under which a line of unusual size is shrunk less.

    `determined`, shape (lines,), is the number of unknowns that a line's own cells settled.
    """
    size = side.rank + side.has_offsets
    active = side.counts > 0
    if size < 1 or active.sum() < 8:
        return side.strengths
    sizes = np.einsum("ij,ij->i", prior.departures @ prior.precision, prior.departures)
    sizes += np.maximum(size - determined, 0) / side.strengths
    strengths = (_TAIL + size) / (_TAIL + sizes)
    return np.where(active, np.maximum(strengths / strengths[active].mean(), _LEAST_STRENGTH), 1)
