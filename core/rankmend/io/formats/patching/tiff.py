"""Change pixels of a grey, RGB or palette TIFF of any number type, keeping its storage, its tags and its mask."""

import io
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy
import tifffile

from rankmend.common.arrays import Array
from rankmend.io.formats.edits import Edits
from rankmend.io.formats.patching.pixels import paint, paint_palette
from rankmend.io.formats.pictures import Picture, from_tiff_page, full_alpha, is_opaque, upright

# Deflate (twice), LZW, PackBits, LZMA, Zstandard and none. Any other may be lossy, and gives way to deflate.
_LOSSLESS = (8, 32946, 5, 32773, 34925, 50000, 1)
# Tags that tifffile writes itself, or that point into the old file.
_STRUCTURAL = {
    254, 255, 256, 257, 258, 259, 262, 266, 270, 273, 277, 278, 279, 282, 283, 284, 296, 305, 317, 320, 322, 323, 324,
    325, 330, 338, 339, 347, 400, *range(512, 533), 34665, 34853, 40965,
}  # fmt: skip


def patch_tiff(source: Path, edits: Edits, target: IO[bytes]) -> None:
    with tifffile.TiffFile(source) as file:
        page = file.pages.first
        picture = from_tiff_page(page)
        filled = _paint(picture, edits)
        samples = np.moveaxis(picture.samples, 2, 0) if page.planarconfig == 2 else picture.samples
        if page.bitspersample == 1 and picture.palette is None:
            samples = samples > 0
        # tifffile asks a file for its name and its descriptor, which not every target has.
        content = io.BytesIO()
        with tifffile.TiffWriter(content, byteorder=file.byteorder, bigtiff=file.is_bigtiff) as writer:
            storage = storage_of(page)
            writer.write(samples.reshape(page.shape), **storage)
            if picture.mask is not None:
                upright(picture.mask, picture.orientation)[filled] = True
                layout = {"photometric": "mask", "subfiletype": tifffile.FILETYPE.MASK, "tile": storage["tile"]}
                writer.write(picture.mask, compression="zlib", metadata=None, software=False, **layout)
    target.write(content.getbuffer())


def _paint(picture: Picture, edits: Edits) -> tuple[Array, Array]:
    """Gives the rows and columns of the pixels that changed."""
    view = upright(picture.samples, picture.orientation)
    if picture.palette is None:
        return paint(view, picture.channels, edits, picture.has_alpha, picture.markers)
    # A map's palette names its classes, and is padded with entries that stand for none.
    used, known = np.zeros(len(picture.palette), bool), picture.in_colour().mask
    assert known is not None
    used[picture.samples[:, :, 0][known]] = True
    rows, cols = paint_palette(view[:, :, 0], picture.palette, used, edits)
    _choose_among_twins(view[:, :, 0], upright(known, picture.orientation), picture.palette, used, (rows, cols))
    if picture.has_alpha:
        alpha = view[rows, cols, 1]
        view[rows, cols, 1] = np.where(is_opaque(alpha), alpha, full_alpha(view.dtype))
    return rows, cols


def _choose_among_twins(classes: Array, known: Array, palette: Array, used: Array, filled: tuple[Array, Array]) -> None:
    """Where several classes have one colour, a fill takes that of the nearest known pixel with the colour."""
    colours = np.unique(palette, axis=0, return_inverse=True)[1].ravel()
    known, places = known.copy(), np.column_stack(filled)
    known[filled] = False
    for colour in np.flatnonzero(np.bincount(colours[used]) > 1):
        alike = (colours == colour)[classes]
        wanted, sources = places[alike[filled]], alike & known
        if len(wanted) and sources.any():
            nearest = scipy.ndimage.distance_transform_edt(~sources, return_distances=False, return_indices=True)
            classes[*wanted.T] = classes[*nearest[:, *wanted.T]]


def storage_of(page: Any) -> dict[str, Any]:
    lossless, kinds = page.compression in _LOSSLESS, tifffile.PHOTOMETRIC
    options = {
        "photometric": kinds.RGB if page.photometric == kinds.YCBCR else page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "compression": page.compression if lossless else "zlib",
        "predictor": page.predictor if lossless and page.compression != 1 and page.predictor != 1 else None,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "software": page.software or False,
        "metadata": None,
        "extratags": [tag.astuple() for tag in page.tags if tag.code not in _STRUCTURAL],
        "description": page.description.encode() or None,
    }
    if page.photometric == kinds.PALETTE:
        # Fewer than 8 bits become 8.
        unused = 256**page.dtype.itemsize - page.colormap.shape[1]
        options["colormap"] = np.pad(page.colormap, ((0, 0), (0, unused)))
    if "XResolution" in page.tags and "YResolution" in page.tags:
        resolution = page.tags["XResolution"].value, page.tags["YResolution"].value
        options |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
    return options
