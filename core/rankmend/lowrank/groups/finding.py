"""Groups of rows and columns whose values lie nearly all among themselves, and the few values that link them.

Walk from a line to a crossing one along a random value, and back along another. Such a walk seldom leaves a group, so
each group past the first gives it an eigenvalue near 1, with a vector that is about constant on every group.
The values are reached only through their blocks, so they stay sparse and may lie on a cluster.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rankmend.common.arrays import Array
from rankmend.data.problems.blocks import COLS, ROWS, BlockSet
from rankmend.data.problems.lines import Lines
from rankmend.kernels.lines import pattern_sums

# At most this share of a group's values are links. Two such halves give the walk about this eigenvalue.
_MOST_LINKED, _SLOW = 0.2, 0.4
# Once there are such groups, they are cut up to this share. A band then falls into pieces with few empty corners.
_MOST_LINKED_PIECE = 0.5
# Links on the emptier side count this many times, or chance would make groups of a sparse pattern.
_ONE_SIDED = 4.0
# A bridge has at least this share as many values, for their size, in each group as in its fullest.
_BRIDGE = 0.7
# A group has so many rows and so many columns, and this share of the lines on one side.
_FEWEST_LINES, _LEAST_SHARE = 4, 0.005
# Added to each line's count, so that a few lonely lines are not slow to leave.
_ADDED_COUNT = 1.0
# The chance of overlooking a slow vector is about this.
_OVERLOOKED = 0.003
_ROUNDS, _VOTES = 12, 2
# Vectors are sought in these numbers in turn, until some are not slow. All must fit in 128 MB.
_WIDTHS, _MOST_ENTRIES = (6, 32), 1 << 24
# About so many links are kept for each group, and in all.
_LINKS_KEPT, _ALL_LINKS_KEPT = 4000, 30_000
_CELLS_DRAWN = 2000


@dataclass(frozen=True)
class Groups:
    # The group of each row, and of each column, from 0 up.
    labels: tuple[Array, Array]
    # The same with −1 for a bridge: a line with values in every group, such as a question that all were asked.
    unbridged: tuple[Array, Array]
    # A sample of the links, each of shape (links,): their positions among all values, their rows and their columns.
    positions: Array
    rows: Array
    cols: Array
    # As the blocks hold them.
    values: Array
    root_weights: Array
    # The values within each group, shape (groups,).
    inside: Array
    # The values in each row, and in each column.
    counts: tuple[Array, Array]

    def __len__(self) -> int:
        return len(self.inside)

    def cells_between(self) -> tuple[Array, Array]:
        """Some cells whose row and column lie in different groups, and which are no bridges unless all are."""
        cells = draw_between(self.unbridged)
        return cells if len(cells[ROWS]) else draw_between(self.labels)


def draw_between(labels: tuple[Array, Array]) -> tuple[Array, Array]:
    """Random cells whose row and column lie in different groups. A line with the label −1 lies in none."""
    generator, count = np.random.default_rng(0), max(each.max() for each in labels) + 1
    members = [[np.flatnonzero(each == group) for group in range(count)] for each in labels]
    heights, widths = ([float(len(lines)) for lines in side] for side in members)
    areas = np.outer(heights, widths) * (1 - np.eye(count))
    if not areas.any():
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    counts = generator.multinomial(_CELLS_DRAWN, areas.ravel() / areas.sum()).reshape(areas.shape)
    rows, cols = (
        np.concatenate([generator.choice(members[side][pair[side]], count) for pair, count in np.ndenumerate(counts)])
        for side in (ROWS, COLS)
    )
    return rows, cols


def find_groups(blocks: BlockSet, counts: tuple[Array, Array]) -> Groups | None:
    """`counts` are the values in each row and in each column. Held-out values count like the others."""
    short = ROWS if len(counts[ROWS]) < len(counts[COLS]) else COLS
    if len(counts[short]) < 2 * _FEWEST_LINES:
        return None
    generator, root = np.random.default_rng(0), np.sqrt(counts[short] + _ADDED_COUNT)[:, None]

    def times(side: int, dense: Array) -> Array:
        return blocks.run(side, _multiply, [], dense, False)[0][0]

    def walk(dense: Array) -> Array:
        """Symmetric, and without the vector that is constant on all lines."""
        dense = dense / root
        there = times(1 - short, dense - counts[short] @ dense / counts[short].sum())
        back = times(short, there / (counts[1 - short] + _ADDED_COUNT)[:, None])
        return np.asarray((back - np.outer(counts[short], back.sum(axis=0) / counts[short].sum())) / root)

    if _mixes_well(walk, generator.standard_normal(root.shape)):
        return None
    slow = _slow_vectors(walk, (len(root), len(counts[1 - short])), generator)
    if not slow.shape[1]:
        return None
    labels = [_cluster(np.hstack([root / np.linalg.norm(root), slow]))] * 2
    members = np.eye(slow.shape[1] + 1)
    votes = [members] * 2
    for side in (1 - short, short) * _VOTES:
        votes[side] = times(side, members[labels[1 - side]])
        labels[side] = votes[side].argmax(axis=1)
    if len(members) == 2 and all(len(np.unique(each)) == 2 for each in labels):
        # Bridges all go to one group, which leaves the other's links on one side.
        labels = [labels[side] * ~_bridges(votes[side], labels[1 - side]) for side in (ROWS, COLS)]
        votes[short] = times(short, members[labels[1 - short]])
    shared = members[labels[short]].T @ votes[short]
    shared = shared.T if short == COLS else shared
    sizes = [np.bincount(each, minlength=len(members)) for each in labels]
    if len(_merge(shared, sizes, _MOST_LINKED)[1]) < 2:
        return None
    numbers, shared = _merge(shared, sizes, _MOST_LINKED_PIECE)
    rows, cols = (numbers[each] for each in labels)
    row_votes, col_votes = (each @ np.eye(len(shared))[numbers] for each in votes)
    unbridged = np.where(_bridges(row_votes, cols), -1, rows), np.where(_bridges(col_votes, rows), -1, cols)
    return _with_links(blocks, counts, (rows, cols), unbridged, shared)


def _bridges(votes: Array, crossing_labels: Array) -> Array:
    """From each line's values in each group, shape (lines, groups): whether it has its share in all of them."""
    densities = votes / np.bincount(crossing_labels)
    return np.asarray((densities.min(axis=1) > _BRIDGE * densities.max(axis=1)) & (votes.min(axis=1) >= _FEWEST_LINES))


def _mixes_well(walk: Callable[[Array], Array], probe: Array) -> bool:
    """Conjugate gradients on `_SLOW` − walk, which most patterns finish in three or four steps.

    While the curvature is positive, the residual's part along a slow vector cannot shrink. It starts standard normal.
    """
    residual, direction, square = probe, probe, np.vdot(probe, probe)
    for _ in range(_ROUNDS):
        image = _SLOW * direction - walk(direction)
        if (curvature := np.vdot(direction, image)) <= 0:
            break
        residual = residual - square / curvature * image
        square, before = np.vdot(residual, residual), square
        if square < _OVERLOOKED**2:
            return True
        direction = residual + square / before * direction
    return False


def _slow_vectors(walk: Callable[[Array], Array], shape: tuple[int, int], generator: np.random.Generator) -> Array:
    """By subspace iteration. Shape (shape[0], found)."""
    for width in _WIDTHS:
        width = max(min(width, shape[0] // _FEWEST_LINES, _MOST_ENTRIES // shape[1]), 1)
        basis = generator.standard_normal((shape[0], width))
        for _ in range(_ROUNDS):
            basis, values, _ = np.linalg.svd(walk(basis), full_matrices=False)
        # Where chance alone makes the walk slow, as with three values a line, more vectors would show nothing.
        if values[-1] < _SLOW or values[0] < (1 - _MOST_LINKED) ** 2:
            break
    return basis[:, values > _SLOW]


def _cluster(vectors: Array) -> Array:
    """A label for each line: which of the lines that a pivoted QR picks it most resembles."""
    picked = scipy.linalg.qr(vectors.T, mode="r", pivoting=True)[1][: vectors.shape[1]]
    left, _, right = np.linalg.svd(vectors[picked].T)
    return np.asarray(np.abs(vectors @ (left @ right)).argmax(axis=1))


def _merge(shared: Array, sizes: list[Array], most_linked: float) -> tuple[Array, Array]:
    """Join each cluster that is too small or too well linked to its closest. Returns new numbers, and `shared` anew.

    `shared`, shape (clusters, clusters), counts the values in one's rows and another's columns.
    """
    numbers = np.arange(len(shared))
    while len(shared) > 1:
        # Shared questions are many links, but all on one side: no other rows have values in the group's own columns.
        by_side = 1 - np.diag(shared) / np.maximum([shared.sum(axis=1), shared.sum(axis=0)], 1)
        both = 1 - 2 * np.diag(shared) / np.maximum((shared + shared.T).sum(axis=0), 1)
        linked = np.where(both < _MOST_LINKED_PIECE, np.minimum(both, _ONE_SIDED * by_side.min(axis=0)), both)
        lines = np.array([np.bincount(numbers, each) for each in sizes])
        shares = lines / lines.sum(axis=1, keepdims=True)
        linked += (lines.min(axis=0) < _FEWEST_LINES) | (shares.max(axis=0) < _LEAST_SHARE)
        if linked[worst := int(linked.argmax())] <= most_linked:
            break
        ties = np.where(np.arange(len(shared)) == worst, -1, (shared + shared.T)[worst])
        merged = np.arange(len(shared))
        merged[worst] = ties.argmax()
        merged -= merged > worst
        members = np.eye(len(shared) - 1)[merged]
        numbers, shared = merged[numbers], members.T @ shared @ members
    return numbers, shared


def _with_links(
    blocks: BlockSet,
    counts: tuple[Array, Array],
    labels: tuple[Array, Array],
    unbridged: tuple[Array, Array],
    shared: Array,
) -> Groups:
    inside = np.diag(shared)
    links = (shared + shared.T).sum(axis=1) - 2 * inside
    chances = min(_LINKS_KEPT, _ALL_LINKS_KEPT / len(links)) / np.maximum(links, 1)
    rows, cols = ((each, chances[each], np.arange(len(each))) for each in labels)
    found = blocks.run(ROWS, _links, [*rows, np.cumsum(counts[ROWS]) - counts[ROWS]], cols, False)[0]
    return Groups(labels, unbridged, found[0], found[1], found[2], found[3], found[4], inside, counts)


def _multiply(lines: Lines, own: Sequence[Array], dense: Array) -> tuple[list[Array], Array]:
    if dense.shape[1] == 1:
        return [pattern_sums(lines.starts, lines.crossings, np.array(dense[:, 0], float))[:, None]], np.zeros(0)
    return [lines.times(np.ones(len(lines.values)), dense)], np.zeros(0)


def _links(lines: Lines, own: Sequence[Array], cols: Sequence[Array]) -> tuple[list[Array], Array]:
    """Which links are kept depends on their positions alone, so it is the same however the blocks are cut."""
    (row_labels, row_chances, row_numbers, firsts), (col_labels, col_chances, col_numbers) = own, cols
    cells = np.flatnonzero(
        np.repeat(row_labels.astype(np.int8), lines.counts) != col_labels.astype(np.int8)[lines.crossings]
    )
    rows, crossings = lines.owners(cells), lines.crossings[cells]
    positions = firsts[rows] + cells - lines.starts[rows]
    kept = positions * ((np.sqrt(5) - 1) / 2) % 1 < np.maximum(row_chances[rows], col_chances[crossings])
    weights = lines.root_weights[cells] if len(lines.root_weights) else np.ones(len(cells))
    parts = positions, row_numbers[rows], col_numbers[crossings], lines.values[cells], weights
    return [each[kept] for each in parts], np.zeros(0)
