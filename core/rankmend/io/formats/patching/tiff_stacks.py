"""Change pixels of a TIFF with several frames or bands, keeping each page's storage and tags."""

import io
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile

from rankmend.io.formats.edits import Edits
from rankmend.io.formats.patching.cells import array_index, avoiding, to_dtype
from rankmend.io.formats.patching.gridded import edited_copy
from rankmend.io.formats.patching.tiff import storage_of
from rankmend.io.formats.pictures import decoded, markers_of
from rankmend.io.formats.tiff_stacks import frames_of, layout_of


def patch_stack(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    index, values = array_index(edits, guesses)
    with tifffile.TiffFile(source) as file:
        (shape, _, offset), first = layout_of(file), frames_of(file)[0]
        stored = avoiding(to_dtype(values, first.dtype), markers_of(first))
        if offset is not None:
            with edited_copy(source, target) as copy:
                np.memmap(copy, first.dtype.newbyteorder(file.byteorder), "r+", offset, shape)[index] = stored
            return
        frames, content = frames_of(file), io.BytesIO()
        pixels = np.array([decoded(page) for page in frames])
        pixels.reshape(shape)[index] = stored
        with tifffile.TiffWriter(content, byteorder=file.byteorder, bigtiff=file.is_bigtiff) as writer:
            for page, frame in zip(frames, pixels, strict=True):
                writer.write(frame.reshape(page.shape), volumetric=page.imagedepth > 1, **storage_of(page))
    target.write(content.getbuffer())
