"""Validation cells shaped like the real gaps, by amputation with the table's own missingness patterns.

Leaving out one value at a time imitates gaps that fall independently. Where columns go missing together, as a total
does with its items, a measured value still has the columns that give it away and a gap does not. In such a column the
values are also predicted under the patterns of other rows, and those predictions stand in for the leave-one-out ones
as far as is needed to make the validation cells as hard as the gaps.
"""

import numpy as np

from rankmend.common.arrays import Array, ratio

# A column's gaps are harder than its values if their mean predictive scale is larger by so many standard errors.
_SIGNIFICANCE = 3.0
# So many rows are each put under the patterns of so many others.
_ROWS, _PATTERNS_EACH = 2000, 4


def amputate(seen: Array, scales: Array) -> tuple[Array, Array, Array]:
    """The places of some rows; and, in the shape (places, columns), the cells to hide and those of them to predict.

    `seen` and the predictive `scales` have the training rows' shape. No value is to be predicted twice.
    """
    usual, counts = _means(scales, seen), np.maximum([seen.sum(axis=0), (~seen).sum(axis=0)], 1)
    errors = np.sqrt(_means((scales - usual) ** 2, seen) * (1 / counts).sum(axis=0))
    harder = _means(scales, ~seen) - usual > _SIGNIFICANCE * errors
    patterns, count = ~seen[(~seen & harder).any(axis=1)], min(len(seen), _ROWS)
    if not len(patterns):
        return np.zeros(0, np.intp), patterns, patterns
    # The training rows are in random order, so taking patterns in turn pairs them at random.
    hidden = patterns[(np.arange(count) + np.arange(_PATTERNS_EACH)[:, None]) % len(patterns)]
    wanted = hidden & (hidden.cumsum(axis=0) == 1) & seen[:count] & harder
    used = np.nonzero(wanted.any(axis=2))
    return used[1], hidden[used], wanted[used]


def like_gaps(seen: Array, scales: Array, amputated: Array, amputated_scales: Array) -> Array:
    """Shape (rows + amputated rows, columns): the largest mix of cells with the gaps' mean predictive scale."""
    usual, counts = _means(scales, seen), np.array([seen.sum(axis=0), amputated.sum(axis=0)])
    sums = np.bincount(np.nonzero(amputated)[1], amputated_scales, seen.shape[1])
    added = np.maximum(sums / np.maximum(counts[1], 1) - usual, 0)
    share = np.clip(np.nan_to_num(ratio(_means(scales, ~seen) - usual, added)), 0, 1)
    shares = np.array([1 - share, share])
    quotas = np.rint(shares * np.nanmin(ratio(counts, shares), axis=0))
    return np.vstack(
        [cells & (cells.cumsum(axis=0) <= quota) for cells, quota in zip((seen, amputated), quotas, strict=True)]
    )


def _means(table: Array, cells: Array) -> Array:
    """Of each column's `cells`; 0 where there are none."""
    return np.asarray(table.sum(axis=0, where=cells) / np.maximum(cells.sum(axis=0), 1))
