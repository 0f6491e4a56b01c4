"""The matrix as a PNG: in the size and mode of the uploaded image, or else as grey levels over its own range."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image

from rankmend import limits
from rankmend.arrays import Array, thin
from rankmend.errors import InputError
from rankmend.formats.writers.window import Window


def write_png(window: Window) -> Iterator[bytes]:
    result, description = window.result, window.result.input.get("image")
    if description and window.shape != result.shape and description["channels"] > 1:
        raise InputError("rows, cols: a colour image is returned whole. Ask for a window as npy, JSON or CSV.")
    if not description and window.shape[0] * window.shape[1] > limits.PIXELS:
        raise InputError(
            f"format: a PNG may have at most {limits.PIXELS:,} pixels. Choose a window with rows and cols."
        )
    # A picture has no way to show a gap, so a line that was scratched out whole gets its fallback.
    values = np.vstack(list(window.blocks()))
    if (empty := np.isnan(values)).any():
        rows, cols = np.nonzero(empty)
        values[empty] = result.predict_at(rows + window.rows.start, cols + window.cols.start).values
    content = io.BytesIO()
    (_like(values, description) if description and description["mode"] != "F" else _stretched(values)).save(
        content, "PNG"
    )
    yield content.getvalue()


def _stretched(values: Array) -> Image.Image:
    low, high = np.quantile(thin(values.ravel()), [0.005, 0.995])
    return Image.fromarray(np.rint(255 * (np.clip(values, low, high) - low) / (high - low or 1)).astype(np.uint8))


def _like(values: Array, description: dict[str, Any]) -> Image.Image:
    mode = description["mode"]
    if mode.startswith("I"):
        return Image.fromarray(np.rint(np.clip(values, 0, 65535)).astype(np.uint16))
    pixels = np.rint(np.clip(values, 0, 255)).astype(np.uint8)
    if description["channels"] > 1:
        pixels = np.ascontiguousarray(pixels.reshape(len(pixels), 3, -1).transpose(0, 2, 1))
    image = Image.fromarray(pixels)
    if mode == "P":
        return image.quantize()
    return image.convert(mode, dither=Image.Dither.NONE) if mode in ("1", "LA", "RGBA") else image
