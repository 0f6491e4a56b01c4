"""Decode PNG, JPEG and TIFF to their samples, at full depth."""

import contextlib
import copy
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.errors import InputError, LimitError
from rankmend.io.formats.tables import check_unpacked

ORIENTATION, _NO_DATA = 274, 42113
# GeoTIFF's scale, tie points, transformation and keys; rational polynomials; and GDAL's metadata and no-data value.
MAP_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 50844, 42112, _NO_DATA
_MOST_PAGES, _JPEG = 40, tifffile.COMPRESSION.JPEG
_DEEP_GREY = ("I", "F", "I;16", "I;16L", "I;16B")
_TOO_LARGE = "the image is past the limit of {:,} pixels. Scale it down or cut it up."


@dataclass(frozen=True)
class Picture:
    # Shape (height, width, samples in a pixel) as stored: the colours, then any alpha.
    samples: Array
    channels: int
    has_alpha: bool
    # Pillow's name for the kind of pixel.
    mode: str
    orientation: int = 1
    # Values that mark a sample as a gap.
    markers: list[Any] = field(default_factory=list)
    # Shape (height, width), as stored: a TIFF's internal mask, which is False at the gaps.
    mask: Array | None = None
    # Shape (colours, 3), if the one channel holds places in it.
    palette: Array | None = None

    def in_colour(self) -> "Picture":
        """With a palette's colours in place of their numbers."""
        if self.palette is None:
            return self
        known = ~np.isin(self.samples[:, :, 0], self.markers)
        known &= is_opaque(self.samples[:, :, 1]) if self.has_alpha else True
        mask = known if self.mask is None else known & self.mask
        return Picture(self.palette[self.samples[:, :, 0]], 3, False, self.mode, self.orientation, mask=mask)


def upright(samples: Array, orientation: int) -> Array:
    """A view of `samples`, of shape (height, width, ...), as the TIFF and Exif orientation tag says to show them."""
    turned = samples.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else samples
    return turned[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def full_alpha(dtype: np.dtype[Any]) -> float:
    return 1 if dtype.kind == "f" else np.iinfo(dtype).max


def is_opaque(alpha: Array) -> Array:
    return alpha > full_alpha(alpha.dtype) / 2


def picture_format(path: Path) -> str:
    with path.open("rb") as file:
        return {b"\x89P": "png", b"\xff\xd8": "jpeg"}.get(file.read(2), "tiff")


def read_picture(path: Path) -> Picture:
    if picture_format(path) == "tiff":
        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            _check_size(page.imagewidth, page.imagelength)
            if _is_plain(page):
                check_unpacked(
                    max(page.nbytes, int(np.prod(page.chunks)) * page.bitspersample // 8), file.filehandle.size
                )
                return from_tiff_page(page).in_colour()
            if _mask_page(page) is not None:
                raise InputError("the image has a mask, and is neither grey, RGB nor of a palette. Save it as RGB.")
    try:
        # Decoding reads no checksum of a PNG's pixels. It does notice a file that ends before they do.
        with opened(path) as image, contextlib.suppress(OSError):
            image.verify()
        with opened(path) as image:
            return _from_pillow(image, path)
    except Image.DecompressionBombError:
        raise LimitError(_TOO_LARGE.format(limits.PIXELS)) from None


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Given a path and not a file, Pillow maps the pixels, and then garbles a TIFF that lies on its side."""
    formats = ["PNG", "JPEG", "TIFF"]
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file, Image.open(file, formats=formats) as image:
        yield image


def encode_png(samples: Array) -> bytes:
    """`samples` has the shape (height, width, 1 to 4), and 8 or 16 bits."""
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(samples[:, :, 0] if samples.shape[2] == 1 else samples)))


def _check_size(width: int, height: int) -> None:
    if width * height > limits.PIXELS:
        raise LimitError(_TOO_LARGE.format(limits.PIXELS))


def _from_pillow(image: Any, path: Path) -> Picture:
    _check_size(image.width, image.height)
    if image.format == "PNG" and image.n_frames > 1:
        raise InputError("the PNG has several frames. Send one at a time, or all as a TIFF stack.")
    # Pillow drops the low byte of 16-bit colour, and misses the transparent grey of 2 and 4 bits.
    stored = str(image.tile[0].args) if image.format == "PNG" and image.mode not in _DEEP_GREY else ""
    # Pillow turns a TIFF upright as it loads it, and then drops the tag.
    image.load()
    orientation = image.getexif().get(ORIENTATION, 1)
    if stored in ("L;2", "L;4") and image.info.get("transparency", 256) < (levels := 2 ** int(stored[-1])):
        image.info["transparency"] *= 255 // (levels - 1)
    if ";16" in stored:
        samples = imagecodecs.png_decode(path.read_bytes())
        count = samples.shape[2]
        return Picture(samples, 1 if count == 2 else 3, count != 3, "LA" if count == 2 else image.mode, orientation)
    if image.mode in _DEEP_GREY:
        markers = [image.info["transparency"]] if "transparency" in image.info else []
        return Picture(np.atleast_3d(image), 1, False, image.mode, orientation, markers)
    grey = image.mode in ("1", "L", "LA")
    return Picture(np.asarray(image.convert("LA" if grey else "RGBA")), 1 if grey else 3, True, image.mode, orientation)


def is_plain_tiff(path: Path) -> bool:
    with tifffile.TiffFile(path) as file:
        return _is_plain(file.pages.first)


def _later_pages(page: Any) -> list[Any]:
    return [other.aspage() for other in page.parent.pages[1:_MOST_PAGES]]


def _mask_page(page: Any) -> Any:
    return next((other for other in _later_pages(page) if other.is_mask and not other.is_reduced), None)


def _is_plain(page: Any) -> bool:
    """Whether the samples are values, or places in a palette. Inks, fax pages and the like are Pillow's to convert."""
    kinds = tifffile.PHOTOMETRIC
    if not isinstance(page.bitspersample, int):
        return False
    if page.photometric == kinds.PALETTE:
        return True
    if page.photometric == kinds.YCBCR:
        return page.compression == _JPEG and page.shape[2:] == (3,) and page.planarconfig == 1
    # A map's samples are its values, however few bits they have and however they are to be shown.
    if any(code in page.tags for code in MAP_TAGS) or _mask_page(page) is not None:
        return page.photometric in (kinds.MINISBLACK, kinds.MINISWHITE, kinds.RGB)
    if page.bitspersample in (1, 2, 4):
        return False
    if page.dtype == np.uint8 and (page.photometric == kinds.MINISWHITE or page.extrasamples[:1] == (1,)):
        return False
    return page.photometric in (kinds.MINISBLACK, kinds.MINISWHITE, kinds.RGB)


def from_tiff_page(page: Any) -> Picture:
    # The JPEG decoder turns YCbCr into RGB.
    channels = 3 if page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR) else 1
    count = page.samplesperpixel
    # Pillow, and so much software, leaves a fourth sample undeclared.
    has_alpha = count > channels and (declares_alpha(page) or (count == 4 and not page.extrasamples))
    samples = decoded(page).reshape(page.shaped)[:, 0]
    samples = np.moveaxis(samples[..., 0], 0, 2) if len(samples) > 1 else samples[0]
    dtype, markers = samples.dtype, markers_of(page)
    if dtype.kind == "c":
        raise InputError("the pixels are complex, and only real ones can be fitted. Send the real part or the modulus.")
    if (palette := _palette(page)) is not None:
        mode = "P" + "A" * has_alpha
    elif channels == 3 or dtype == np.uint8:
        mode = ("RGB" if channels == 3 else "L") + "A" * has_alpha
    else:
        mode = (
            "F" if dtype.kind == "f" else "I" if dtype != np.uint16 else "I;16" + "B" * (page.parent.byteorder == ">")
        )
    orientation = int(page.tags.valueof(ORIENTATION, 1))
    return Picture(samples, channels, has_alpha, mode, orientation, markers, _mask(page), palette)


def declares_alpha(page: Any) -> bool:
    """Whether a TIFF page's first extra sample is an alpha band, associated or not."""
    return page.extrasamples[:1] in ((1,), (2,))


def markers_of(page: Any) -> list[Any]:
    """GDAL's no-data value, if the page's type can hold it."""
    dtype = np.dtype(np.uint8) if page.dtype == bool else page.dtype
    with contextlib.suppress(TypeError, ValueError, OverflowError), np.errstate(over="ignore"):
        marker = float(page.tags.valueof(_NO_DATA))
        return [dtype.type(marker)] if dtype.kind == "f" or marker.is_integer() else []
    return []


def decoded(page: Any) -> Array:
    if any(
        offset + size > page.parent.filehandle.size
        for offset, size in zip(page.dataoffsets, page.databytecounts, strict=False)
    ):
        raise InputError("the file is cut short. Send it again.")
    if page.compression == _JPEG and page.planarconfig == 2:
        # Each plane is a grey JPEG, which tifffile would tell the decoder is in colour.
        page = copy.copy(page)
        page.photometric = tifffile.PHOTOMETRIC.MINISBLACK
    samples = page.asarray()
    if page.compression == tifffile.COMPRESSION.LERC and samples.dtype.kind == "f":
        _restore_nans(page, samples.reshape(page.shaped))
    return samples.astype(np.uint8) if samples.dtype == bool else samples


def _restore_nans(page: Any, samples: Array) -> None:
    """LERC stores NaN as a mask in each tile or strip. tifffile drops that, and gives 0."""
    for segment, index in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        if segment and (known := imagecodecs.lerc_decode(segment, masks=True)[1]) is not None:
            plane, _, top, left, _ = page.decode(None, index)[1]
            block = samples[plane, 0, top : top + known.shape[0], left : left + known.shape[1]]
            block[~known[: block.shape[0], : block.shape[1]]] = np.nan


def _mask(page: Any) -> Array | None:
    if (mask := _mask_page(page)) is None:
        return None
    if mask.shape != (page.imagelength, page.imagewidth):
        raise InputError("the image's internal mask is not one band of the image's size. Save it with an alpha band.")
    check_unpacked(int(np.prod(mask.chunks)), page.parent.filehandle.size)
    return decoded(mask) != 0


def _palette(page: Any) -> Array | None:
    if page.photometric != tifffile.PHOTOMETRIC.PALETTE:
        return None
    # Some writers store 8 bits where there should be 16, which libtiff and GDAL forgive.
    return (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
