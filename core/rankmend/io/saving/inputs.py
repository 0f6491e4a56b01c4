"""Stored problems, and the blocks that a cluster's workers load."""

import functools
import os
import shutil
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import scipy.sparse

from rankmend.common.arrays import Array
from rankmend.common.keys import restored, stored
from rankmend.data.description import Description
from rankmend.data.problems import Completion, Problem, Sensing, Separable
from rankmend.data.problems.blocks import CellBlock
from rankmend.data.problems.files import FileArray
from rankmend.data.problems.lines import NO_WEIGHTS, Lines
from rankmend.data.problems.maps import Explicit, Fourier, Identity, Map
from rankmend.data.problems.stored import RowFile, StoredCompletion, Workshop
from rankmend.errors import InputError
from rankmend.io.formats.archive import ALIGNMENT, write_archive
from rankmend.io.saving import keys
from rankmend.io.saving.descriptions import restore_description, store_description
from rankmend.io.saving.keys import read

_SIDES = ("row_operator", "col_operator")


def save_problem(problem: Problem, file: IO[bytes], original: Path | None = None) -> None:
    """`original` is the file that a completion was read from. In one archive, the two appear and go together."""
    header = {"content": "problem", "version": 1, "kind": problem.kind, "shape": problem.shape}
    header |= {"row_labels": problem.row_labels, "col_labels": problem.col_labels}
    arrays = {"values": problem.values}
    if problem.root_weights is not None:
        arrays["root_weights"] = problem.root_weights
    if isinstance(problem, Separable):
        header |= {"version": 3, "complex": problem.is_complex, "shape": problem.table.shape}
        header["maps"] = [_store_map(each, side, arrays) for each, side in zip(problem.maps, _SIDES, strict=True)]
        problem, original = problem.table, None
    if isinstance(problem, Completion):
        arrays |= {"starts": problem.by_row.starts, "crossings": problem.by_row.crossings}
        header["table"], more = store_description(problem.description)
        arrays |= more | ({keys.ORIGINAL: cast(Array, FileArray.whole(original, np.uint8))} if original else {})
    elif isinstance(problem, Sensing):
        operator, arrays["used"] = problem.operator, problem.used
        if scipy.sparse.issparse(operator):
            arrays |= {"entries": operator.data, "crossings": operator.indices, "starts": operator.indptr}
        else:
            arrays["operator"] = operator
    else:
        raise InputError("A linear operator is code, and cannot be saved.")
    write_archive(file, header, arrays)


def _store_map(operator: Map, side: str, arrays: dict[str, Array]) -> dict[str, Any]:
    """Its header. Its arrays are added to `arrays`."""
    if isinstance(operator, Fourier):
        return {"kind": "fourier", "shape": (operator.height, operator.width)}
    if not isinstance(operator, Explicit):
        return {"kind": "identity", "shape": operator.shape}
    matrix = operator.matrix
    if not scipy.sparse.issparse(matrix):
        arrays[f"{side}.matrix"] = matrix
        return {"kind": "dense", "shape": operator.shape}
    arrays |= {f"{side}.entries": matrix.data, f"{side}.crossings": matrix.indices, f"{side}.starts": matrix.indptr}
    return {"kind": "sparse", "shape": operator.shape}


def _restore_map(header: dict[str, Any], side: str, arrays: dict[str, Array]) -> Map:
    kind, shape = header["kind"], tuple(header["shape"])
    if kind == "sparse":
        parts = arrays[f"{side}.entries"], arrays[f"{side}.crossings"], arrays[f"{side}.starts"]
        return Explicit(scipy.sparse.csr_array(parts, shape=shape))
    if kind == "dense":
        return Explicit(arrays[f"{side}.matrix"])
    return Fourier(*shape) if kind == "fourier" else Identity(shape[0])


def load_problem(file: IO[bytes], mapped: Path | None = None) -> Problem:
    """With `mapped`, the path of `file`, only the parts that are used get read. Without, those that a fit needs."""
    header, arrays = read(file, "problem", mapped, keys.ORIGINAL if mapped else "origin.")
    (m, n), values, weights = header["shape"], arrays["values"], arrays.get("root_weights")
    if header["kind"] == "completion" or "maps" in header:
        lines = Lines(arrays["starts"], arrays["crossings"], values, n, NO_WEIGHTS if weights is None else weights)
        description = restore_description(header["table"], arrays) if "table" in header else Description()
        if "maps" in header:
            rows, cols = (_restore_map(each, side, arrays) for each, side in zip(header["maps"], _SIDES, strict=True))
            table = Completion(lines, description=description)
            return Separable(table, (rows, cols), header["row_labels"], header["col_labels"], header["complex"])
        return Completion(lines, header["row_labels"], header["col_labels"], description=description)
    operator = arrays.get("operator")
    if operator is None:
        parts = arrays["entries"], arrays["crossings"], arrays["starts"]
        operator = scipy.sparse.csr_array(parts, shape=(len(arrays["starts"]) - 1, m * n))
    return Sensing((m, n), operator, arrays["used"], values, weights)


def open_problem(file: IO[bytes], path: str, workshop: Workshop) -> StoredCompletion:
    """A saved completion, with its cells left where they are: at `path` among the workshop's files."""
    header, arrays = read(file, "problem", None, "origin.", functools.partial(FileArray, workshop.files, path))
    cells: list[Any] = [arrays.pop(name, None) for name in ("starts", "crossings", "values", "root_weights")]
    rest = {name: array[:] for name, array in arrays.items()}
    return StoredCompletion.open(
        RowFile(cells[0], cells[1], cells[2], cells[3], header["shape"][1]),
        workshop,
        row_labels=header["row_labels"],
        col_labels=header["col_labels"],
        description=restore_description(header["table"], rest) if "table" in header else Description(),
    )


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
