"""The low-rank fit of a dataset: from a spec to a plan, and from the solver's answer to estimates of the whole matrix.

Empty rows and columns never enter a solver. It runs on the others, and the answer is put back among all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array, median
from rankmend.data.dataset import Dataset
from rankmend.data.problems import Completion, Problem, Sensing, Separable
from rankmend.errors import SolverError
from rankmend.estimates.factors import Factors
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.uncertainty import Between
from rankmend.faults.outliers import Outliers
from rankmend.losses import LOSSES
from rankmend.lowrank import methods
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.groups.finding import find_groups
from rankmend.lowrank.groups.uncertainty import uncertainty_between
from rankmend.lowrank.monitor import Callback, Monitor, Trace
from rankmend.lowrank.outliers import find_outliers
from rankmend.lowrank.separable.whitening import with_deviations
from rankmend.spec import Spec
from rankmend.validation.folds import NO_FOLD, any_fold

# Up to this many empty lines get rows of factors, as in the first stored format. More stay implicit, to cost nothing.
_MOST_SPELLED_OUT = 1_000_000
# The share of the time that is left which a fit on the side may take.
_SIDE_TIME = 0.3


def plan_fit(
    data: Dataset, spec: Spec, start: Factors | None, callback: Callback | None, history: Trace | None
) -> FitPlan:
    """The spec with its defaults filled in. Starts and checkpoints have a row for every line."""

    def narrowed(factors: Factors) -> Factors:
        return factors if factors.shape == data.compact.shape else factors.select(*data.problem.known)

    def widening(trace: Trace, factors: Callable[[], Factors]) -> None:
        assert callback
        callback(trace, lambda: narrowed(factors()).scattered(data.problem.known))

    iterations = spec.max_iterations or methods.METHODS[spec.method].max_iterations
    watcher = widening if callback and data.compact is not data.problem else callback
    loss, auto = methods.loss_of(spec), spec.method == "auto"
    ridge = ("auto" if auto else 0.0) if spec.ridge is None else spec.ridge
    offsets = ("auto" if auto else False) if spec.offsets is None else spec.offsets
    cube = data.cube if methods.decomposes(spec) else None
    monitor = Monitor(spec.tolerance, iterations, spec.time_limit, watcher, history)
    monitor.latest = lambda: Factors.plain(*(np.zeros((lines, 0)) for lines in data.compact.shape))
    return FitPlan(
        rank=None if spec.rank == "auto" else spec.rank if cube else min(spec.rank, *data.compact.shape),
        loss=None if loss.name == "auto" else LOSSES[loss.name](**loss.parameters),
        fixed_width=loss.width is not None,
        ridge=None if ridge == "auto" else float(ridge),
        offsets=None if offsets == "auto" else bool(offsets),
        options=methods.options_of(spec),
        seed=spec.seed,
        monitor=monitor,
        held=NO_FOLD,
        start=start and narrowed(start),
        limits=spec.limits,
        cube=cube,
    )


def _in_single_precision(fit: Fit) -> Fit:
    """Enough for a rough fit, whose factors would else take more room than a long table's values."""
    deviations, blind = fit.deviations and fit.deviations.in_single_precision(), fit.blind
    factors = fit.factors.in_single_precision()
    return replace(fit, factors=factors, deviations=deviations, blind=blind and _in_single_precision(blind))


@dataclass(frozen=True)
class LowRankFit:
    data: Dataset
    spec: Spec
    plan: FitPlan
    # Of the lines that have values.
    fit: Fit

    @classmethod
    def run(cls, data: Dataset, spec: Spec, plan: FitPlan) -> "LowRankFit":
        fit = methods.METHODS[spec.method].solve(data.compact, plan)
        if not all(np.isfinite(part).all() for part in fit.factors.parts):
            raise SolverError("The fit overflowed. Divide the values by a constant and try again.")
        if isinstance(data.problem, Separable) and fit.deviations is None:
            fit = with_deviations(data.problem, fit)
        fit = _in_single_precision(fit) if plan.rough_tolerance else fit
        plan.monitor.latest = lambda: fit.factors
        return cls(data, spec, plan, fit)

    @property
    def is_capped(self) -> bool:
        """Whether the rank stopped at the plan's limit."""
        return self.plan.most_rank is not None and self.fit.factors.rank >= self.plan.most_rank

    def attend(self) -> bool:
        """During other work: lets the job be cancelled, and says whether there is time left."""
        return self.plan.monitor.attend()

    @cached_property
    def problem(self) -> Problem:
        """The one that was solved. Sensing may sum in float32 where the noise is far above that rounding."""
        problem = self.data.compact
        noisy = isinstance(problem, Sensing) and self.fit.noise_scale > 1e-4 * median(np.abs(problem.values))
        return problem.with_rough(bool(noisy))

    @cached_property
    def estimate(self) -> LowRank:
        """Of the whole matrix."""
        return self.widened(self.fit.estimate(self.problem).with_between(self.between))

    def widened(self, estimate: LowRank) -> LowRank:
        """From the lines that have values to all."""
        estimate, empty = replace(estimate, known=self.data.problem.known), sum(self.data.problem.shape)
        empty -= sum(self.problem.shape)
        return estimate.expanded(self.fit.ordered) if empty <= _MOST_SPELLED_OUT else estimate

    @cached_property
    def fold(self) -> Array:
        """The values on which every modality is validated. If the solver held none out, some are now."""
        if self.fit.blind:
            return self.plan.held
        return self.data.with_whole_categories(any_fold(self.problem, self.plan.seed))

    @cached_property
    def blind_fit(self) -> Fit:
        """One that has not seen the `fold`."""
        return self.fit.blind or self._fit_without(self.fold)

    @cached_property
    def blind(self) -> LowRank:
        return self.widened(self.blind_fit.estimate(self.problem))

    def without(self, fold: Array) -> LowRank:
        """A fresh estimate that has not seen another fold."""
        return self.widened(self._fit_without(fold).estimate(self.problem))

    def _fit_without(self, fold: Array) -> Fit:
        # The second-order solver is slow, and worth another try only if it won the first time.
        options = self.plan.options.model_copy(update={"second_order": self.fit.is_second_order})
        monitor, joins = self.plan.monitor.aside(_SIDE_TIME), self.fit.groups is not None
        monitor.roughen(self.plan.rough_tolerance)
        plan = replace(self.plan, held=fold, monitor=monitor, start=None, place=FitPlan.place, options=options)
        fit = LowRankFit.run(self.data, self.spec, replace(plan, joins_groups=joins)).fit
        return fit.blind or fit

    @cached_property
    def outliers(self) -> Outliers:
        """Among the lines that have values."""
        trace = self.plan.monitor.trace
        return find_outliers(self.problem, self.fit, trace.change[-1] if len(trace) else 1)

    @cached_property
    def between(self) -> Between | None:
        """What is unsettled between weakly linked groups of the lines that have values."""
        problem, fit = self.problem, self.fit
        if not isinstance(problem, Completion) or self.plan.cube:
            return None
        if not (
            groups := fit.groups if self.spec.method == "auto" else find_groups(problem.block_set(), problem.counts)
        ):
            return None
        rows, cols = fit.line_noise or map(np.ones, problem.shape)
        noise = fit.noise_scale * rows[groups.rows] * cols[groups.cols]
        return uncertainty_between(fit.factors, groups, fit.units_side, problem.values[groups.positions], noise)
