"""Stored problems, and the blocks that a cluster's workers load."""

import os
import shutil
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse

from rankmend.formats.archive import ALIGNMENT, write_archive
from rankmend.problems import Completion, Problem, Sensing
from rankmend.problems.blocks import CellBlock
from rankmend.problems.lines import NO_WEIGHTS, Lines
from rankmend.saving import keys
from rankmend.saving.descriptions import restore_description, store_description
from rankmend.saving.keys import read, restored, stored
from rankmend.tables.description import Description


def save_problem(problem: Problem, file: IO[bytes], original: Path | None = None) -> None:
    """`original` is the file that a completion was read from. In one archive, the two appear and go together."""
    header = {"content": "problem", "version": 1, "kind": problem.kind, "shape": problem.shape}
    header |= {"row_labels": problem.row_labels, "col_labels": problem.col_labels}
    arrays = {"values": problem.values}
    if problem.root_weights is not None:
        arrays["root_weights"] = problem.root_weights
    if isinstance(problem, Completion):
        arrays |= {"starts": problem.by_row.starts, "crossings": problem.by_row.crossings}
        header["table"], more = store_description(problem.description)
        arrays |= more | ({keys.ORIGINAL: np.memmap(original, np.uint8, "r")} if original else {})
    elif isinstance(problem, Sensing):
        operator, arrays["used"] = problem.operator, problem.used
        if scipy.sparse.issparse(operator):
            arrays |= {"entries": operator.data, "crossings": operator.indices, "starts": operator.indptr}
        else:
            arrays["operator"] = operator
    write_archive(file, header, arrays)


def load_problem(file: IO[bytes], mapped: Path | None = None) -> Problem:
    """With `mapped`, the path of `file`, only the parts that are used get read. Without, those that a fit needs."""
    header, arrays = read(file, "problem", mapped, keys.ORIGINAL if mapped else "origin.")
    (m, n), values, weights = header["shape"], arrays["values"], arrays.get("root_weights")
    if header["kind"] == "completion":
        lines = Lines(arrays["starts"], arrays["crossings"], values, n, NO_WEIGHTS if weights is None else weights)
        description = restore_description(header["table"], arrays) if "table" in header else Description()
        return Completion(lines, header["row_labels"], header["col_labels"], description=description)
    operator = arrays.get("operator")
    if operator is None:
        parts = arrays["entries"], arrays["crossings"], arrays["starts"]
        operator = scipy.sparse.csr_array(parts, shape=(len(arrays["starts"]) - 1, m * n))
    return Sensing((m, n), operator, arrays["used"], values, weights)


def copy_original(path: Path, target: Path) -> bool:
    """Whether the stored problem at `path` holds its upload, which is then written to `target`."""
    with path.open("rb") as file:
        original = read(file, "problem", path)[1].get(keys.ORIGINAL)
        if original is None:
            return False
        # Through the file and not the map, whose pages would all count as this process's memory.
        file.seek(-len(original) - -len(original) % ALIGNMENT, os.SEEK_END)
        with target.open("wb") as copy:
            shutil.copyfileobj(file, copy, 1 << 22)
            copy.truncate(len(original))
    return True


def save_block(block: CellBlock, file: IO[bytes]) -> None:
    header = {"content": "block", "version": 1, "crossing_count": block.lines.crossing_count}
    write_archive(file, header, stored(keys.BLOCK_ARRAYS, block) | stored(keys.LINE_ARRAYS, block.lines))


def load_block(file: IO[bytes]) -> CellBlock:
    header, arrays = read(file, "block")
    lines = Lines(**restored(keys.LINE_ARRAYS, arrays), crossing_count=header["crossing_count"])
    return CellBlock(lines, **restored(keys.BLOCK_ARRAYS, arrays))
