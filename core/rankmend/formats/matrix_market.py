"""Read Matrix Market files."""

import io
from pathlib import Path

import numpy as np
import scipy.io

from rankmend.errors import InputError
from rankmend.formats.encodings import guess_encoding
from rankmend.formats.tables import Dense, Table, check_cells, from_scipy
from rankmend.spec import InputSpec


def read_matrix_market(path: Path, field_name: str, options: InputSpec) -> Table:
    content = path.read_bytes()
    content = content.decode(guess_encoding(content[:4096]) or "latin-1").lstrip().encode() + b"\n"
    m, n, entries, layout, kind, symmetry = scipy.io.mminfo(io.BytesIO(content))
    check_cells((m, n) if layout == "array" else (entries,))
    if kind == "pattern" and field_name not in ("mask", "sensing"):
        raise InputError("this is a pattern file, with positions but no values. It can serve as a mask.")
    if (m * n // 2 if layout == "array" else entries) > path.stat().st_size:
        raise InputError(f"the file is cut short: it is too small for its {entries:,} entries. Send it again.")
    matrix = scipy.io.mmread(io.BytesIO(content), spmatrix=False)
    table = Dense(matrix) if isinstance(matrix, np.ndarray) else from_scipy(matrix)
    table.guesses["symmetry"] = symmetry
    return table
