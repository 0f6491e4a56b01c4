"""Read a large completion without ever holding it: from pieces of the upload to sorted rows in files.

1. Each piece is checked, counted by row, and written out in the order of the upload.
2. Those cells get their final ids, and are dealt to blocks of rows.
3. Each block is sorted, its duplicates are settled, and it is added to the result.

The problem and the report are those that `assemble` gives.
"""

import contextlib
import itertools
import math
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from rankmend.common.arrays import Array, thin_positions
from rankmend.data import types
from rankmend.data.description import Description, Origin
from rankmend.data.problems import Completion
from rankmend.data.problems.crew import Shelf, Solo
from rankmend.data.problems.files import FileArray, Folder, Spill
from rankmend.data.problems.lines import even_edges
from rankmend.data.problems.stored import RowFile, StoredCompletion, Workshop
from rankmend.io.formats.detect import pieces_of
from rankmend.io.formats.pieces import Irregular, Pieces
from rankmend.io.formats.tables import Sparse, Table, check_cells
from rankmend.io.inputs import values as rules
from rankmend.io.inputs.assembly import report_of
from rankmend.io.inputs.completion import check_shape, settle_duplicates
from rankmend.io.inputs.describing import describe
from rankmend.io.inputs.sources import blaming
from rankmend.kernels import threads
from rankmend.spec import TableOptions

# A file of fewer cells is read whole, which is quicker. The second is the size of a piece, and of a block.
LEAST_CELLS, PIECE_CELLS = 2_500_000, 500_000
_TYPE_SAMPLE = 100_000
Cells = list[FileArray]


def assemble_large(
    path: Path, options: TableOptions, folder: Path, least: int = LEAST_CELLS, size: int = PIECE_CELLS
) -> tuple[StoredCompletion, dict[str, Any], Table] | None:
    """The problem, the report and the file's head. None if the file is small, or has to be read whole.

    `folder` must not exist. It gets the problem's cells, and is the caller's to remove.
    """
    if options.columns or options.step or options.fourier:
        return None
    folder.mkdir()
    with contextlib.suppress(Irregular), contextlib.ExitStack() as stack:
        with blaming("observations"):
            pieces = stack.enter_context(pieces_of(path, options, least, size))
        if pieces:
            return _Reading(pieces, options, folder, size).run()
    shutil.rmtree(folder)
    return None


class _Reading:
    def __init__(self, pieces: Pieces, options: TableOptions, folder: Path, size: int) -> None:
        self.pieces, self.head, self.options, self.folder, self.size = pieces, pieces.head, options, folder, size

    def run(self) -> tuple[StoredCompletion, dict[str, Any], Table]:
        pieces, head = self.pieces, self.head
        description = describe(head, self.options)[0]
        if any(column.role == "time" or column.index is not None for column in description.columns):
            raise Irregular
        if any(pieces.shape):
            check_shape(pieces.shape, self.options)
        with blaming("observations"):
            cells, counts = self._copy()
            renumbering = pieces.finish()
        check_shape(pieces.shape, self.options)
        starts = np.zeros(pieces.shape[0] + 1, np.int64)
        np.add.at(starts[1:], np.arange(len(counts)) if renumbering[0] is None else renumbering[0], counts)
        np.cumsum(starts, out=starts)
        if not starts[-1]:
            raise rules.no_values()
        edges = even_edges(starts, math.ceil(starts[-1] / self.size))
        dealt, sample = self._deal(cells, renumbering, starts, edges)
        file = self._sort(dealt, starts, edges)
        description = self._described(description, cells, sample, len(cells[2]) - int(starts[-1]))
        problem = StoredCompletion.open(
            file,
            Workshop(Solo(Shelf(0)), len(edges), Folder(self.folder), "scratch"),
            row_labels=head.row_labels,
            col_labels=head.col_labels,
            description=description,
        )
        return problem, report_of(problem, {"observations": head}), head

    def _copy(self) -> tuple[Cells, Array]:
        """The upload's rows, columns and values, with NaN for gaps; and the number of values in each row."""
        spills, counts = self._spills("upload"), np.zeros(0, np.int64)
        for rows, cols, values in self.pieces.cells:
            if any(self.pieces.shape):
                # For its checks of the positions.
                Sparse(self.pieces.shape, rows, cols, values)
            gaps = rules.find_gaps(values, self.options)
            if not isinstance(self.head, Sparse):
                rows, cols, values, gaps = rows[~gaps], cols[~gaps], values[~gaps], gaps[~gaps]
            if self.options.missing_numbers:
                values = np.where(gaps, np.nan, values)
            for spill, array in zip(spills, (rows.astype(np.int32), cols.astype(np.int32), values), strict=True):
                spill.add(array)
            check_cells([spills[2].length])
            if len(rows) and (lines := int(rows.max()) + 1) > len(counts):
                counts = np.append(counts, np.zeros(lines - len(counts), np.int64))
            if len(kept := rows[~gaps].astype(np.intp)):
                counts[kept.min() : kept.max() + 1] += np.bincount(kept - kept.min())
        return [spill.array() for spill in spills], counts

    def _renumbered(self, cells: Cells, renumbering: tuple[Array | None, ...]) -> Iterator[list[Array]]:
        """Each piece with its final ids, which also replace those in the files."""
        for first, last in threads.ranges(len(cells[2]), self.size):
            piece = [each[first:last] for each in cells]
            for side, numbers in enumerate(renumbering):
                if numbers is not None:
                    piece[side] = numbers.take(piece[side])
                    Spill(self.folder / cells[side].path).put(first, piece[side])
            yield piece

    def _deal(
        self, cells: Cells, renumbering: tuple[Array | None, ...], starts: Array, edges: list[int]
    ) -> tuple[Cells, Array]:
        """The values grouped by block of rows, each in the order of the upload; and a sample of them in that order."""
        spills, cursors, sampled = self._spills("dealt"), starts[edges[:-1]], thin_positions(starts[-1], _TYPE_SAMPLE)
        blocks = np.repeat(np.arange(len(cursors), dtype=np.min_scalar_type(len(cursors))), np.diff(edges))
        samples, done = [], 0
        for piece in self._renumbered(cells, renumbering):
            kept = ~np.isnan(piece[2])
            rows, cols, values = piece if kept.all() else (each[kept] for each in piece)
            if not len(values):
                continue
            rules.check_finite(values, lambda at: self.head.place(int(rows[at]), int(cols[at])))  # noqa: B023
            samples.append(values[sampled[slice(*np.searchsorted(sampled, [done, done + len(values)]))] - done])
            done += len(values)
            homes = blocks.take(rows)
            order, sizes = np.argsort(homes, kind="stable"), np.bincount(homes, minlength=len(cursors))
            used = np.flatnonzero(sizes)
            for spill, array in zip(spills, (rows, cols, values.astype(np.float64, copy=False)), strict=True):
                spill.put_each(cursors[used], np.split(array.take(order), np.cumsum(sizes[used])[:-1]))
            cursors += sizes
        return [spill.array() for spill in spills], np.concatenate(samples)

    def _sort(self, dealt: Cells, starts: Array, edges: list[int]) -> RowFile:
        counts, crossings, values = self._spills("sorted")
        counts.add(np.zeros(1, np.int64))
        width, repeats = self.pieces.shape[1], 0
        for first, last in itertools.pairwise(edges):
            rows, cols, given = (each[starts[first] : starts[last]] for each in dealt)
            block = Completion.from_cells((last - first, width), rows - first, cols, given)
            block = settle_duplicates(block, self.head, self.options, False, first)
            repeats += self.head.guesses.pop("duplicates", {"repeats": 0})["repeats"]
            counts.add(block.by_row.starts[1:] + values.length)
            crossings.add(block.by_row.crossings)
            values.add(block.values)
        if repeats:
            self.head.guesses["duplicates"] = {"rule": self.options.duplicates, "repeats": repeats}
        for each in dealt:
            (self.folder / each.path).unlink()
        return RowFile(counts.array(), crossings.array(), values.array(), None, width)

    def _described(self, description: Description, cells: Cells, sample: Array, gaps: int) -> Description:
        """What the head's description says, corrected by what the whole file showed."""
        if not isinstance(self.head, Sparse):
            return description
        kind, lines = types.guess_type(sample), None
        columns = tuple(
            replace(each, type=kind, gaps=gaps) if each.role == "value" else each for each in description.columns
        )
        for reported, column in zip(self.head.guesses.get("columns", []), columns, strict=False):
            reported["type"] = column.type
        if (first_line := self.pieces.first_line) is not None:
            spill = Spill(self.folder / "lines")
            for first, last in threads.ranges(len(cells[2]), self.size):
                spill.add(np.arange(first, last) + first_line)
            lines = cast(Array, spill.array())
        return replace(description, columns=columns, origin=Origin(lines, cast(Any, tuple(cells))))

    def _spills(self, name: str) -> list[Spill]:
        return [Spill(self.folder / f"{name}-{index}") for index in range(3)]
