"""Direct multi-step forecasts with concurrent regressors (Marcellino, Stock and Watson, 2006).

A value whose series was last seen h steps ago is that last value plus a change. The change is regressed, over the
window, on the series' own moving averages (Corsi, 2009), on its earlier seasons, and on the other series as they are
now. The ridge shrinks it towards no change, which is the last value carried forward. Errors have Huber's weights, old
steps are forgotten exponentially, and the forecasts of several memories are averaged.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.feeds.window import LONGEST, Window

# The lengths of the moving averages, and the memories, in steps.
_AVERAGES, _MEMORIES = np.array([2, 4, 16, 64, 512]), (1500.0, 300.0, 60.0)
_PEERS, _SEASONS = 8, 14
# The ridge, in squared errors; and the corner of Huber's loss, in mean absolute errors.
_RIDGE, _CORNER = 30.0, 0.5
# Peers are chosen on this many of the latest steps. A regression needs that many.
_CHOOSING, _FEWEST = 300, 12
# Older steps are sampled ever more thinly, and each counts for those that it stands for.
_SAMPLED = np.unique(np.expm1(np.arange(1200) / 300) * 300 // 1).astype(np.intp)
_SAMPLED = _SAMPLED[_SAMPLED < LONGEST]
_SPACINGS = np.gradient(_SAMPLED)
# Errors count for a forecast's scale by a Gaussian kernel of their level, in standard deviations, or by this at least.
_BANDWIDTH, _FAR_WEIGHT = 0.4, 0.02
# The quantile of the errors that is their usual reach.
_REACH = 0.998


@dataclass(frozen=True)
class Forecast:
    """In the series' unit."""

    value: float
    # The mean absolute error in the window, and the size that hardly any error there passes.
    scale: float
    errors: Array

    @property
    def reach(self) -> float:
        return max(float(np.quantile(self.errors, _REACH)), 4 * self.scale)


@dataclass(frozen=True)
class Forecaster:
    window: Window

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """Each of shape (series, 1): the means, and the standard deviations as the mean deviations imply them."""
        sample = self.window.values[:, : -1 : 1 + len(self.window) // 300]
        centres = sample.mean(axis=1, keepdims=True)
        spreads = 1.25 * np.abs(sample - centres).mean(axis=1, keepdims=True)
        return centres, np.where(spreads > 1e-12 * np.abs(centres), spreads, np.where(centres, np.abs(centres), 1))

    def spread(self, series: int) -> float:
        return float(self._moments[1][series, 0])

    def forecast(self, series: int, horizon: int, now: int = -1, thinned: bool = True) -> Forecast:
        """Of a series at the step `now`, having seen none of its values in the last `horizon` steps."""
        window, (centres, spreads) = self.window, self._moments
        now %= len(window)
        last, unit = now - horizon, spreads[series, 0]
        own, good = (window.values[series, : now + 1] - centres[series]) / unit, window.good[series, : last + 1]
        # So long a gap has few examples in the window, and is crossed from one of its own fills.
        lead = max(min(horizon, (last + 1 - int(good.argmax())) // 3), 1)
        targets = np.flatnonzero(good[lead:] & good[:-lead])[::-1] + lead
        if len(targets) < _FEWEST:
            seen = window.values[series, : last + 1][good]
            scale = float(np.ptp(seen) or np.abs(seen).max(initial=0) or unit)
            return Forecast(float(window.values[series, last]), scale, np.array([np.inf]))
        counts = np.ones(len(targets))
        if thinned:
            targets, counts = targets[_SAMPLED[: (kept := np.searchsorted(_SAMPLED, len(targets)))]], _SPACINGS[:kept]
        steps = np.append(now, targets)
        changes = own[targets] - own[targets - lead]
        design = np.vstack([self._own_terms(own, steps, lead), self._peer_terms(series, own, steps, lead, changes)])
        change, scale, errors = _fit(design[:, 1:], changes, design[:, 0], counts, targets[0] - targets)
        distances = own[targets] - errors - own[now - lead] - change
        scale *= _ratio_at_level(np.abs(errors), distances, counts * np.exp((targets - targets[0]) / _MEMORIES[0]))
        value = centres[series, 0] + unit * (own[now - lead] + change)
        return Forecast(float(value), float(unit * scale * (horizon / lead) ** 0.25), unit * np.abs(errors))

    def _own_terms(self, own: Array, steps: Array, lead: int) -> Array:
        """Shape (terms, steps). Each is known `lead` steps before."""
        origins, sums = steps - lead, np.append(0, np.cumsum(own))
        firsts = np.maximum(origins + 1 - _AVERAGES[:, None], 0)
        terms = [
            np.full(len(steps), 0.3),
            *((sums[origins + 1] - sums[firsts]) / (origins + 1 - firsts) - own[origins]),
        ]
        for period in (each for each in self.window.periods if 2 * each < len(own)):
            lags = np.rint((np.ceil(lead / period) + np.arange(_SEASONS)) * period).astype(np.intp)[:, None]
            seen = lags <= origins
            ends, starts = (own.take(each - lags, mode="clip") * seen for each in (steps, origins))
            count = np.maximum(seen.sum(axis=0), 1)
            level = ends.sum(axis=0) / count
            terms += [ends[0] - starts[0], level - starts.sum(axis=0) / count, (level - own[origins]) * seen[0]]
        return np.array(terms)

    def _peer_terms(self, series: int, own: Array, steps: Array, lead: int, changes: Array) -> Array:
        """The changes of the series whose changes go best with this one's, and their distances from it."""
        values, (centres, spreads) = self.window.values, self._moments
        peers = np.flatnonzero(self.window.good[:, steps[0]])
        peers = peers[peers != series]
        if len(peers) > _PEERS:
            latest = steps[1 : _CHOOSING + 1]
            moves = (values.take(latest, axis=1) - values.take(latest - lead, axis=1))[peers] / spreads[peers]
            closeness = np.abs(moves @ changes[:_CHOOSING]) / np.sqrt(np.einsum("ij,ij->i", moves, moves) + 1e-9)
            peers = peers[np.argsort(-closeness, kind="stable")[:_PEERS]]
        theirs = np.clip((values[peers] - centres[peers]) / spreads[peers], -1e6, 1e6)
        ends = theirs.take(steps, axis=1)
        return np.vstack([ends - theirs.take(steps - lead, axis=1), ends - own[steps - lead]])


def _fit(design: Array, changes: Array, present: Array, counts: Array, ages: Array) -> tuple[float, float, Array]:
    """The change at the `present` terms, the errors' scale, and the errors. `design` has the shape (terms, steps).

    Each memory starts from the weights of the one before, so that together they are the reweighting's iterations.
    """
    errors, forecasts, scales = np.abs(changes), [], []
    for memory in (_MEMORIES[0], *_MEMORIES):
        recency = counts * np.exp(-ages / memory)
        scale = recency @ errors / recency.sum() + 1e-9
        weights = recency * scale / np.maximum(errors, _CORNER * scale)
        weighted = design * weights
        gram = weighted @ design.T
        gram.flat[:: len(gram) + 1] += _RIDGE * (weights @ errors**2) / weights.sum() + 1e-10 * gram.trace()
        coefficients = scipy.linalg.lapack.dposv(gram, weighted @ changes)[1]
        errors = np.abs(signed := changes - coefficients @ design)
        forecasts.append(coefficients @ present)
        scales.append(recency @ errors / recency.sum())
        if len(forecasts) == 2:
            longest = signed
    # Where the memories disagree, the forecast is less sure than any one's errors say.
    return float(np.mean(forecasts[1:])), float(np.mean(scales[1:]) + np.ptp(forecasts[1:]) / 2), longest


def _ratio_at_level(sizes: Array, distances: Array, weights: Array) -> float:
    """Sunlight is less sure at noon than at night: a kernel mean of the errors near this level, over that of all."""
    near = weights * (np.exp(-0.5 * (distances / _BANDWIDTH) ** 2) + _FAR_WEIGHT)
    return float((near @ sizes / near.sum() + 1e-12) / (weights @ sizes / weights.sum() + 1e-12))
