"""What one pass over the blocks of rows finds of a whole completion."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from rankmend.common.arrays import Array
from rankmend.data.problems.lines import Lines
from rankmend.kernels.indexing import count_components


@dataclass(frozen=True)
class BlockSurvey:
    # Each of shape (columns with values,): the column, its values, and one column of the group that it is linked to.
    cols: Array
    counts: Array
    leaders: Array
    extremes: tuple[float, float]
    negative_count: int


@dataclass(frozen=True)
class Survey:
    col_counts: Array
    extremes: tuple[float, float]
    negative_count: int
    # Groups of cells that share no row and no column.
    group_count: int

    @classmethod
    def of(cls, blocks: Iterable[BlockSurvey], width: int) -> "Survey":
        counts, groups, low, high, negative = np.zeros(width, np.int64), np.arange(width), np.inf, -np.inf, 0
        for block in blocks:
            counts[block.cols] += block.counts
            low, high = min(low, block.extremes[0]), max(high, block.extremes[1])
            negative += block.negative_count
            groups = _groups(groups[block.cols], groups[block.leaders], width)[groups]
        return cls(counts, (low, high), negative, len(np.unique(groups[counts > 0])))


def survey_block(lines: Lines, own: Sequence[Array], shared: None) -> BlockSurvey:
    counts, values = lines.crossing_counts(), lines.values
    cols = np.flatnonzero(counts).astype(np.int32)
    leaders = np.repeat(cols[:1], len(cols))
    if count_components(lines.starts, lines.crossings, lines.crossing_count) > 1:
        first_of_row = np.repeat(lines.crossings.take(lines.starts[:-1], mode="clip"), lines.counts)
        groups = _groups(lines.crossings, first_of_row, lines.crossing_count)[cols]
        _, firsts, places = np.unique(groups, return_index=True, return_inverse=True)
        leaders = cols[firsts[places]]
    extremes = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
    return BlockSurvey(cols, counts[cols], leaders, extremes, int(np.count_nonzero(values < 0)))


def _groups(these: Array, those: Array, count: int) -> Array:
    """A number for each of `count` nodes, the same for all that are linked."""
    links = scipy.sparse.coo_array((np.ones(len(these), bool), (these, those)), shape=(count, count))
    return np.asarray(scipy.sparse.csgraph.connected_components(links, directed=False)[1])
