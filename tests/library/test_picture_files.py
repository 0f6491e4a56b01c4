"""Pictures are read at their own depth and the right way up, and come back with only some pixels changed."""

import io
import struct
import zlib
from types import SimpleNamespace

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps, PngImagePlugin

from rankmend.io.formats.writers.png_matrix import write_png
from rankmend.io.formats.writers.window import Window
from rankmend.spec import Spec
from tests.patched import extension, patched, read, saved

GREY = np.arange(1, 36, dtype="u1").reshape(5, 7) * 3
COLOUR = np.dstack([GREY, GREY + 50, GREY + 100])


def planes(pixels):
    return np.hstack(list(np.moveaxis(np.atleast_3d(pixels), 2, 0))).astype(float)


def chunk(body):
    return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))


def opened(content):
    return Image.open(io.BytesIO(content))


@pytest.mark.parametrize("compression", [None, "zlib", "lzw"])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("dtype", "scale"), [("i1", -1), ("u2", 600), ("i2", -300), ("u4", 4e7), ("i4", -2e7), ("f4", 0.25), ("f8", 1 / 7)]
)
def test_tiff_of_every_number_type(compression, order, dtype, scale):
    pixels = (GREY * float(scale)).astype(dtype)
    options = {"byteorder": order, "compression": compression, "predictor": compression == "lzw"}
    assert_array_equal(read(before := saved(tifffile.imwrite, pixels, **options)).values, pixels)
    pixels[1, 2] = pixels[4, 6]
    with tifffile.TiffFile(io.BytesIO(patched(before, {(1, 2): float(pixels[4, 6])}))) as file:
        assert_array_equal(file.asarray(), pixels, strict=True)
        assert (file.byteorder, file.pages[0].compression) == (order, {None: 1, "zlib": 8, "lzw": 5}[compression])


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(("name", "mode"), [("TIFF", "RGB"), ("TIFF", "CMYK"), ("PNG", "RGB")])
def test_orientation(orientation, name, mode):
    exif = Image.Exif()
    exif[274] = orientation
    shown = np.array(ImageOps.exif_transpose(opened(saved(Image.fromarray(COLOUR).save, "PNG", exif=exif))))
    before = saved(Image.fromarray(COLOUR).convert(mode).save, name, exif=exif)
    assert_array_equal(read(before).values, planes(shown))
    after = opened(patched(before, {(1, 2 * shown.shape[1] + 3): 7}))
    shown[1, 3, 2] = 7
    assert after.mode == mode
    assert_array_equal(ImageOps.exif_transpose(after).convert("RGB"), shown)


def test_tiff_keeps_its_planes_and_map_tags_and_has_gaps_where_it_says():
    tags = [(33550, "d", 3, (30, 30, 0)), (42113, "s", 0, "3")]
    options = {"photometric": "rgb", "planarconfig": "separate", "resolution": (300, 300), "description": "survey"}
    before = saved(tifffile.imwrite, np.moveaxis(COLOUR, 2, 0).astype("u2"), extratags=tags, metadata=None, **options)
    assert_array_equal(read(before).values, np.where(planes(COLOUR) == 3, np.nan, planes(COLOUR)))
    after = patched(before, {(0, 0): 3})
    old, new = (
        {tag.name: tag.value for tag in tifffile.TiffFile(io.BytesIO(each)).pages[0].tags} for each in (before, after)
    )
    assert old == new and tifffile.imread(io.BytesIO(after))[:, 0, 0].tolist() == [2, 53, 103]
    assert extension(before) == "tif"


MAP = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)), (34735, "H", 4, (1, 1, 0, 0))]
SHADES = np.outer([257, 200, 100], np.arange(256)).astype("u2")


@pytest.mark.parametrize(
    ("pixels", "options"),
    [
        (COLOUR, {"photometric": "rgb", "compression": "jpeg"}),
        (np.moveaxis(COLOUR, 2, 0), {"photometric": "rgb", "planarconfig": "separate", "compression": "jpeg"}),
        (GREY, {"colormap": SHADES, "compression": "lzw"}),
        (GREY, {"photometric": "miniswhite"}),
        (GREY > 50, {"photometric": "minisblack"}),
        (np.dstack([COLOUR, GREY]), {"photometric": "separated", "compression": "lzw"}),
    ],
    ids=["jpeg", "jpeg planes", "palette", "inverted", "bilevel", "cmyk"],
)
def test_every_kind_of_tiff_keeps_its_place_on_the_map(pixels, options):
    tags = [*MAP, (42113, "s", 0, "255")]
    before = saved(tifffile.imwrite, pixels, extratags=tags, **options)
    after = patched(before, {(0, 0): 1})
    page = tifffile.TiffFile(io.BytesIO(after)).pages[0]
    assert [page.tags.valueof(code) for code, *_ in tags] == [value for *_, value in tags]
    assert_array_equal(read(after).values[1:], read(before).values[1:])


def test_a_palette_has_its_no_data_entry_and_fills_take_one_that_is_used():
    before = saved(tifffile.imwrite, GREY, colormap=SHADES, extratags=[(42113, "s", 0, "6")])
    colours = (SHADES.T >> 8)[GREY].astype(float)
    colours[0, 1] = np.nan
    assert_array_equal(read(before).values, planes(colours))
    page = tifffile.TiffFile(io.BytesIO(patched(before, {(0, 1): 7, (0, 8): 5, (0, 15): 2}))).pages[0]
    assert_array_equal(page.asarray(), np.where(GREY == 6, 9, GREY))
    assert_array_equal(page.colormap, SHADES)


@pytest.mark.parametrize("orientation", [1, 3])
def test_an_internal_mask_marks_the_gaps(orientation):
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        writer.write(GREY, extratags=[(274, "H", 1, orientation)])
        writer.write(GREY > 6, photometric="mask", subfiletype=4)
    turn = (lambda pixels: pixels) if orientation == 1 else np.flip
    assert_array_equal(read(before := file.getvalue()).values, turn(np.where(GREY > 6, GREY, np.nan)))
    after = patched(before, {(0, 1) if orientation == 1 else (4, 5): 6})
    assert_array_equal(read(after).values, turn(np.where(GREY > 3, GREY, np.nan)))


def test_a_thumbnail_is_no_frame_but_a_second_page_is():
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        writer.write(GREY)
        writer.write(GREY[::2, ::2], subfiletype=1)
    assert_array_equal(read(file.getvalue()).values, GREY)
    assert_array_equal(read(saved(tifffile.imwrite, np.stack([GREY] * 2))).values, [GREY] * 2)


@pytest.mark.parametrize(
    ("name", "mode"), [(name, mode) for name in ("PNG", "TIFF") for mode in ("1", "L", "LA", "RGB", "RGBA", "P")]
)
def test_pictures_keep_their_mode(name, mode):
    image = Image.fromarray(COLOUR).quantize(12) if mode == "P" else Image.fromarray(COLOUR + 60).convert(mode)
    if "A" in mode:
        image.putpixel((0, 0), (0,) * len(mode))
    values = read(before := saved(image.save, name)).values
    assert np.isnan(values[0, 0]) == ("A" in mode)
    other = (4, 6) if mode != "1" else tuple(np.argwhere(values != values[0, 0])[0])
    after = opened(
        patched(before, {(0, left): values[other[0], left + other[1]] for left in range(0, values.shape[1], 7)})
    )
    image.putpixel((0, 0), image.getpixel(other[::-1]))
    assert (after.format, after.mode) == (name, mode)
    assert_array_equal(after.convert("RGBA"), image.convert("RGBA"))


def test_png_keeps_its_notes_and_no_fill_is_transparent():
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Author", "me")
    before = saved(Image.fromarray(GREY).save, "PNG", transparency=6, pnginfo=notes, dpi=(300, 300))
    after = patched(before, {(0, 1): 6})
    assert np.isnan(read(before).values[0, 1]) and read(after).values[0, 1] == 7
    assert opened(after).info == opened(before).info


def test_png_drops_the_chunks_that_depend_on_its_old_pixels():
    kept, dropped = [b"gAMA\0\0\xb1\x8f", b"prVt note"], [b"iDOT offsets", b"dSIG signature", b"prVT checksum"]
    plain = saved(Image.fromarray(GREY).save, "PNG")
    after = patched(plain[:33] + b"".join(map(chunk, kept + dropped)) + plain[33:], {(0, 1): 9})
    assert [body for body in kept + dropped if body in after] == kept and opened(after).getpixel((1, 0)) == 9


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_png_of_sixteen_bits(samples):
    pixels = np.dstack([COLOUR.astype("u2") * 301, np.full(GREY.shape, 65535, "u2")])[
        :, :, [[0], [0, 3], [0, 1, 2], [0, 1, 2, 3]][samples - 1]
    ]
    before = imagecodecs.png_encode(pixels.squeeze().copy())
    assert_array_equal(read(before).values, planes(pixels[:, :, : 3 if samples > 2 else 1]))
    pixels[2, 3, 0] = 12345
    assert_array_equal(np.atleast_3d(imagecodecs.png_decode(patched(before, {(2, 3): 12345}))), pixels)


def test_jpeg_keeps_its_quality_and_orientation():
    exif = Image.Exif()
    exif[274] = 6
    before = saved(Image.new("RGB", (32, 16), (90, 90, 90)).save, "JPEG", quality=93, subsampling=0, exif=exif)
    after = opened(patched(before, {(row, 16 * plane + col): 200 for row, col, plane in np.ndindex(8, 8, 3)}))
    assert (after.size, after.quantization) == ((32, 16), opened(before).quantization) and extension(before) == "jpg"
    expected = np.full((32, 16), 90)
    expected[:8, :8] = 200
    assert np.abs(np.array(ImageOps.exif_transpose(after))[:, :, 1] - expected).max() <= 1


def test_the_transparent_grey_of_a_shallow_png():
    header, pixels = b"IHDR" + struct.pack(">IIB4x", 4, 1, 2), b"IDAT" + zlib.compress(bytes([0, 0b00_01_10_11]))
    before = b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, [header, b"tRNS\0\1", pixels, b"IEND"]))
    assert_array_equal(read(before).values, [[0, np.nan, 170, 255]])
    assert_array_equal(read(after := patched(before, {(0, 1): 160})).values, [[0, 170, 170, 255]])
    assert after[:33] == before[:33]


@pytest.mark.parametrize(
    ("pixels", "expected"),
    [
        (GREY.astype("i2") - 54, (GREY - 3.0) * 65535 / 102),
        (GREY.astype("u4") * 10**7, (GREY - 3.0) * 65535 / 102),
        (GREY.astype("i4") * 100, GREY * 100.0),
        (COLOUR.astype("u2") * 300, COLOUR * 300.0),
    ],
    ids=["signed", "wide", "fitting", "deep colour"],
)
def test_the_matrix_as_png_is_not_clipped(pixels, expected):
    table = read(saved(tifffile.imwrite, pixels))
    result = SimpleNamespace(
        spec=Spec(), input=table.guesses, shape=table.shape, matrix=lambda rows, cols, _: table.values[rows, cols]
    )
    written = imagecodecs.png_decode(b"".join(write_png(Window.whole(result))))
    assert written.dtype == np.uint16 and np.abs(written - expected).max() <= 0.51


@pytest.mark.parametrize("tile", [None, (16, 16)])
def test_lerc_keeps_its_gaps(tile):
    heights = np.arange(1, 401, dtype="f4").reshape(20, 20)
    heights[[3, 18], [4, 17]] = np.nan
    assert_array_equal(read(before := saved(tifffile.imwrite, heights, compression="lerc", tile=tile)).values, heights)
    heights[3, 4] = 65
    assert_array_equal(tifffile.imread(io.BytesIO(patched(before, {(3, 4): 65}))), heights)


@pytest.mark.parametrize("full", [255, 65535])
def test_classes_of_one_colour_are_told_apart_by_their_neighbours(full):
    colours = np.zeros((3, 256), "u2")
    colours[1, 1] = colours[2, 2] = colours[2, 3] = full
    classes = np.uint8([[2, 0, 2, 1, 3, 0, 3], [1] * 7])
    before = saved(tifffile.imwrite, classes, colormap=colours, extratags=[(42113, "s", 0, "0")])
    blue = {(0, 7 * plane + column): 250 * (plane == 2) for plane in range(3) for column in (1, 5)}
    assert tifffile.imread(io.BytesIO(patched(before, blue)))[0].tolist() == [2, 2, 2, 1, 3, 3, 3]
