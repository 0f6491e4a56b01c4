"""Judge a picture's suspects by the estimate that has not seen them."""

import numpy as np

from rankmend.assessment.outliers import Outliers, outlier_threshold
from rankmend.common.arrays import Array, median, thin
from rankmend.data.problems import Completion
from rankmend.modalities.images.layout import Layout
from rankmend.modalities.images.specks import BETWEEN, SpeckLaw

# A value this near the estimate, in spreads, is as good as its replacement.
_LEAST_SCORE = 1.0


def confirm_specks(
    problem: Completion, layout: Layout, suspects: Array, law: SpeckLaw, values: Array, spreads: Array
) -> Outliers:
    """The suspects that are likelier specks than errors of the estimate. The others get their `values` back.

    The estimate's errors, in spreads, are taken for Student's t with 4 degrees of freedom.
    """
    frame, cells = layout.frame, np.nonzero(suspects)
    measured, widths = layout.picture[cells], spreads[cells].astype(float)
    scores = np.abs(measured - values[cells]) / widths
    roots = 1 / np.sqrt(4 + scores**2)
    rests = 4 * roots**2 / (1 + scores * roots)
    clean = np.where(law.shades(measured) == BETWEEN, 12 * roots**5 / widths, rests**2 * (3 - rests) / 4)
    threshold = outlier_threshold(problem.count, 0)
    bad = (scores > threshold) | ((law.chances(measured, clean) > 0.5) & (scores > _LEAST_SCORE))
    values[tuple(each[~bad] for each in cells)] = measured[~bad]
    planes, rows, cols = cells
    cols = planes * values.shape[2] + cols
    positions = np.empty(len(rows), np.intp)
    positions[np.lexsort((cols, rows))] = layout.positions(suspects)
    worst = np.flatnonzero(bad)[np.argsort(-scores[bad], kind="stable")]
    fitted = values[cells][worst].astype(float) * frame.unit + frame.centre
    threshold = threshold if (scores[worst] > threshold).all() else _LEAST_SCORE
    scale = median(thin(spreads.ravel())) * frame.unit
    return Outliers(rows[worst], cols[worst], problem.values[positions[worst]], fitted, scores[worst], threshold, scale)
