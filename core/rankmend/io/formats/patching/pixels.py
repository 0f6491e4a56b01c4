"""Put a matrix's edits into a picture's pixels. The matrix has the colour planes side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.io.formats.edits import Edits
from rankmend.io.formats.patching.cells import avoiding, coordinates, to_dtype
from rankmend.io.formats.pictures import full_alpha, is_opaque


def paint(
    samples: Array, channels: int, edits: Edits, has_alpha: bool = False, markers: Sequence[Any] = ()
) -> tuple[Array, Array]:
    """Edit `samples`, of shape (height, width, channels or more), in place. Gives the edits' rows and columns."""
    rows, cols, values = coordinates(edits)
    planes, cols = np.divmod(cols, samples.shape[1])
    samples[rows, cols, planes] = avoiding(to_dtype(values, samples.dtype), markers)
    if has_alpha:
        clear = ~is_opaque(samples[rows, cols, channels])
        samples[rows[clear], cols[clear], channels] = full_alpha(samples.dtype)
    return rows, cols


def paint_palette(indices: Array, palette: Array, opaque: Array, edits: Edits) -> tuple[Array, Array]:
    """Edit `indices`, of shape (height, width), to the nearest `opaque` colour in `palette`, of shape (n, 3)."""
    colours = palette.astype(np.uint8)[indices]
    rows, cols = paint(colours, 3, edits)
    choices = np.flatnonzero(opaque)
    indices[rows, cols] = choices[scipy.spatial.KDTree(palette[choices]).query(colours[rows, cols])[1]]
    return rows, cols
