"""Stored problems, and the blocks that a cluster's workers load."""

from pathlib import Path
from typing import IO

import scipy.sparse

from rankmend.formats.archive import write_archive
from rankmend.problems import Completion, Problem, Sensing
from rankmend.problems.blocks import CellBlock
from rankmend.problems.lines import NO_WEIGHTS, Lines
from rankmend.saving import keys
from rankmend.saving.keys import read, restored, stored


def save_problem(problem: Problem, file: IO[bytes]) -> None:
    header = {"content": "problem", "version": 1, "kind": problem.kind, "shape": problem.shape}
    header |= {"row_labels": problem.row_labels, "col_labels": problem.col_labels}
    arrays = {"values": problem.values}
    if problem.root_weights is not None:
        arrays["root_weights"] = problem.root_weights
    if isinstance(problem, Completion):
        arrays |= {"starts": problem.by_row.starts, "crossings": problem.by_row.crossings}
    elif isinstance(problem, Sensing):
        operator, arrays["used"] = problem.operator, problem.used
        if scipy.sparse.issparse(operator):
            arrays |= {"entries": operator.data, "crossings": operator.indices, "starts": operator.indptr}
        else:
            arrays["operator"] = operator
    write_archive(file, header, arrays)


def load_problem(file: IO[bytes], mapped: Path | None = None) -> Problem:
    """With `mapped`, the path of `file`, only the parts that are used get read."""
    header, arrays = read(file, "problem", mapped)
    (m, n), values, weights = header["shape"], arrays["values"], arrays.get("root_weights")
    if header["kind"] == "completion":
        lines = Lines(arrays["starts"], arrays["crossings"], values, n, NO_WEIGHTS if weights is None else weights)
        return Completion(lines, header["row_labels"], header["col_labels"])
    operator = arrays.get("operator")
    if operator is None:
        parts = arrays["entries"], arrays["crossings"], arrays["starts"]
        operator = scipy.sparse.csr_array(parts, shape=(len(arrays["starts"]) - 1, m * n))
    return Sensing((m, n), operator, arrays["used"], values, weights)


def save_block(block: CellBlock, file: IO[bytes]) -> None:
    header = {"content": "block", "version": 1, "crossing_count": block.lines.crossing_count}
    write_archive(file, header, stored(keys.BLOCK_ARRAYS, block) | stored(keys.LINE_ARRAYS, block.lines))


def load_block(file: IO[bytes]) -> CellBlock:
    header, arrays = read(file, "block")
    lines = Lines(**restored(keys.LINE_ARRAYS, arrays), crossing_count=header["crossing_count"])
    return CellBlock(lines, **restored(keys.BLOCK_ARRAYS, arrays))
