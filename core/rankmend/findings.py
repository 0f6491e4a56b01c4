"""What a fit found, as plain data. `rankmend.Result` adds the questions that can be asked of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.data.problems import Labels, Problem
from rankmend.estimates.censored import Censored
from rankmend.estimates.estimate import Estimate
from rankmend.estimates.factors import Factors
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.part import Part
from rankmend.estimates.uncertainty import Uncertainty
from rankmend.faults.events import NO_FAULTS, Faults
from rankmend.faults.outliers import Outliers
from rankmend.losses import Loss
from rankmend.lowrank.monitor import StopReason, Trace
from rankmend.rules.rule_set import RuleSet
from rankmend.spec import Spec
from rankmend.validation.comparison import FoldErrors
from rankmend.validation.scoring import Holdout


@dataclass(frozen=True, repr=False)
class Findings:
    """The fields and their order are released. Read the fit itself through `estimate`."""

    spec: Spec
    kind: str
    # The low-rank part, which is also where a warm start begins.
    factors: Factors
    known_rows: Array
    known_cols: Array
    row_labels: Labels
    col_labels: Labels
    fitted_loss: Loss
    noise_scale: float
    uncertainty: Uncertainty
    outliers: Outliers
    holdout: Holdout | None
    # Why there is no holdout, when there is none.
    holdout_reason: str | None
    warnings: list[Notice]
    choices: dict[str, Any]
    trace: Trace
    stop_reason: StopReason
    solve_seconds: float
    # How the input was read.
    input: dict[str, Any] = field(default_factory=dict)
    # The observations, which `rerun` and the `observed` argument of `matrix` need. They are not saved.
    problem: Problem | None = None
    # The local part: that of a time series, or any other.
    local: Part | None = None
    part: Part | None = None
    # Shape (n, 2): each column's held-out MAE in its own unit, and the simple tool's. NaN where too few were held out.
    column_errors: Array | None = None
    # Shape (m, 2): the same in each row's gaps, where time runs across the columns.
    row_errors: Array | None = field(default=None, kw_only=True)
    # For comparing two fits of one table. They are not saved.
    fold_errors: FoldErrors | None = field(default=None, kw_only=True)
    rule_set: RuleSet | None = field(default=None, kw_only=True)
    censored: Censored | None = field(default=None, kw_only=True)
    # Faults with a kind and an extent. Any other outlier is a spike of its own, which `Result.faults` adds.
    sensor_faults: Faults = field(default=NO_FAULTS, kw_only=True)
    # The version of Rankmend that made the fit, if it was recorded.
    release: str | None = field(default=None, kw_only=True)

    @cached_property
    def low_rank(self) -> LowRank:
        return LowRank(self.factors, self.uncertainty, (self.known_rows, self.known_cols), self.fitted_loss)

    @cached_property
    def estimate(self) -> Estimate:
        return part.added_to(self.low_rank) if (part := self.part or self.local) else self.low_rank
