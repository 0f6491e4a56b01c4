"""The prior of one side's lines, learned from all of them. It plays the part of a ridge that needs no tuning.

Line i's unknowns x_i are Normal(m_i, (λ_i Λ)⁻¹), and λ_i is Gamma(ν/2, ν/2), which makes a multivariate t distribution.
With d_i = E x_i − m_i, the posterior covariances S_i, and means over the lines that have values:

    m_i = the λ-weighted mean of E x, plus a slope times log(the line's count) where that is significant,
          plus what the choice of its cells predicts where that helps (`pattern`)
    Λ⁻¹ = mean of λ_i (d_i d_iᵀ + S_i)
    λ_i = (ν + size) / (ν + d_iᵀ Λ d_i + trace(Λ S_i)), scaled to a mean of 1

Where a whitened unknown has the correlation c with that of the next line, its centre moves by c / (1 + c²) times
the sum of its two neighbours' departures, and its precision grows by (1 + c²) / (1 − c²).
"""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.lowrank.bayes.side import Side
from rankmend.lowrank.bayes.tuning import TUNING

_TUNING = TUNING.prior


@dataclass(frozen=True)
class Prior:
    """Line i is normal with mean centres[i] and precision `precision` times its strength."""

    # Shape (size, size).
    precision: Array
    # Shape (lines, size): the line's unknowns minus that mean.
    departures: Array
    # Shape (size,): the variance of each unknown, given the neighbouring lines.
    variances: Array
    ordered: bool = False


def fixed_prior(side: Side, precision: float) -> Prior:
    """A plain ridge on the factors. The offsets get just enough to be defined."""
    least = _TUNING.least_ridge
    diagonal = np.append(np.full(side.rank, max(precision, least)), least if side.has_offsets else 1)
    return Prior(np.diag(diagonal), side.means, 1 / diagonal)


def learn_prior(side: Side, centred: bool, ordered: bool, fresh: Array, noise: float) -> Prior:
    """The empirical Bayes prior. `fresh`, shape (size,), adds variance to unknowns not yet estimated."""
    influence = side.influence()
    departures = side.means - _trend(side, influence, centred)
    if side.directions:
        departures -= side.directions.explained(departures)
    weighted = departures * np.sqrt(influence)[:, None]
    scatter = weighted.T @ weighted
    covariance = scatter + side.mean_covariance + np.diag(fresh)
    covariance += np.diag(np.diag(covariance) * _TUNING.jitter + _TUNING.least_variance * noise**2 / side.counts.max())
    covariance[-1, -1] += _TUNING.least_offset_variance * noise**2 / side.counts.mean()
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
    """How much each whitened unknown resembles that of the next line, shape (size,): near 1 in time series."""
    if len(weighted) < _TUNING.fewest_lines_for_effects:
        return np.zeros(len(whitener))
    lagged, energies = (
        np.einsum("ij,ij->i", whitener @ moment, whitener) for moment in (weighted[1:].T @ weighted[:-1], scatter)
    )
    correlations = lagged / (energies + _TUNING.unshared_error * (1 - energies))
    significant = correlations > _TUNING.significance / np.sqrt(len(weighted))
    return np.where(significant, np.minimum(correlations, _TUNING.most_correlation), 0)


def _trend(side: Side, influence: Array, centred: bool) -> Array:
    """The prior mean. Much-rated items differ from rarely rated ones, so it may follow the number of values."""
    share = influence / influence.sum()
    mean = share @ side.means * centred
    if len(share) < _TUNING.fewest_lines_for_effects:
        return mean
    popularity = np.log(np.maximum(side.counts, 1))
    popularity -= share @ popularity
    spread = share @ popularity**2
    if spread < _TUNING.least_popularity_spread:
        return mean
    slopes = (share * popularity) @ side.means / spread
    errors = (share @ (side.means - mean) ** 2) / (spread * np.count_nonzero(share))
    return mean + np.outer(popularity, slopes * (slopes**2 > _TUNING.significance**2 * errors))


def learn_strengths(side: Side, prior: Prior, determined: Array) -> Array:
    """The update of a multivariate t prior, under which a line of unusual size is shrunk less.

    `determined`, shape (lines,), is the number of unknowns that a line's own cells settled.
    """
    size = side.rank + side.has_offsets
    active = side.counts > 0
    if size < 1 or active.sum() < _TUNING.fewest_lines_for_tail:
        return side.strengths
    sizes = np.einsum("ij,ij->i", prior.departures @ prior.precision, prior.departures)
    sizes += np.maximum(size - determined, 0) / side.strengths
    strengths = (_TUNING.tail + size) / (_TUNING.tail + sizes)
    return np.where(active, np.maximum(strengths / strengths[active].mean(), _TUNING.least_strength), 1)
