"""A picture before and after, a slice of a cube or a frame of a film, as a PNG that a browser can show."""

import base64
import math
from typing import Any

import numpy as np

from rankmend.common.arrays import Array, thin, thin_positions
from rankmend.data.problems import Completion, Problem
from rankmend.errors import InputError
from rankmend.io.formats.pictures import encode_png
from rankmend_service.views.cells import MendedTable

_LONGEST_SIDE, _THUMBNAIL_SIDE = 2000, 500


def picture(table: MendedTable, before: bool, cleaned: bool, frame: int) -> bytes:
    """Gaps are transparent. Every view of one job has the same scale of brightness."""
    result, image = table.result, table.result.input.get("image")
    if film := result.spec.col_operator:
        if before or frame >= result.shape[0]:
            raise InputError(f"A film has only the recovered frames 0 to {result.shape[0] - 1}.")
        sample = result.matrix(slice(None, None, -(-result.shape[0] // 8)))
        return _encoded(result.matrix(slice(frame, frame + 1)).reshape(*film.fourier, 1), _ends(sample))
    if table.problem and (cube := result.input.get("cube")):
        return _slice(table, table.problem, cube, before, cleaned, frame)
    if not table.problem or not (image or result.estimate.is_uniform):
        raise InputError("This job is neither a picture nor a film.")
    planes = image["channels"] if image else 1
    (height, width), ends = (result.shape[0], result.shape[1] // planes), _levels(table.problem, image)
    step = -(-max(height, width) // _LONGEST_SIDE)
    cols = (np.arange(planes)[:, None] * width + np.arange(0, width, step)).ravel()
    values = np.vstack([table.measured(range(row, row + 1), cols) for row in range(0, height, step)])
    if not before:
        rows, cols = np.broadcast_arrays(np.arange(0, height, step)[:, None], cols)
        changed = np.isnan(values) | (cleaned & result.outliers.holds(rows, cols))
        values[changed] = result.predict_at(rows[changed], cols[changed]).values
    return _encoded(values.reshape(len(values), planes, -1).transpose(0, 2, 1), ends)


def thumbnail(problem: Problem, image: dict[str, Any] | None) -> str | None:
    """An uploaded image as a data URL. A pixel is transparent if any that it stands for is a gap, so scratches show."""
    if not image or not isinstance(problem, Completion):
        return None
    step, rows = -(-max(image["height"], image["width"]) // _THUMBNAIL_SIDE), []
    for top in range(0, image["height"], step):
        band = problem.dense_rows(np.arange(top, min(top + step, image["height"]))).mean(axis=0)
        rows.append(np.maximum.reduceat(band.reshape(-1, image["width"]).T, np.arange(0, image["width"], step)))
    return "data:image/png;base64," + base64.b64encode(_encoded(np.array(rows), _levels(problem, image))).decode()


def _levels(problem: Completion, image: dict[str, Any] | None) -> tuple[float, float]:
    """The values that are shown as black and as white."""
    return (0, 255) if image and "dtype" not in image else _ends(problem.values)


def _slice(
    table: MendedTable, problem: Completion, cube: dict[str, Any], before: bool, cleaned: bool, frame: int
) -> bytes:
    """`frame` counts through the axes outside the cube's plane, the last of them fastest."""
    shape, result = cube["shape"], table.result
    outer = [1 if axis in cube["plane"] else length for axis, length in enumerate(shape)]
    if frame >= math.prod(outer):
        raise InputError(f"The cube has only the slices 0 to {math.prod(outer) - 1}.")
    places = np.unravel_index(frame, outer)
    spans = (
        np.arange(0, length, -(-length // _LONGEST_SIDE)) if axis in cube["plane"] else np.array([places[axis]])
        for axis, length in enumerate(shape)
    )
    rows, cols = np.divmod(np.ravel_multi_index(np.ix_(*spans), shape).squeeze(), result.shape[1])
    wanted = np.unique(cols)
    values = np.vstack([table.measured(range(row, row + 1), wanted) for row in np.unique(rows)]).reshape(rows.shape)
    if not before:
        changed = (np.isnan(values) & result.estimate.filled[1][cols]) | (cleaned & result.outliers.holds(rows, cols))
        values[changed] = result.predict_at(rows[changed], cols[changed]).values
    sample = thin_positions(problem.count)
    if variables := cube.get("variables"):
        sample = sample[problem.cells(sample)[1] * len(variables) // result.shape[1] == places[1]]
    return _encoded(values[:, :, None], _ends(problem.values[sample]) if len(sample) else (0, 1))


def _ends(values: Array) -> tuple[float, float]:
    low, high = np.nanquantile(thin(values.ravel()), [0.002, 0.998])
    return float(low), float(high)


def _encoded(pixels: Array, ends: tuple[float, float]) -> bytes:
    levels = 255 * (np.clip(np.nan_to_num(pixels[:, :, :3]), *ends) - ends[0]) / (ends[1] - ends[0] or 1)
    opaque = 255 * ~np.isnan(pixels).any(axis=2, keepdims=True)
    return encode_png(np.rint(np.concatenate([levels, opaque], axis=2)).astype(np.uint8))
