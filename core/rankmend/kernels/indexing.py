"""Counting sorts and searches that build and query the index of observed cells."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import kernel


@kernel
def count_starts(lines: Array, line_count: int) -> Array:
    """Where each line's cells begin once they are grouped by line, shape (line_count + 1,)."""
    starts = np.zeros(line_count + 1, np.int64)
    for cell in range(len(lines)):
        starts[np.uint32(lines[cell]) + 1] += 1
    for line in range(line_count):
        starts[line + 1] += starts[line]
    return starts


@kernel
def group(lines: Array, crossings: Array, values: Array, cursors: Array, grouped: Array, moved: Array) -> None:
    """Put each cell's crossing and value at its line's cursor, and advance that cursor."""
    for cell in range(len(lines)):
        line = np.uint32(lines[cell])
        position = np.uint64(cursors[line])
        cursors[line] += 1
        grouped[position] = crossings[cell]
        moved[position] = values[cell]


@kernel
def flip(
    first: int, last: int, starts: Array, crossings: Array, values: Array, cursors: Array, flipped: Array, moved: Array
) -> None:
    """Like `group`, for the lines first..last of an index, grouped by their crossings."""
    for line in range(first, last):
        for cell in range(np.uint64(starts[line]), np.uint64(starts[line + 1])):
            crossing = np.uint32(crossings[cell])
            position = np.uint64(cursors[crossing])
            cursors[crossing] += 1
            flipped[position] = line
            moved[position] = values[cell]


@kernel
def find_repeat(starts: Array, crossings: Array, crossing_count: int) -> int:
    """The position of the first cell that occurs twice, or -1."""
    last_line = np.full(crossing_count, -1, np.int32)
    for line in range(len(starts) - 1):
        for cell in range(np.uint64(starts[line]), np.uint64(starts[line + 1])):
            crossing = np.uint32(crossings[cell])
            if last_line[crossing] == line:
                return np.int64(cell)  # type: ignore[return-value]
            last_line[crossing] = line
    return -1


@kernel
def count_components(starts: Array, crossings: Array, crossing_count: int) -> int:
    """The number of groups of cells that share no line and no crossing, by union-find on the crossings."""
    parent = np.full(crossing_count, -1, np.int32)
    seen = groups = 0
    for line in range(len(starts) - 1):
        leader = -1
        for cell in range(starts[line], starts[line + 1]):
            node = crossings[cell]
            if parent[node] < 0:
                parent[node] = node
                seen += 1
                groups += 1
            while parent[node] != node:
                parent[node] = parent[parent[node]]
                node = parent[node]
            if leader < 0:
                leader = node
            elif node != leader:
                parent[node] = leader
                groups -= 1
        if groups == 1 and seen == crossing_count:
            break
    return groups
