"""Write a user's own file again, with some cells changed and everything else kept."""

from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from rankmend.io.formats.edits import Edits
from rankmend.io.formats.hdf5 import is_netcdf
from rankmend.io.formats.patching.cells import cannot_add_rows
from rankmend.io.formats.patching.columnar import patch_column
from rankmend.io.formats.patching.gridded import patch_hdf5, patch_netcdf
from rankmend.io.formats.patching.images import image_type, patch_image
from rankmend.io.formats.patching.json_files import json_type, patch_json
from rankmend.io.formats.patching.matlab import patch_matlab
from rankmend.io.formats.patching.matrix_market import patch_matrix_market
from rankmend.io.formats.patching.numpy_files import patch_npy, patch_npz
from rankmend.io.formats.patching.parquet import patch_parquet
from rankmend.io.formats.patching.statistical import patch_statistical
from rankmend.io.formats.patching.workbooks import patch_workbook, workbook_type
from rankmend.io.formats.statistical.kinds import KINDS

_PATCHERS: dict[str, Callable[[Path, dict[str, Any], Edits, IO[bytes]], None]] = {
    "npy": patch_npy,
    "npz": patch_npz,
    "json": patch_json,
    "workbook": patch_workbook,
    "parquet": patch_parquet,
    "matrix-market": patch_matrix_market,
    "matlab": patch_matlab,
    "matlab-7.3": patch_hdf5,
    "netcdf": patch_netcdf,
    "image": patch_image,
    **dict.fromkeys(KINDS, patch_statistical),
}
_GROWING = ("json", "workbook", "parquet", *KINDS)
_MEDIA_TYPES = {
    "npy": ("application/x-npy", "npy"),
    "npz": ("application/x-npz", "npz"),
    "parquet": ("application/vnd.apache.parquet", "parquet"),
    "matrix-market": ("text/plain", "mtx"),
    "netcdf": ("application/x-netcdf", "nc"),
    "matlab": ("application/x-matlab-data", "mat"),
    **{name: (kind.media_type, kind.extension) for name, kind in KINDS.items()},
}


def patch(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    """`guesses` is the reader's report on `source`, which is not packed in gzip or zip.

    After an InputError, what has been written to `target` is of no use.
    """
    if len(edits.added) and guesses["format"] not in _GROWING:
        raise cannot_add_rows("this format has no place for their times")
    _PATCHERS[guesses["format"]](source, guesses, edits, target)


def media_type(source: Path, guesses: dict[str, Any]) -> tuple[str, str]:
    """The media type of what `patch` writes, and its file extension with no dot."""
    name = guesses["format"]
    if name == "matlab-7.3":
        with source.open("rb") as file:
            if file.read(6) == b"MATLAB":
                return _MEDIA_TYPES["matlab"]
        return _MEDIA_TYPES["netcdf"] if is_netcdf(source) else ("application/x-hdf5", "h5")
    return _MEDIA_TYPES.get(name) or {"json": json_type, "workbook": workbook_type, "image": image_type}[name](source)


__all__ = ["media_type", "patch", "patch_column"]
