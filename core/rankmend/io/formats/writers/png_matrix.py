"""The matrix as a PNG: in the size and mode of the uploaded image, or else as grey levels over its own range."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image

from rankmend.common import limits
from rankmend.common.arrays import Array, thin
from rankmend.errors import InputError, LimitError
from rankmend.io.formats.pictures import encode_png
from rankmend.io.formats.writers.window import Window


def write_png(window: Window) -> Iterator[bytes]:
    result, description = window.result, window.result.input.get("image")
    if description and window.shape != result.shape and description["channels"] > 1:
        raise InputError("rows, cols: a colour image is returned whole. Ask for a window as npy, JSON or CSV.")
    if not description and window.shape[0] * window.shape[1] > limits.PIXELS:
        raise LimitError(
            f"format: a PNG may have at most {limits.PIXELS:,} pixels. Choose a window with rows and cols."
        )
    # A picture has no way to show a gap, so a line that was scratched out whole gets its fallback.
    values = np.vstack(list(window.blocks()))
    if (empty := np.isnan(values)).any():
        rows, cols = np.nonzero(empty)
        values[empty] = result.predict_at(rows + window.rows.start, cols + window.cols.start).values
    if (film := result.spec.col_operator) and len(window.cols) == result.shape[1]:
        # The frames, one below the other.
        values = values.reshape(-1, film.fourier[1])
    if description and description["mode"] != "F" and not description.get("dtype", "").startswith("float"):
        yield _like(values, description)
    else:
        yield encode_png(_pixels(_stretched(values), description["channels"] if description else 1))


def _stretched(values: Array) -> Array:
    low, high = np.quantile(thin(values.ravel()), [0.005, 0.995])
    return np.rint(255 * (np.clip(values, low, high) - low) / (high - low or 1)).astype(np.uint8)


def _pixels(planes: Array, channels: int) -> Array:
    """From the shape (height, channels × width) to (height, width, channels)."""
    return np.ascontiguousarray(planes.reshape(len(planes), channels, -1).transpose(0, 2, 1))


def _like(values: Array, description: dict[str, Any]) -> bytes:
    mode = description["mode"]
    dtype = np.uint16 if mode.startswith("I") or "dtype" in description else np.uint8
    top = np.iinfo(dtype).max
    low, high = description.get("range", (0, top))
    if low < 0 or high > top:
        # PNG has no signed or 32-bit pixels, so the upload's range is spread over those that it has.
        values = (values - low) * (top / (high - low or 1))
    pixels = _pixels(np.rint(np.clip(values, 0, top)).astype(dtype), description["channels"])
    if mode in ("LA", "RGBA"):
        pixels = np.pad(pixels, ((0, 0), (0, 0), (0, 1)), constant_values=top)
    if mode not in ("1", "P"):
        return encode_png(pixels)
    image = Image.fromarray(pixels if mode == "P" else pixels[:, :, 0])
    content = io.BytesIO()
    (image.quantize() if mode == "P" else image.convert("1", dither=Image.Dither.NONE)).save(content, "PNG")
    return content.getvalue()
