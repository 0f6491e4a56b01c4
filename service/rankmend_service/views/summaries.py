"""Small summaries of a problem or a result, of a size that a screen can show."""

from typing import Any

import numpy as np

from rankmend.common.arrays import ratio, thin
from rankmend.data.problems import Completion, Problem, Separable
from rankmend.result import Result
from rankmend_service.views.names import names_of


def corner(problem: Problem, size: int = 8) -> dict[str, Any]:
    """The first rows and columns as they were read, or the first measurements."""
    if isinstance(problem, Separable) and not problem.is_complex:
        problem = problem.table
    if not isinstance(problem, Completion):
        return {"row_labels": None, "col_labels": None, "values": problem.values[:size, None].tolist()}
    values = np.full((min(size, problem.shape[0]), min(size, problem.shape[1])), np.nan)
    block = problem.by_row.block(0, len(values))
    near = block.crossings < size
    values[block.owners()[near], block.crossings[near]] = block.values[near]
    row_labels, col_labels = (labels and labels[:size] for labels in (problem.row_labels, problem.col_labels))
    return {"row_labels": row_labels, "col_labels": col_labels, "values": values.tolist()}


def overview(result: Result, size: int) -> dict[str, Any]:
    """The observed and the recovered matrix as means over blocks, with the shares of gaps and outliers in each."""
    shape = min(result.shape[0], size), min(result.shape[1], size)
    rows, cols = (np.arange(lines) * blocks // lines for lines, blocks in zip(result.shape, shape, strict=True))
    starts = [np.flatnonzero(np.diff(blocks, prepend=-1)) for blocks in (rows, cols)]
    means = result.estimate.block_means(*starts)
    row_names, col_names = (names_of(axis, lines.tolist()) for axis, lines in zip(result.axes, starts, strict=True))
    recovered = result.clip(means, slice(None) if shape[1] == result.shape[1] else None)
    observed = outliers = gaps = None
    if isinstance(problem := result.problem, Completion):
        sums, counts = np.zeros((2, shape[0] * shape[1]))
        for first, last in problem.by_row.split(1 + problem.count // (1 << 20)):
            block = problem.by_row.block(first, last)
            places = rows[first + block.owners()] * shape[1] + cols[block.crossings]
            sums += np.bincount(places, np.clip(block.values, -1e290, 1e290), len(sums))
            counts += np.bincount(places, minlength=len(sums))
        flagged = np.bincount(rows[result.outliers.rows] * shape[1] + cols[result.outliers.cols], minlength=len(sums))
        observed, outliers = (ratio(each, counts).reshape(shape).tolist() for each in (sums, flagged))
        gaps = np.maximum(1 - counts.reshape(shape) / np.outer(np.bincount(rows), np.bincount(cols)), 0).tolist()
    low, high = np.quantile(thin(recovered[np.isfinite(recovered)]), [0.01, 0.99])
    return {
        "shape": shape,
        "row_names": row_names,
        "col_names": col_names,
        "low": low,
        "high": high,
        "recovered": recovered.tolist(),
        "observed": observed,
        "outliers": outliers,
        "gaps": gaps,
    }


def line(result: Result, side: int, position: int, coverage: float, most: int = 2000) -> dict[str, Any]:
    """One row (side 0) or column (side 1): its fit and interval, and the values observed in it."""
    length = result.shape[1 - side]
    along = np.unique(np.linspace(0, length - 1, min(length, most)).astype(np.intp))
    cells = np.full(len(along), position), along
    prediction = result.predict_at(cells[side], cells[1 - side], coverage)
    curves = {"fitted": prediction.values, "lower": prediction.lower, "upper": prediction.upper}
    filled = result.estimate.filled[side][position] & result.estimate.filled[1 - side][along]
    where, values, flagged = np.zeros(0, int), np.zeros(0), np.zeros(0, bool)
    if isinstance(problem := result.problem, Completion):
        starts = problem.by_row.starts
        seen = (
            np.flatnonzero(problem.by_row.crossings == position)
            if side
            else np.arange(starts[position], starts[position + 1])
        )
        where, values, ends = (
            problem.cells(seen)[1 - side],
            problem.values[seen],
            (result.outliers.rows, result.outliers.cols),
        )
        flagged = np.isin(where, ends[1 - side][ends[side] == position])
    shown = np.union1d(thin(np.arange(len(where)), most), thin(np.flatnonzero(flagged), most))
    return {
        "name": result.axes[side].name(position),
        "position": position,
        "positions": along.tolist(),
        "names": [result.axes[1 - side].name(each) for each in along.tolist()],
        **{name: np.where(filled, np.asarray(curve), np.nan).tolist() for name, curve in curves.items()},
        "observed": {
            "positions": where[shown].tolist(),
            "values": values[shown].tolist(),
            "outlier": flagged[shown].tolist(),
        },
    }
