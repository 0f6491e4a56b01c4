"""Lines whose values were all held out, as those values come in.

Such a line stands at its prior, so its residuals are all signal, and the fitted noise distribution would set them aside
as errors. Nor would the stopping rule wait for it, since its cells are not among the sampled ones. So it is first
regressed on the other side, at a noise scale that starts at the size of its residuals and falls with them.
"""

import numpy as np

from rankmend.common.arrays import NORMAL_MEDIAN, Array
from rankmend.data.problems.blocks import ROWS
from rankmend.data.problems.lines import Lines, group
from rankmend.lowrank import line_update
from rankmend.lowrank.bayes.model import Model
from rankmend.lowrank.bayes.posterior import Posterior, prior_of
from rankmend.lowrank.bayes.stand_ins import NarrowHuber
from rankmend.lowrank.bayes.sweep import shared_terms
from rankmend.lowrank.bayes.tuning import TUNING


def admit(model: Model, posterior: Posterior, index: int) -> None:
    """Fit the lines of one side that have held-out values and no others. Call it while those are hidden."""
    side, held = posterior.sides[index], model.cells.held
    held = held.select(side.counts[held.rows if index == ROWS else held.cols] == 0)
    if not len(held.values):
        return
    owners, crossings = (held.rows, held.cols) if index == ROWS else (held.cols, held.rows)
    new, owners = np.unique(owners, return_inverse=True)
    shape = len(new), model.cells.shape[1 - index]
    lines = group(owners.astype(np.int32), crossings.astype(np.int32), held.values, held.root_weights, shape)
    other, prior = posterior.sides[1 - index], prior_of(model, posterior, index)
    loss = NarrowHuber().at_scale(1) if model.robust else posterior.noise.standard_loss()
    shared = shared_terms(model, posterior, index, prior, loss)
    centres, least = side.means[new] - prior.departures[new], posterior.noise.deviation * np.exp(side.log_noise[new])
    for _ in range(TUNING.stopping.admission_steps):
        means = side.means[new]
        fitted = lines.products(means[:, :-1], other.means[:, :-1]) if side.rank else 0
        residuals = lines.values - fitted - means[lines.owners(), -1] - other.means[lines.crossings, -1]
        sizes = np.abs(lines.weigh(residuals)) * np.exp(-other.log_noise[lines.crossings])
        scales = np.maximum(_medians(lines, sizes) / NORMAL_MEDIAN, least) if model.robust else least
        own = means, 1 / scales, np.zeros(len(new)), np.ones(len(new)), (centres - means) @ prior.precision
        (steps, *_), _ = line_update.update(lines, own, shared)
        side.means[new] += steps


def _medians(lines: Lines, values: Array) -> Array:
    """From one value a cell to each line's lower median, shape (lines,)."""
    return values[np.lexsort((values, lines.owners()))][lines.starts[:-1] + (lines.counts - 1) // 2]
