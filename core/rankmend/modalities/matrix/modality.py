"""The low-rank fit as the whole answer, with split conformal intervals from its held-out residuals."""

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, median, robust_scale
from rankmend.data.problems import Completion
from rankmend.estimates.low_rank import LowRank
from rankmend.lowrank import warnings
from rankmend.lowrank.fitting import LowRankFit
from rankmend.lowrank.shrinkage import over_shrunk
from rankmend.modalities.base import Imputation, Modality
from rankmend.modalities.matrix.ratings import ImplicitFeedback
from rankmend.validation.baselines import interpolation_errors
from rankmend.validation.ensemble import Ensemble
from rankmend.validation.folds import FEWEST_HELD
from rankmend.validation.scoring import Difficulty
from rankmend.validation.table import Context, Design, OutOfFold

# A component this much smaller than the largest is what the solver's tolerance left.
_NEGLIGIBLE = 1e-7


class Matrix(Modality):
    kind, noun, part, is_local = "matrix", "a matrix", ImplicitFeedback, False

    def applies(self) -> bool:
        return True

    def validate(self, low_rank: LowRankFit) -> OutOfFold:
        problem, fold, fit = low_rank.problem, low_rank.fold, low_rank.blind_fit
        blind, ones = fit.estimate(problem), np.ones(len(fold))
        truth, fitted = problem.values[fold], blind.measured(problem, fold) + fit.intercept
        context, self.shift = Context.plain(np.zeros(len(fold), np.intp), ones), None
        if isinstance(problem, Completion):
            cells = problem.cells(fold)
            context = Context.plain(context.variables, blind.predictive_scales(*cells))
            self.shift = _level_shift(low_rank, cells, truth - fitted)
            if self.shift:
                fitted += self.shift[1][cells[self.shift[0]]]
        return OutOfFold(Design(("low_rank",)), fold, truth, fitted[None], context, np.arange(len(fold)), ones)

    def errors(self, ensemble: Ensemble) -> Array:
        limits = self.plan.limits if isinstance(self.data.problem, Completion) else (-np.inf, np.inf)
        return np.asarray(np.abs(ensemble.table.truth - np.clip(ensemble.predictions, *limits)))

    def impute(self, ensemble: Ensemble, low_rank: LowRankFit) -> Imputation:
        """The `ensemble` counts only if the solver held its cells out itself."""
        problem, fit, spec = low_rank.problem, low_rank.fit, low_rank.spec
        notices = warnings.underdetermined(problem, self.plan.rank or 1, any(fit.offsets))
        estimate, outliers = fit.estimate(problem), low_rank.outliers
        if fit.blind:
            estimate = self._calibrated(estimate, ensemble, low_rank)
            if len(self.plan.monitor.trace):
                notices += warnings.no_structure(problem, low_rank.blind_fit, ensemble.table.positions, ensemble.errors)
        notices += [*fit.notices, *over_shrunk(problem, low_rank.plan, fit, self.data.name)]
        notices += warnings.determined(problem, fit.factors)
        if isinstance(spec.rank, int):
            # `auto` drops the components that the data does not support, and a named method leaves them at rounding.
            sizes = np.ones(estimate.rank) if spec.method == "auto" else estimate.singular_values
            if (used := int(np.count_nonzero(sizes > _NEGLIGIBLE * sizes.max(initial=0)))) < spec.rank:
                notices.append(warnings.spare_rank(spec.rank, used))
                estimate = estimate.truncated(spec.rank)
        whole = low_rank.widened(estimate.with_between(low_rank.between))
        if not isinstance(self.data.problem, Completion):
            return Imputation(whole, None, outliers, notices)

        low, high = self.data.problem.extremes

        def difficulty(rows: Array, cols: Array) -> Difficulty:
            # The noise of a wild row times that of a wild column can pass any error that could occur.
            scales = np.minimum(low_rank.blind.predictive_scales(rows, cols), max(high / 2 - low / 2, 1e-300))
            return Difficulty(0 * rows, cols, np.hypot(scales, whole.scales_between(rows, cols)))

        return Imputation(
            whole,
            ImplicitFeedback.of(problem, fit.factors, self.plan.seed) if fit.uses_pattern else None,
            outliers.among(self.data.problem.known),
            notices + warnings.linkage(low_rank.problem, estimate, low_rank.between),
            held=difficulty(*self.data.problem.cells(low_rank.fold)) if fit.blind else None,
            simple_errors=self._simple_errors(low_rank),
            difficulty=difficulty,
        )

    def _simple_errors(self, low_rank: LowRankFit) -> Array | None:
        axis = self.data.time_axis
        if axis is None or not low_rank.fit.blind or self.data.dense_cells(axis) > limits.SERIES_CELLS:
            return None
        return interpolation_errors(self.data.table(axis), low_rank.fold)

    def _calibrated(self, estimate: LowRank, ensemble: Ensemble, low_rank: LowRankFit) -> LowRank:
        problem, table, residuals = low_rank.problem, ensemble.table, ensemble.errors
        weighted = residuals if problem.root_weights is None else residuals * problem.root_weights[table.positions]
        if not isinstance(problem, Completion):
            return low_rank.fit.estimate(problem, robust_scale(weighted))
        estimate = estimate.shifted(*self.shift) if self.shift else estimate
        if len(table) < FEWEST_HELD:
            return estimate
        cells, outliers = problem.cells(table.positions), low_rank.outliers
        # The final fit may be surer of itself than the blind one, but no unseen values vouch for that.
        drift = np.clip(median(estimate.predictive_scales(*cells) / table.context.scales), 0.01, 1)
        with np.errstate(over="ignore"):
            scores = residuals / table.context.scales / drift
        high = np.count_nonzero(outliers.observed > outliers.fitted)
        shares = (len(outliers) - high) / problem.count, high / problem.count
        return estimate.calibrated(
            np.clip(_without_chance_outliers(scores, outliers.holds(*cells), shares), -1e12, 1e12)
        )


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


def _level_shift(low_rank: LowRankFit, cells: tuple[Array, Array], residuals: Array) -> tuple[int, Array] | None:
    """A side, and what to add to its offsets so that a quantile or expectile fit has its level on new values.

    A fit leans towards the values it has seen, so in sample the level always looks right.
    """
    fit = low_rank.fit
    if (tau := getattr(fit.loss, "tau", None)) is None or not fit.line_noise or not any(fit.offsets):
        return None
    scales = fit.line_noise[side := int(fit.offsets[1])]
    residuals, level = residuals / scales[cells[side]], 0.0
    for _ in range(30 if fit.loss.smooth else 0):
        level = float(np.average(residuals, weights=np.where(residuals > level, tau, 1 - tau)))
    return side, scales * (level if fit.loss.smooth else np.quantile(residuals, tau))
