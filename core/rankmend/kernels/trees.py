"""Extremely randomised regression trees (Geurts, Ernst and Wehenkel, 2006).

Nodes lie in three arrays. An inner node sends a row whose `features[node]` exceeds `numbers[node]` to
`children[node] + 1`, and others to `children[node]`. A leaf has the child 0, and its number is its value.
"""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import helper, kernel


@helper
def _next(state: int) -> int:
    """A linear congruential generator of 31 bits."""
    return (state * 1103515245 + 12345) & 0x7FFFFFFF


@kernel
def grow(
    inputs: Array, targets: Array, members: Array, least: int, tries: int, state: int,
    features: Array, numbers: Array, children: Array,
) -> int:  # fmt: skip
    """One tree on the rows `members` of `inputs`, shape (features, rows), with `least` rows a leaf. Returns its size.

    Each split is the best of `tries` random ones. The node arrays need room for twice the leaves.
    """
    starts, stops = np.empty(len(features), np.int64), np.empty(len(features), np.int64)
    own = np.empty(len(members), np.float32)
    starts[0], stops[0], size, node = 0, len(members), 1, 0
    while node < size:
        rows = members[starts[node] : stops[node]]
        count, total = len(rows), 0.0
        for place in range(count):
            total += targets[rows[place]]
        mean, best, uneven = total / count, 0.0, False
        for place in range(count):
            own[place] = targets[rows[place]] - mean
            uneven |= own[place] != own[0]
        features[node], numbers[node], children[node] = 0, mean, 0
        for _ in range(tries if uneven and count >= 2 * least else 0):
            state = _next(state)
            feature = (state * len(inputs)) >> 31
            line, state = inputs[feature], _next(state)
            one, state = line[rows[(state * count) >> 31]], _next(state)
            cut = np.float32((one + line[rows[(state * count) >> 31]]) / 2)
            above, excess = 0, np.float32(0)
            for place in range(count):
                beyond = line[rows[place]] > cut
                above += beyond
                excess += own[place] * np.float32(beyond)
            gain = float(excess * excess) / max(above * (count - above), 1)
            if min(above, count - above) >= least and gain > best:
                best, features[node], numbers[node] = gain, feature, cut
        if best > 0:
            line, below = inputs[features[node]], 0
            for place in range(count):
                row = rows[place]
                rows[place], rows[below] = rows[below], row
                below += line[row] <= numbers[node]
            children[node], starts[size], stops[size + 1] = size, starts[node], stops[node]
            stops[size] = starts[size + 1] = starts[node] + below
            size += 2
        node += 1
    return size


def grown(inputs: Array, targets: Array, members: Array, least: int, tries: int, state: int) -> list[Array]:
    """The three node arrays of the tree that `grow` makes. It may have up to 32,767 leaves."""
    nodes = [np.empty(2 * len(members) // least + 1, each) for each in (np.uint8, np.float32, np.uint16)]
    size = grow(inputs, targets, members, least, tries, state, *nodes)
    return [each[:size] for each in nodes]


@kernel
def descend(
    inputs: Array, roots: Array, features: Array, numbers: Array, children: Array, asked: Array, out: Array
) -> None:
    """out[tree, row] = the tree's value for that row of `inputs`, shape (rows, features), where it is `asked`."""
    rows, nodes = np.empty(len(inputs), np.uint32), np.empty(len(inputs), np.uint32)
    for tree in range(len(roots)):
        root, count = np.uint64(roots[tree]), np.uint64(0)
        for row in range(len(inputs)):
            rows[count], nodes[count] = row, 0
            count += np.uint64(asked[tree, row])
        # All rows go down one level at a time, with no branch: the processor then works on several at once.
        while count:
            kept = np.uint64(0)
            for place in range(count):
                own, node = rows[place], root + nodes[place]
                out[tree, own] = numbers[node]
                rows[kept], nodes[kept] = own, children[node] + (inputs[own, features[node]] > numbers[node])
                kept += np.uint64(children[node] > 0)
            count = kept
