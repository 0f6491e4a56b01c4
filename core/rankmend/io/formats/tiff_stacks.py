"""Read a TIFF of several frames or bands as one array."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from rankmend.errors import InputError
from rankmend.io.formats.pictures import declares_alpha, decoded, markers_of
from rankmend.io.formats.tables import Dense, check_cube, check_unpacked
from rankmend.spec import InputSpec

_NAMES = {"T": "time", "Z": "depth", "C": "channel", "S": "band", "Y": "y", "X": "x"}
_KINDS = tifffile.PHOTOMETRIC


def is_stack(file: tifffile.TiffFile) -> bool:
    """Thumbnails, overviews and masks are no frames. ImageJ may list only the first of a stack's."""
    page = file.pages.first
    bands = page.samplesperpixel - declares_alpha(page)
    has_bands = page.photometric in (_KINDS.MINISBLACK, _KINDS.MINISWHITE) and bands > 1
    if has_bands or page.imagedepth > 1 or (file.imagej_metadata or {}).get("images", 1) > 1:
        return True
    return any(not (other := each.aspage()).is_reduced and not other.is_mask for each in file.pages[1:40])


def frames_of(file: tifffile.TiffFile) -> list[Any]:
    return [page for each in file.pages if not (page := each.aspage()).is_reduced and not page.is_mask]


def layout_of(file: tifffile.TiffFile) -> tuple[tuple[int, ...], str, int | None]:
    """The array's shape and tifffile's letters for its axes; and its offset, if it lies uncompressed in one piece."""
    series, frames = file.series[0], frames_of(file)
    first = frames[0]
    if len({(page.shape, page.dtype, page.photometric) for page in frames}) > 1:
        raise InputError("the image's frames differ in size or in type. Send those that are alike, as one stack.")
    if first.photometric not in (_KINDS.MINISBLACK, _KINDS.MINISWHITE, _KINDS.RGB) or first.bitspersample in (1, 2, 4):
        raise InputError("the image has several frames, and is neither grey nor RGB. Save it with 8 or more bits.")
    if any(page.aspage().is_mask for page in file.pages):
        raise InputError("the stack has an internal mask. Mark its gaps with NaN or a no-data value, or send a mask.")
    if series.size >= len(frames) * first.size and (series.dataoffset is not None or len(series) == len(frames)):
        return series.shape, series.axes, series.dataoffset
    return (len(frames), *first.shape), "I" + first.axes, None


def read_stack(path: Path, field_name: str, options: InputSpec) -> Dense:
    with tifffile.TiffFile(path) as file:
        (shape, letters, offset), page = layout_of(file), frames_of(file)[0]
        check_cube(shape, field_name, options)
        check_unpacked(max(math.prod(shape), math.prod(page.chunks)) * page.dtype.itemsize, file.filehandle.size)
        if declares_alpha(page):
            raise InputError("the stack has an alpha band. Mark its gaps with NaN or a no-data value, or send a mask.")
        pixels = (
            file.series[0].asarray() if offset is not None else np.array([decoded(each) for each in frames_of(file)])
        )
        pixels, gaps = pixels.reshape(shape), np.isin(pixels.reshape(shape), markers_of(page))
    if gaps.any():
        pixels = np.where(gaps, np.nan, pixels)
    table = Dense(pixels, guesses={"stack": True}, axes=tuple(_NAMES.get(each, "frame") for each in letters))
    # The bands of one scene are its steps, so that a pixel with no band at all stays empty.
    table.first_axis = letters.index("S") if letters in ("YXS", "SYX") else None
    return table
