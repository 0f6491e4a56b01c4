"""What a variational fit is given. In standard units, the value in row i and column j is

    y_ij = u_i · v_j + a_i + b_j + s_ij e_ij        s_ij = σ exp(ρ_i + γ_j) / √(the cell's weight)
    (u_i, a_i) ~ Normal(m_i, (λ_i Λ)⁻¹)             and likewise (v_j, b_j), with a prior of their own

e follows the noise distribution (`noise_distribution`), ρ and γ are the lines' noise scales (`line_noise`), and the
centres m, the precision Λ and the strengths λ are the prior (`prior`). All are learned along with the posterior.
"""

from dataclasses import dataclass

from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.losses import Loss
from rankmend.lowrank.bayes.pattern import Pattern
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.lowrank.fit import FitPlan
from rankmend.lowrank.standard_cells import Sample, StandardCells


@dataclass(frozen=True)
class Model:
    cells: StandardCells
    plan: FitPlan
    # The user's loss in standard units, or None if it is to be fitted.
    loss: Loss | None
    # The held-out cells that the solver's own decisions may rest on.
    validation: Sample
    # 1 or -1 to take gross errors for all too high or all too low. 0 for either.
    lean: int = 0

    @classmethod
    def of(cls, cells: StandardCells, plan: FitPlan) -> "Model":
        loss = plan.loss
        if loss and plan.fixed_width:
            loss = loss.with_width(loss.width / cells.units.unit)
        return cls(cells, plan, loss, cells.held_within_reach())

    @property
    def long(self) -> int:
        """The side with more lines."""
        return ROWS if self.cells.shape[ROWS] >= self.cells.shape[COLS] else COLS

    @property
    def short(self) -> int:
        return 1 - self.long

    @property
    def centred(self) -> bool:
        return self.plan.offsets is not False

    @property
    def bayesian(self) -> bool:
        """False under a ridge that the user fixed: then this is plain reweighted alternating least squares."""
        return self.plan.ridge is None

    @property
    def robust(self) -> bool:
        return self.loss is None or self.loss.robust

    def is_dear(self, rank: int) -> bool:
        """Whether sweeps at this rank cost so much that more components must pay for their time."""
        return rank > TUNING.cost.dear_rank and int(self.cells.totals[ROWS].sum()) * rank**2 > TUNING.cost.dear_work

    @property
    def pattern(self) -> Pattern:
        """Of the cells that are not hidden now."""
        return Pattern(self.cells.block_set, (self.cells.counts(ROWS), self.cells.counts(COLS)), self.cells.hide)

    @property
    def can_validate(self) -> bool:
        """Whether there are cells, still hidden, that can tell a better fit from a worse one."""
        return self.cells.hide and len(self.validation.values) > 0
