"""Change pixels of a grey or RGB TIFF of any number type, keeping its storage and its tags."""

import io
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile

from rankmend.formats.edits import Edits
from rankmend.formats.patching.pixels import paint
from rankmend.formats.pictures import from_tiff_page, upright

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
        view = upright(picture.samples, picture.orientation)
        paint(view, picture.channels, edits, picture.has_alpha, picture.markers)
        samples = np.moveaxis(picture.samples, 2, 0) if page.planarconfig == 2 else picture.samples
        # tifffile asks a file for its name and its descriptor, which not every target has.
        content = io.BytesIO()
        tifffile.imwrite(content, samples.reshape(page.shape), **_storage(file, page))
    target.write(content.getbuffer())


def _storage(file: Any, page: Any) -> dict[str, Any]:
    lossless = page.compression in _LOSSLESS
    options = {
        "byteorder": file.byteorder,
        "bigtiff": file.is_bigtiff,
        "photometric": page.photometric,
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
    if "XResolution" in page.tags and "YResolution" in page.tags:
        resolution = page.tags["XResolution"].value, page.tags["YResolution"].value
        options |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
    return options
