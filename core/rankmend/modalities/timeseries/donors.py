"""The predictive distribution of a series' gaps: local residual draws (Schenker and Taylor, 1996).

A gap takes the standardised error of one of its series' held-out cells, its donor. So draws have the series' own skew,
which a sum needs. Two things keep a few donors from misleading:

- Their weights are calibrated (Deville and Särndal, 1992) to the mean of the series' values, and to the share of
  them at its floor, such as zero for rain.
- Each draw weights the held-out gaps anew by the Bayesian bootstrap (Rubin, 1981), so a bias that all the fills of a
  series may share is part of the draws' spread.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from rankmend.common import random_streams
from rankmend.common.arrays import Array, cell_keys, groups_of
from rankmend.common.keys import Arrays, keyed, restored, stored
from rankmend.modalities.timeseries.stationary.errors import intraclass_correlation
from rankmend.validation.ensemble import Ensemble

# A series is intermittent if this share of its values are its least one.
_AT_FLOOR = 0.15
# The chance of that value turns quickly with the fill, so n donors are then matched in bands of this times √n.
_BAND = 2.5
# A series also has so many donors with the errors of all series.
_BORROWED = 20
# Calibration stops short of its targets by a ridge of so many cells' worth, after so many Newton steps.
_RIDGE, _STEPS = 0.5, 8
# An error is no larger than the series' largest held-out one, or than so many scales.
_USUAL = 4.0
_BOOTSTRAP = 9
_KEYS = keyed("donors.", "series", "clusters", "truth", "errors", "scales", "floors", "targets")


@dataclass(frozen=True)
class Donors:
    # Shape (cells,), in the table's units.
    series: Array
    clusters: Array
    truth: Array
    errors: Array
    scales: Array
    # Shape (series,): the least value, or NaN if the series is not intermittent.
    floors: Array
    # Shape (2, series): the mean of its values at the held-out phases, and their share at the floor.
    targets: Array

    @classmethod
    def of(cls, ensemble: Ensemble, steps: Array, values: Array, suspects: Array, phases: Array) -> "Donors":
        """`steps` are the held-out cells'. `values` and `suspects` are (series, steps), and `phases` is (steps,).

        The holdout keeps to the gaps' phases of the season, such as nights, so the targets are the means at those.
        """
        table, floors, targets = ensemble.table, np.full(len(values), np.nan), np.zeros((2, len(values)))
        for series, cells in groups_of(table.context.variables):
            own = values[series]
            if not (good := ~suspects[series] & ~np.isnan(own)).any():
                continue
            least, most = own[good].min(), own[good].max()
            if least < most and np.mean(own[good] == least) >= _AT_FLOOR:
                # What looks like a spike in an intermittent series is mostly a real peak.
                floors[series], good = least, (own >= least) & (own <= most + _USUAL * (most - least))
            held, seen = (
                np.bincount(each, minlength=phases.max() + 1) for each in (phases[steps[cells]], phases[good])
            )
            weights = (held / np.maximum(seen, 1))[phases[good]] + 1e-12
            targets[:, series] = np.average([own[good], own[good] == floors[series]], axis=1, weights=weights)
        owners, clusters = (each.astype(np.int32) for each in (table.context.variables, table.clusters))
        errors, scales = (each.astype(np.float32) for each in (ensemble.errors, ensemble.scales))
        return cls(owners, clusters, table.truth, errors, scales, floors, targets)

    @property
    def correlation(self) -> float:
        """That of the errors' normal scores within a gap."""
        scores = scipy.special.ndtri((np.argsort(np.argsort(self.errors / self.scales)) + 0.5) / len(self.errors))
        return intraclass_correlation(scores, cell_keys(self.series, self.clusters + 2**30))

    def store(self) -> Arrays:
        return stored(_KEYS, self)

    @classmethod
    def restore(cls, arrays: Arrays) -> "Donors | None":
        """None if a result was saved without them."""
        return cls(**restored(_KEYS, arrays)) if _KEYS.keys() <= arrays.keys() else None

    def draw(
        self, number: int, series: Array, fills: Array, scales: Array, normals: Array, pooled: Callable[[Array], Array]
    ) -> Array:
        """At the quantiles of these standard normal numbers. `pooled` gives the scores of all series for the same."""
        values, shares, weights = fills + scales * pooled(normals), scipy.special.ndtr(normals), self._weights(number)
        borrowed = pooled(scipy.special.ndtri((np.arange(_BORROWED) + 0.5) / _BORROWED))
        for line, cells in groups_of(series):
            if (own := self._cells.get(line)) is None:
                continue
            floor, largest = self.floors[line], np.maximum(np.abs(self.errors[own]).max(), _USUAL * scales[cells])
            reaches, scores = self.truth[own] - self.errors[own] + self.scales[own], np.empty(len(cells))
            size = int(_BAND * np.sqrt(len(own)))
            edges = np.zeros(0) if np.isnan(floor) else np.sort(reaches)[size - 1 : -size // 2 : size]
            edges = np.unique(edges[edges < reaches.max()])
            for band, takers in groups_of(np.searchsorted(edges, fills[cells] + scales[cells])):
                options, masses = self._scores(own[np.searchsorted(edges, reaches) == band], weights, floor)
                if np.isnan(floor):
                    options, masses = np.append(options, borrowed), np.append(masses, np.ones(_BORROWED))
                scores[takers] = np.quantile(options, shares[cells[takers]], weights=masses, method="inverted_cdf")
            errors = np.clip(scores * scales[cells], -largest, largest)
            values[cells] = np.where(np.isinf(scores), floor, np.fmax(fills[cells] + errors, floor))
        return values

    def _scores(self, cells: Array, weights: Array, floor: float) -> tuple[Array, Array]:
        """These donors' scores, with −∞ for the floor, and their masses.

        Each counts by its scale, so that the errors that are drawn have the same sum as the donors' own.
        """
        above, weights, scales = self.truth[cells] != floor, weights[cells], self.scales[cells]
        if not above.any():
            return np.full(len(cells), -np.inf), weights
        usual = np.average(scales[above], weights=weights[above])
        scores = self.errors[cells] / scales * usual / np.average(scales, weights=weights)
        return np.where(above, scores, -np.inf), np.where(above, weights * scales / usual, weights)

    @cached_property
    def _cells(self) -> dict[int, Array]:
        return dict(groups_of(self.series))

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.series, values, len(self.floors))

    def _weights(self, number: int) -> Array:
        """A series' weights have a mean of 1."""
        prior = -np.log(random_streams.uniforms(number, _BOOTSTRAP, self.clusters))
        gaps = np.array([self.truth, self.truth == self.floors[self.series]]) - self.targets[:, self.series]
        counts, tilts = self._sums(0 * prior + 1), np.zeros((2, len(self.floors)))
        gaps /= np.sqrt([self._sums(each**2) / np.maximum(counts, 1) + 1e-30 for each in gaps])[:, self.series]
        for _ in range(_STEPS):
            weights = prior * np.exp(np.clip((tilts[:, self.series] * gaps).sum(axis=0), -5, 5))
            weights *= (counts / (self._sums(weights) + 1e-300))[self.series]
            slopes = np.array([self._sums(weights * each) for each in gaps]) + _RIDGE * tilts
            curvatures = np.array([[self._sums(weights * one * other) for one in gaps] for other in gaps]).T
            steps = np.linalg.solve(curvatures + _RIDGE * np.eye(2), slopes.T[..., None])[..., 0].T
            tilts -= steps / np.maximum(np.abs(steps).max(axis=0) / 0.3, 1)
        return np.asarray(weights)
