"""Read images. A colour image of width w is a matrix of width 3w: its red, green and blue planes side by side."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from rankmend.io.formats.pictures import is_opaque, picture_format, read_picture, upright
from rankmend.io.formats.tables import Dense, Table
from rankmend.io.formats.tiff_stacks import is_stack, read_stack
from rankmend.spec import InputSpec


def read_image(path: Path, field_name: str, options: InputSpec) -> Table:
    if picture_format(path) == "tiff":
        with tifffile.TiffFile(path) as file:
            if is_stack(file):
                return read_stack(path, field_name, options)
    picture = read_picture(path)
    samples = upright(picture.samples, picture.orientation)
    pixels, (height, width) = samples[:, :, : picture.channels], samples.shape[:2]
    known = ~np.isin(pixels, picture.markers)
    if picture.has_alpha:
        known &= is_opaque(samples[:, :, picture.channels, None])
    if picture.mask is not None:
        known &= upright(picture.mask, picture.orientation)[:, :, None]
    description: dict[str, Any] = {"mode": picture.mode, "width": width, "height": height, "channels": picture.channels}
    if field_name == "mask":
        # White is observed, or opaque if there is transparency. The threshold forgives JPEG's blur.
        brightness, opaque = pixels.mean(axis=2), np.asarray(known.any(axis=2))
        flags = (
            opaque
            if not opaque.all() and np.ptp(brightness[opaque] if opaque.any() else 0) == 0
            else opaque & (brightness > brightness.max() / 2)
        )
        return Dense(flags, guesses={"image": description})
    if pixels.dtype != np.uint8:
        description["dtype"] = pixels.dtype.name
    if pixels.dtype.kind in "iu" and pixels.dtype.name not in ("uint8", "uint16") and known.any():
        description["range"] = [int(pixels[known].min()), int(pixels[known].max())]
    values = np.where(known, pixels.astype(np.float32 if pixels.itemsize <= 2 else float), np.nan)
    return Dense(values.transpose(0, 2, 1).reshape(height, -1), guesses={"image": description})


def fit_mask(mask: Table, observations: Table) -> None:
    """Let a mask of an image's size cover all its colour planes, and leave its transparent pixels as gaps."""
    image = observations.guesses.get("image")
    if image and isinstance(mask, Dense) and mask.shape == (image["height"], image["width"]):
        mask.values = np.where(np.isnan(observations.values), 0, np.tile(mask.values, image["channels"]))
