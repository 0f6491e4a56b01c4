"""Save problems and results, and open them again. Nothing saved is a pickle.

What one release saved, every later one must open: add to these layouts, or raise VERSION and keep the old reader.
"""

import contextlib
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse

from rankmend.arrays import Array
from rankmend.assessment.holdout import Holdout
from rankmend.assessment.outliers import Outliers
from rankmend.assessment.uncertainty import Uncertainty
from rankmend.errors import InputError
from rankmend.formats.archive import read_archive, write_archive
from rankmend.losses import LOSSES
from rankmend.model.factors import Factors
from rankmend.notices import Notice
from rankmend.problems import Completion, Problem, Sensing
from rankmend.problems.blocks import CellBlock
from rankmend.problems.lines import NO_WEIGHTS, Lines
from rankmend.result import Result
from rankmend.solvers.monitor import Trace
from rankmend.spec import Spec

VERSION = 1
Target = str | PathLike[str] | IO[bytes]
_PLAIN = "kind", "row_labels", "col_labels", "noise_scale", "holdout_reason", "choices", "stop_reason", "solve_seconds"


def _opened(target: Target, mode: str) -> contextlib.AbstractContextManager[Any]:
    return open(target, mode) if isinstance(target, str | PathLike) else contextlib.nullcontext(target)


def _read(file: IO[bytes], content: str, mapped: Path | None = None) -> tuple[dict[str, Any], dict[str, Array]]:
    header, arrays = read_archive(file, mapped)
    if header["content"] != content:
        raise InputError(f"The file holds a saved {header['content']}, not a {content}.")
    if header["version"] > VERSION:
        raise InputError("The file was saved by a later release of Rankmend. Upgrade to open it.")
    return header, arrays


def _arrays(prefix: str, owner: Any) -> dict[str, Array]:
    values = {each.name: getattr(owner, each.name) for each in fields(owner)}
    return {f"{prefix}.{name}": value for name, value in values.items() if isinstance(value, np.ndarray)}


def _group(prefix: str, arrays: dict[str, Array]) -> dict[str, Any]:
    return {name.partition(".")[2]: array for name, array in arrays.items() if name.startswith(f"{prefix}.")}


def save_factors(factors: Factors, file: IO[bytes], notes: dict[str, Any]) -> None:
    write_archive(file, {"content": "checkpoint", "version": VERSION, "notes": notes}, _arrays("factors", factors))


def load_factors(file: IO[bytes]) -> tuple[Factors, dict[str, Any]]:
    header, arrays = _read(file, "checkpoint")
    return Factors(**_group("factors", arrays)), header["notes"]


def save_factors_npz(result: Result, file: IO[bytes]) -> None:
    """The factors alone, for any program that reads npz."""
    np.savez(file, left=result.left, right=result.right, row_offsets=result.row_offsets, col_offsets=result.col_offsets)


def save_result(result: Result, target: Target) -> None:
    """Write a result, without its observations, to a path or a binary file."""
    uncertainty = result.uncertainty
    header = {name: getattr(result, name) for name in _PLAIN} | {
        "content": "result",
        "version": VERSION,
        "spec": result.spec.model_dump(mode="json", exclude_unset=True),
        "input": result.input,
        "loss": {"name": result.fitted_loss.name, **asdict(result.fitted_loss)},
        "holdout": asdict(result.holdout) if result.holdout else None,
        "warnings": [asdict(notice) for notice in result.warnings],
        "trace": result.trace.columns(),
        "outliers": {"threshold": result.outliers.threshold, "scale": float(result.outliers.scale)},
        "uncertainty": {"noise_scale": float(uncertainty.noise_scale), "degrees": float(uncertainty.degrees)},
    }
    arrays = _arrays("result", result) | _arrays("factors", result.factors) | _arrays("outliers", result.outliers)
    arrays |= _arrays("uncertainty", uncertainty) | _arrays("deviations", uncertainty.deviations)
    with _opened(target, "wb") as file:
        write_archive(file, header, arrays)


def load_result(target: Target) -> Result:
    with _opened(target, "rb") as file:
        header, arrays = _read(file, "result")
    deviations = Factors(**_group("deviations", arrays))
    return Result(
        **{name: header[name] for name in _PLAIN},
        **_group("result", arrays),
        spec=Spec.model_validate(header["spec"]),
        input=header["input"],
        factors=Factors(**_group("factors", arrays)),
        fitted_loss=LOSSES[header["loss"].pop("name")](**header["loss"]),
        uncertainty=Uncertainty(**header["uncertainty"], **_group("uncertainty", arrays), deviations=deviations),
        outliers=Outliers(**_group("outliers", arrays), **header["outliers"]),
        holdout=Holdout(**header["holdout"]) if header["holdout"] else None,
        warnings=[Notice(**notice) for notice in header["warnings"]],
        trace=Trace(**header["trace"]),
    )


def save_problem(problem: Problem, file: IO[bytes]) -> None:
    header = {"content": "problem", "version": VERSION, "kind": problem.kind, "shape": problem.shape}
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
    header, arrays = _read(file, "problem", mapped)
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
    header = {"content": "block", "version": VERSION, "crossing_count": block.lines.crossing_count}
    write_archive(file, header, _arrays("block", block) | _arrays("lines", block.lines))


def load_block(file: IO[bytes]) -> CellBlock:
    header, arrays = _read(file, "block")
    return CellBlock(
        Lines(**_group("lines", arrays), crossing_count=header["crossing_count"]), **_group("block", arrays)
    )
