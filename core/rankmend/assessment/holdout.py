"""Choosing values to hold out, and what their residuals say."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.assessment import columns
from rankmend.assessment.outliers import Outliers
from rankmend.common.arrays import Array, clearly_smaller, median, robust_scale, root_mean_square
from rankmend.data.problems import Completion, Problem
from rankmend.estimates.low_rank import LowRank
from rankmend.lowrank.fit import Fit

FEWEST_HELD = 30
_MOST_HELD = 20_000


@dataclass(frozen=True)
class Holdout:
    """Errors on values that the fit had not seen. Those values carry their own noise, outliers included."""

    rmse: float
    mae: float
    median_error: float
    count: int
    # For a log, the mean absolute error of linear interpolation on the same cells.
    simple_mae: float | None = None


def choose_held(problem: Problem, rank: int | None, seed: int, shaped: Array | None = None) -> tuple[Array, str | None]:
    """Sorted positions to hold out: 10% of a small problem, 5% of a larger one. If there are none, the reason.

    For a log, `shaped` are positions in the shapes of its gaps, which are taken if enough of them can be.
    """
    none = np.zeros(0, np.intp)
    wanted = min(max(problem.count // 20, min(problem.count // 10, 250)), _MOST_HELD)
    if isinstance(problem, Completion):
        wanted = max(wanted, min(problem.count // 10, 1000))
    if wanted < FEWEST_HELD:
        return none, f"A holdout needs at least {10 * FEWEST_HELD} values, and there are {problem.count}."
    if problem.count - wanted < 1.1 * problem.unknowns(rank or 1):
        return none, "There are barely more values than unknowns, so none can be spared for a holdout."
    held = none if shaped is None else _spare(problem, shaped)
    if len(held) < FEWEST_HELD:
        held = np.random.default_rng([seed, 0]).choice(problem.count, wanted, replace=False, shuffle=False)
        held = _spare(problem, np.sort(held))
    if len(held) < FEWEST_HELD:
        return none, "Too few values can be held out without emptying a row or a column."
    return held, None


def hold_some(problem: Problem, seed: int) -> Array:
    """Sorted positions of a tenth of the values, however few, for a comparison that is not reported."""
    wanted = min(max(problem.count // 10, min(problem.count // 5, FEWEST_HELD)), _MOST_HELD)
    return _spare(problem, np.sort(np.random.default_rng([seed, 0]).choice(problem.count, wanted, replace=False)))


def _spare(problem: Problem, held: Array) -> Array:
    """A line must keep a value, or its held-out cells would measure the fallback and not the fit."""
    spare = np.ones(len(held), bool)
    if isinstance(problem, Completion):
        for lines, counts in zip(problem.cells(held), problem.counts, strict=True):
            spare &= np.bincount(lines, minlength=len(counts))[lines] < counts[lines]
    return held[spare]


@dataclass(frozen=True)
class HeldOut:
    """The held-out values and the estimate that had not seen them."""

    problem: Problem
    positions: Array
    blind: LowRank
    fitted: Array

    @classmethod
    def of(cls, problem: Problem, positions: Array, blind: Fit) -> "HeldOut":
        estimate = blind.estimate(problem)
        return cls(problem, positions, estimate, estimate.measured(problem, positions) + blind.intercept)

    @property
    def residuals(self) -> Array:
        return self.problem.values[self.positions] - self.fitted

    @property
    def weighted_residuals(self) -> Array:
        weights = self.problem.root_weights
        return self.residuals if weights is None else self.residuals * weights[self.positions]

    def errors(self, low: float, high: float, simple: Array | None = None) -> Holdout:
        """For a completion, of the fit clipped to the bounds, as the user gets it."""
        fitted = np.clip(self.fitted, low, high) if isinstance(self.problem, Completion) else self.fitted
        sizes = np.abs(self.problem.values[self.positions] - fitted)
        simple_mae = None if simple is None else float((simple / len(simple)).sum())
        return Holdout(
            root_mean_square(sizes), float((sizes / len(sizes)).sum()), median(sizes), len(sizes), simple_mae
        )

    def column_errors(self, low: float, high: float, simple: Array | None = None) -> Array | None:
        """Shape (n, 2): each column's MAE, and that of its median or of a tool with these `simple` errors."""
        problem = self.problem
        if not isinstance(problem, Completion) or problem.shape[1] > columns.MOST_COLUMNS:
            return None
        (rows, cols), values = problem.cells(self.positions), problem.values[self.positions]
        weights = columns.gap_odds(problem.counts[0], problem.shape[1])[rows]
        scales = self.blind.line_noise(1)

        def means(errors: Array, expected: Array | None = None) -> Array:
            with np.errstate(over="ignore"):
                expected = scales * np.sum(errors / len(errors) / scales[cols]) if expected is None else expected
            return columns.column_means(cols, errors, weights, expected, problem.counts[1])

        ours = means(np.abs(values - np.clip(self.fitted, low, high)))
        if simple is not None:
            return np.column_stack([ours, means(simple)])
        middles, distances = columns.medians(problem, self.positions)
        return np.column_stack([ours, means(np.abs(values - middles[cols]), distances)])

    def calibrate(self, final: LowRank, outliers: Outliers) -> LowRank:
        """Attach the held-out residuals, in units of the spread that the blind fit predicted for them."""
        if not isinstance(self.problem, Completion) or len(self.positions) < FEWEST_HELD:
            return final
        cells = self.problem.cells(self.positions)
        spreads = self.blind.spreads(*cells)
        # The final fit may be surer of itself than the blind one, but no unseen values vouch for that.
        drift = min(median(final.spreads(*cells) / spreads), 1)
        with np.errstate(over="ignore"):
            scores = self.residuals / (spreads * max(drift, 0.01))
        flagged, high = outliers.holds(*cells), int(np.count_nonzero(outliers.observed > outliers.fitted))
        shares = (len(outliers) - high) / self.problem.count, high / self.problem.count
        return final.calibrated(np.clip(_without_chance_outliers(scores, flagged, shares), -1e12, 1e12))

    def noise_with_error(self) -> float:
        return robust_scale(self.weighted_residuals)

    def recentre(self, final: LowRank, fit: Fit) -> tuple[LowRank, "HeldOut"]:
        """Shift a quantile or expectile fit so that it has its level on new values.

        A fit leans towards the values it has seen, so in sample the level always looks right.
        """
        tau = getattr(fit.loss, "tau", None)
        if tau is None or not isinstance(self.problem, Completion) or not fit.line_noise or not fit.choices["offsets"]:
            return final, self
        side = int("columns" in fit.choices["offsets"])
        scales = final.line_noise(side)
        held_scales = scales[self.problem.cells(self.positions)[side]]
        shift = _level(self.residuals / held_scales, tau, quantile=not fit.loss.smooth)
        blind = self.blind.shifted(side, shift * scales)
        return final.shifted(side, shift * scales), replace(self, blind=blind, fitted=self.fitted + shift * held_scales)

    def shows_structure(self) -> bool:
        """Whether the fit predicts clearly better than its own row and column averages."""
        values = self.problem.values[self.positions]
        if isinstance(self.problem, Completion):
            plain = self.blind.additive_part(self.problem.counts).measured(self.problem, self.positions)
        else:
            plain = np.full(len(values), median(values))
        cap = 10 * robust_scale(values - plain)
        if not cap:
            return False
        ours, theirs = (np.minimum(np.abs(values - fitted), cap) / cap for fitted in (self.fitted, plain))
        # Where half of the held-out values are outliers, only the other half can show it.
        if np.quantile(ours, 1 / 3) < np.quantile(theirs, 1 / 3) / 10:
            return True
        return clearly_smaller(ours, theirs) and bool(ours.mean() < 0.998 * theirs.mean())


def _without_chance_outliers(scores: Array, flagged: Array, shares: tuple[float, float]) -> Array:
    """Drop the worst flagged scores of each sign, until they are rarer than the outliers among all the values.

    Otherwise one spike that happens to be held out of a small table would be taken for its whole tail.
    """
    kept = np.ones(len(scores), bool)
    for sign, share in zip((-1, 1), shares, strict=True):
        theirs = np.flatnonzero(flagged & (sign * scores > 0))
        allowed = max(int(share * (len(scores) + 1)) - 1, 0)
        kept[theirs[np.argsort(sign * scores[theirs])][allowed:]] = False
    return scores[kept] if 2 * kept.sum() > len(kept) else scores


def _level(residuals: Array, tau: float, quantile: bool) -> float:
    if quantile:
        return float(np.quantile(residuals, tau))
    level = 0.0
    for _ in range(30):
        level = float(np.average(residuals, weights=np.where(residuals > level, tau, 1 - tau)))
    return level
