"""Read images. A colour image of width w is a matrix of width 3w: its red, green and blue planes side by side."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from rankmend import limits
from rankmend.errors import InputError, LimitError
from rankmend.formats.tables import Dense, Table
from rankmend.notices import Notice
from rankmend.spec import InputSpec

_DEEP_GREY = ("I", "F", "I;16", "I;16L", "I;16B")


def read_image(path: Path, field_name: str, options: InputSpec) -> Table:
    too_large = LimitError(f"the image is past the limit of {limits.PIXELS:,} pixels. Scale it down or cut it up.")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["PNG", "JPEG", "TIFF"]) as opened:
            if opened.width * opened.height > limits.PIXELS:
                raise too_large
            if getattr(opened, "n_frames", 1) > 1 and opened.format != "MPO":
                raise InputError("the image has several frames. Send one at a time.")
            reduced = opened.mode not in _DEEP_GREY and any(";16" in str(tile.args) for tile in opened.tile)
            image = ImageOps.exif_transpose(opened)
    except Image.DecompressionBombError:
        raise too_large from None
    grey = image.mode in ("1", "L", "LA", *_DEEP_GREY)
    if image.mode in _DEEP_GREY:
        pixels = np.asarray(image)[:, :, None]
        opaque = pixels[:, :, 0] != image.info.get("transparency", np.nan)
    else:
        layers = np.asarray(image.convert("LA" if grey else "RGBA"))
        pixels, opaque = layers[:, :, :-1], layers[:, :, -1] >= 128
    description = {"mode": image.mode, "width": image.width, "height": image.height, "channels": pixels.shape[2]}
    if field_name == "mask":
        # White is observed, or opaque if there is transparency. The threshold forgives JPEG's blur.
        brightness = pixels.mean(axis=2)
        flags = (
            opaque
            if not opaque.all() and np.ptp(brightness[opaque] if opaque.any() else 0) == 0
            else opaque & (brightness > brightness.max() / 2)
        )
        return Dense(flags, guesses={"image": description})
    values = np.where(opaque[:, :, None], pixels.astype(np.float32 if pixels.itemsize <= 2 else float), np.nan)
    table = Dense(values.transpose(0, 2, 1).reshape(image.height, -1), guesses={"image": description})
    if reduced:
        table.warnings.append(Notice("reduced_depth", "16-bit colour was read as 8-bit. To keep it, send an npy file."))
    return table


def fit_mask(mask: Table, observations: Table) -> None:
    """Let a mask of an image's size cover all its colour planes, and leave its transparent pixels as gaps."""
    image = observations.guesses.get("image")
    if image and isinstance(mask, Dense) and mask.shape == (image["height"], image["width"]):
        mask.values = np.where(np.isnan(observations.values), 0, np.tile(mask.values, image["channels"]))
