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

    Each split is the best of `tries` random ones. The node arrays need room for twice the members.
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


@kernel
def descend(
    inputs: Array, roots: Array, features: Array, numbers: Array, children: Array, asked: Array, out: Array
) -> None:
    """out[tree, row] = the tree's value for that row of `inputs`, shape (rows, features), where it is `asked`."""
    for tree in range(len(roots)):
        root = roots[tree]
        for row in range(len(inputs)):
            if asked[tree, row]:
                node = root
                while children[node]:
                    node = root + children[node] + (inputs[row, features[node]] > numbers[node])
                out[tree, row] = numbers[node]
