"""The matrix as .npy."""

import io
from collections.abc import Iterator

from numpy.lib import format as npy

from rankmend.io.formats.writers.window import Window


def write_npy(window: Window) -> Iterator[bytes]:
    kind = "<c16" if window.result.is_complex else "<f8"
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": kind, "fortran_order": False, "shape": window.shape})
    yield header.getvalue()
    for block in window.blocks():
        yield block.astype(kind, copy=False).tobytes()
