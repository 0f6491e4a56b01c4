"""A start for a band or a chain of overlaps: one group's own factors, spread from line to crossing line.

A line joins in once enough of its crossing lines have. It is fitted to the present fit's values in its cells, which are
right even where the factors are twisted, and which hold no outliers.
"""

from collections.abc import Sequence

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.data.problems.lines import Lines
from rankmend.estimates.factors import Factors
from rankmend.lowrank.bayes.schedule import Schedule
from rankmend.lowrank.bayes.tuning import TUNING

_TUNING = TUNING.joining


def spread(schedule: Schedule, seed: Factors, members: Sequence[Array]) -> Factors | None:
    """`seed` has the factors of the rows and columns that `members` marks. None if many lines are never reached."""
    cells, posterior, size = schedule.model.cells, schedule.posterior, seed.rank + 1
    if max(cells.shape) * size**2 > _TUNING.most_spread_entries:
        return None
    fitted, placed, idle = posterior.factors().stacked(), list(members), 0
    means = [np.column_stack(seed.parts[side::2]) for side in (ROWS, COLS)]
    ridge = posterior.noise.deviation**2 / np.append(np.mean(seed.left[placed[ROWS]] ** 2, axis=0), 1)
    for side in (ROWS, COLS) * _TUNING.spreading_rounds:
        if idle >= _TUNING.idle_passes or not schedule.model.plan.monitor.attend(schedule.fit_so_far):
            break
        design = np.column_stack([means[1 - side][:, :-1], np.ones(len(placed[1 - side]))]) * placed[1 - side][:, None]
        shared = fitted[1 - side], design, means[1 - side][:, -1]
        grams, sums = cells.run(side, _normal_equations, [fitted[side]], shared)[0]
        needed = np.maximum(_TUNING.reached_share * cells.counts(side), _TUNING.reached_values * size)
        reached = placed[side] | (grams[:, -1, -1] >= np.minimum(needed, np.maximum(cells.counts(side), 1)))
        if not posterior.sides[side].has_offsets:
            grams[:, -1], grams[:, :, -1], sums[:, -1] = 0, 0, 0
        grams += np.diag(ridge + 1e-12 * grams.max())
        idle = idle + 1 if reached.sum() == placed[side].sum() else 0
        means[side], placed[side] = np.linalg.solve(grams, sums[:, :, None])[:, :, 0], reached
    if min(each.mean() for each in placed) < _TUNING.least_reached:
        return None
    return Factors(means[ROWS][:, :-1].copy(), means[COLS][:, :-1].copy(), means[ROWS][:, -1], means[COLS][:, -1])


def _normal_equations(lines: Lines, own: Sequence[Array], shared: Sequence[Array]) -> tuple[list[Array], Array]:
    """Shapes (lines, size, size) and (lines, size)."""
    fitted, design, offsets = shared
    shown, size = 1.0 - np.isnan(lines.values), design.shape[1]
    targets = (lines.products(own[0], fitted) - offsets[lines.crossings]) * shown
    grams = lines.times(shown, (design[:, :, None] * design[:, None]).reshape(-1, size**2))
    return [grams.reshape(-1, size, size).copy(), lines.times(targets, design)], np.zeros(0)
