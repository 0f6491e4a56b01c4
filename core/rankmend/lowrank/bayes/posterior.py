"""All that a variational fit has learned.

The posterior treats lines as independent: q = Π_i Normal(x_i; mean_i, S_i) over all rows and columns, where x_i is
a line's factors and then its offset. The symbols are those of `model`.
"""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.estimates.factors import Factors
from rankmend.lowrank.bayes.model import Model
from rankmend.lowrank.bayes.prior import Prior, fixed_prior, learn_prior
from rankmend.lowrank.bayes.side import Side
from rankmend.lowrank.bayes.stand_ins import public
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.lowrank.fit import Fit
from rankmend.lowrank.noise import Noise


@dataclass
class Posterior:
    # The rows, then the columns.
    sides: list[Side]
    noise: Noise
    # At the sampled cells, shape (count,): the fitted values, the relative noise scales, and the residuals over those.
    fitted: Array
    scales: Array
    residuals: Array
    # The root mean square of `fitted`.
    signal: float = 1.0
    # For each side, shape (size,): prior variance for unknowns that have not been estimated yet.
    fresh: list[Array] = field(default_factory=lambda: [np.ones(1), np.ones(1)])
    # The least evidence for any component, when they were last judged.
    least_evidence: float = np.inf
    # The share of the other side's uncertainty that acts as a ridge. Mean-field theory says 1.
    caution: float = 1.0
    dtype: Any = np.float32
    # Each side's prior, kept until that side changes.
    priors: dict[int, Prior] = field(default_factory=dict)

    @classmethod
    def blank(cls, model: Model, noise: Noise) -> "Posterior":
        """Of rank 0, with every offset zero."""
        cells, values = model.cells, model.cells.sample.values
        sides = [
            Side.blank(cells.counts(index), model.centred and cells.units.side in (None, index))
            for index in (ROWS, COLS)
        ]
        return cls(sides, noise, np.zeros_like(values), np.ones_like(values), values)

    @property
    def rank(self) -> int:
        return self.sides[ROWS].rank

    @property
    def has_weak_components(self) -> bool:
        return self.least_evidence < TUNING.rank.strong

    def copy(self) -> "Posterior":
        return replace(self, sides=copy.deepcopy(self.sides), fresh=list(self.fresh), priors={})

    def factors(self) -> Factors:
        """In standard units."""
        rows, cols = (side.means for side in self.sides)
        return Factors(rows[:, :-1].copy(), cols[:, :-1].copy(), rows[:, -1].copy(), cols[:, -1].copy())

    def line_scales(self, rows: Array, cols: Array) -> Array:
        """exp(ρ_i + γ_j) at some cells. All shapes are (count,)."""
        return np.exp(self.sides[ROWS].log_noise[rows] + self.sides[COLS].log_noise[cols])


def prior_of(model: Model, posterior: Posterior, index: int) -> Prior:
    """The prior of one side, as the posterior now implies it."""
    if index not in posterior.priors:
        side, deviation, plan = posterior.sides[index], posterior.noise.deviation, model.plan
        if plan.ridge is not None:
            prior = fixed_prior(side, plan.ridge / model.cells.units.unit / deviation**2)
        else:
            prior = learn_prior(side, model.centred, plan.options.ordered, posterior.fresh[index], deviation)
        posterior.priors[index] = prior
    return posterior.priors[index]


def as_fit(model: Model, posterior: Posterior) -> Fit:
    """The answer, in the data's unit."""
    units, sides, noise = model.cells.units, posterior.sides, posterior.noise
    rows, cols = deviations = [np.sqrt(_variances(model, posterior, index)) for index in (ROWS, COLS)]
    for side, each in zip(sides, deviations, strict=True):
        each[:, -1] *= side.has_offsets
    row_noise, col_noise = (
        np.exp(side.log_noise) * units.relative(index, len(side.means)) for index, side in enumerate(sides)
    )
    names = np.array(["rows", "columns"])
    offsets = sides[ROWS].has_offsets, sides[COLS].has_offsets
    ordered = prior_of(model, posterior, ROWS).ordered, prior_of(model, posterior, COLS).ordered
    choices = {
        "offsets": names[list(offsets)].tolist(),
        "own_units": [] if units.side is None else [str(names[units.side])],
        "own_noise": names[[side.log_noise.std() > TUNING.line_noise.reported_spread for side in sides]].tolist(),
        "ordered": names[list(ordered)].tolist(),
        "caution": posterior.caution,
    }
    if sides[ROWS].directions:
        choices["pattern"] = True
    return Fit(
        units.restore(posterior.factors()),
        public(noise.loss).with_width(noise.loss.width * units.unit),
        noise.scale * units.unit,
        (row_noise, col_noise),
        units.restore(Factors(rows[:, :-1], cols[:, :-1], rows[:, -1], cols[:, -1]), centred=False),
        choices=choices,
        offsets=offsets,
        ordered=ordered,
        units_side=ROWS if units.side == ROWS else COLS,
        uses_pattern=bool(sides[ROWS].directions),
    )


def _variances(model: Model, posterior: Posterior, index: int) -> Array:
    """A line with fewer values than factors keeps the prior's variance in the other directions.

    Where there is next to no noise, the kernel loses that beside the values' enormous precision.
    """
    side, variances = posterior.sides[index], posterior.sides[index].variances
    if not model.bayesian or not len(scant := np.flatnonzero(side.counts < side.rank)):
        return variances
    prior = prior_of(model, posterior, index).variances[:-1] / side.strengths[scant, None]
    free, kept = side.rank - side.counts[scant], np.sum(variances[scant, :-1] / prior, axis=1)
    variances = variances.copy()
    variances[scant, :-1] += prior * ((free - kept) / side.rank * (kept < TUNING.prior.lost_variance * free))[:, None]
    return variances
