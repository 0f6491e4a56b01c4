"""Change pixels of a PNG. Only its pixel data is written again, so its depth, palette, profile and notes stay."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import imagecodecs
import numpy as np

from rankmend.common.arrays import Array
from rankmend.io.formats.edits import Edits
from rankmend.io.formats.patching.pixels import paint, paint_palette
from rankmend.io.formats.pictures import ORIENTATION, encode_png, is_opaque, opened, upright

_SIGNATURE_BYTES = 8
# The bits of the header's colour type.
_PALETTE, _COLOUR, _ALPHA = 1, 2, 4
# A capital last letter marks a chunk that may depend on the pixels. These are known to hold when some pixels change.
_STILL_TRUE = b"IHDR PLTE IDAT IEND tRNS cHRM gAMA iCCP sBIT sRGB cICP mDCV cLLI bKGD sPLT pCAL sCAL sTER acTL fcTL"


def patch_png(source: Path, edits: Edits, target: IO[bytes]) -> None:
    content = source.read_bytes()
    chunks = [(name, data) for name, data in _chunks(content) if name[3:].islower() or name in _STILL_TRUE.split()]
    named = dict(chunks)
    depth, kind = named[b"IHDR"][8:10]
    channels = 3 if kind & _COLOUR else 1
    with opened(source) as image:
        orientation = image.getexif().get(ORIENTATION, 1)
        if depth == 16:
            samples = np.atleast_3d(imagecodecs.png_decode(content))[:, :, : channels + bool(kind & _ALPHA)].copy()
        else:
            samples = np.atleast_3d(np.array(image.convert("L") if image.mode == "1" else image))
    view = upright(samples, orientation)
    if kind & _PALETTE:
        palette = np.frombuffer(named[b"PLTE"], np.uint8).reshape(-1, 3)
        alpha = np.frombuffer(named.get(b"tRNS", b"").ljust(len(palette), b"\xff"), np.uint8)
        paint_palette(view[:, :, 0], palette, is_opaque(alpha[: len(palette)]), edits)
    else:
        rows, cols = paint(view, channels, edits, has_alpha=bool(kind & _ALPHA))
        if depth < 8:
            samples[:] = np.rint(samples * ((2**depth - 1) / 255))
        if b"tRNS" in named and not kind & _ALPHA:
            # A fill of the colour that stands for transparency would be a gap again.
            clear = (view[rows, cols] == np.frombuffer(named[b"tRNS"], ">u2")).all(axis=1)
            view[rows[clear], cols[clear], 0] ^= 1
    target.write(content[:_SIGNATURE_BYTES])
    pixels = _pixel_data(samples, depth)
    for name, data in chunks:
        if name == b"IDAT":
            data, pixels = pixels, b""
            if not data:
                continue
        # The header's last byte says whether the rows are interlaced, which they no longer are.
        body = name + (data[:-1] + b"\0" if name == b"IHDR" else data)
        target.write(struct.pack(">I", len(data)) + body + struct.pack(">I", zlib.crc32(body)))


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    position, name = _SIGNATURE_BYTES, b""
    while name != b"IEND" and position + 8 <= len(content):
        size, name = struct.unpack_from(">I4s", content, position)
        yield name, content[position + 8 : position + 8 + size]
        position += size + 12


def _pixel_data(samples: Array, depth: int) -> bytes:
    """The compressed rows of `samples`, of shape (height, width, samples in a pixel)."""
    if depth >= 8:
        return b"".join(data for name, data in _chunks(encode_png(samples)) if name == b"IDAT")
    bits = np.unpackbits(samples, axis=2)[:, :, -depth:].reshape(len(samples), -1)
    # Each row starts with its filter, and 0 is none.
    return zlib.compress(np.pad(np.packbits(bits, axis=1), ((0, 0), (1, 0))).tobytes())
