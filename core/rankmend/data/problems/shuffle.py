"""From blocks of rows to blocks of columns, through storage, with no process holding more than a block.

Each block of rows is grouped by column and written as one section for each block of columns. A block of columns is
the merger of its section in every such file. A section holds the values, any weights, the rows, and a count a column.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.files import FileArray, Files
from rankmend.data.problems.lines import NO_WEIGHTS, Lines
from rankmend.kernels import indexing


@dataclass(frozen=True)
class Shuffle:
    files: Files
    folder: str
    # Where the blocks of columns begin, and where the last ends.
    edges: Sequence[int]
    row_count: int
    weighted: bool

    def write(self, lines: Lines, own: Sequence[Array], shared: None) -> tuple[int, Array]:
        """`own` holds the rows' numbers. Returns the first, and where each section begins, counted in cells."""
        flipped, first_row = lines.flipped(), int(own[0][0])
        np.add(flipped.crossings, first_row, out=flipped.crossings)
        with self.files.writing(f"{self.folder}/{first_row}") as file:
            for first, last in itertools.pairwise(self.edges):
                part = flipped.block(first, last)
                for array in (part.values, part.root_weights, part.crossings, part.counts.astype(np.int32)):
                    file.write(np.ascontiguousarray(array).data.cast("B"))
        return first_row, flipped.starts[list(self.edges)]

    def read(self, number: int, sections: Array) -> Lines:
        """`sections`, shape (blocks of rows, 3), has each one's first row, and this section's first and last cell."""
        first, last = self.edges[number : number + 2]
        width, cell_bytes = last - first, 20 if self.weighted else 12
        parts: list[tuple[Array, ...]] = []
        for row, start, stop in sections.tolist():
            offset, cells = cell_bytes * start + 4 * first, stop - start
            shape = (cell_bytes * cells + 4 * width,)
            content = FileArray(self.files, f"{self.folder}/{row}", offset, np.dtype(np.uint8), shape)[:]
            reals, wholes = (
                content[: (cell_bytes - 4) * cells].view(np.float64),
                content[-4 * (cells + width) :].view(np.int32),
            )
            parts.append((reals[:cells], reals[cells:], wholes[:cells], wholes[cells:]))
        starts = np.append(0, np.cumsum(sum(part[3].astype(np.int64) for part in parts)))
        cursors, rows, values = starts[:-1].copy(), np.empty(starts[-1], np.int32), np.empty(starts[-1])
        root_weights = np.empty(starts[-1]) if self.weighted else NO_WEIGHTS
        while parts:
            part_values, part_weights, part_rows, counts = parts.pop(0)
            cols = np.repeat(np.arange(width, dtype=np.int32), counts)
            if self.weighted:
                indexing.group(cols, part_rows, part_weights, cursors.copy(), rows, root_weights)
            indexing.group(cols, part_rows, part_values, cursors, rows, values)
        return Lines(starts, rows, values, self.row_count, root_weights)
