"""Change cells of one variable in a MAT file of version 5 to 7. The other variables keep their bytes."""

import shutil
import struct
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse

from rankmend.io.formats.edits import Edits
from rankmend.io.formats.matlab_variables import COMPRESSED, MATRIX, SUBSYSTEM, MatFile, Variable
from rankmend.io.formats.patching.cells import among_stored, array_index, to_dtype

_DATA_TYPES = {"i1": 1, "u1": 2, "b1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 9, "i8": 12, "u8": 13}


def patch_matlab(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    with source.open("rb") as file:
        stored = MatFile(file)
        variable = stored.variables()[guesses["variable"]]
        element = _edited(stored, variable, guesses, edits)
        header = bytearray(stored.header)
        # Objects such as datetimes keep their data in a last element, which the header points to.
        (offset,) = struct.unpack(f"{stored.order}Q", header[SUBSYSTEM])
        if variable.start < offset < source.stat().st_size:
            header[SUBSYSTEM] = struct.pack(f"{stored.order}Q", offset + len(element) - variable.size)
        target.write(header)
        file.seek(len(header))
        while chunk := file.read(min(1 << 20, variable.start - file.tell())):
            target.write(chunk)
        target.write(element)
        file.seek(variable.size, 1)
        shutil.copyfileobj(file, target)


def _edited(stored: MatFile, variable: Variable, guesses: dict[str, Any], edits: Edits) -> bytes:
    """MATLAB stores whole doubles as small integers, so the values are written again in their class's own type."""
    matrix, dtype = stored.load(variable), variable.dtype.newbyteorder(stored.order)
    if scipy.sparse.issparse(matrix):
        cols = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        places, values = among_stored(matrix.indices, cols, edits)
        data = matrix.data.astype(dtype)
    else:
        index, values = array_index(edits, guesses)
        places, data = np.ravel_multi_index(index, matrix.shape, order="F"), matrix.astype(dtype).ravel("F")
    data[places] = to_dtype(values, dtype)

    def tagged(kind: int, content: bytes) -> bytes:
        return struct.pack(f"{stored.order}II", kind, len(content)) + content

    body = stored.before_values(variable) + tagged(_DATA_TYPES[dtype.str[1:]], data.tobytes())
    element = tagged(MATRIX, body + bytes(-len(body) % 8))
    return tagged(COMPRESSED, zlib.compress(element)) if variable.compressed else element
