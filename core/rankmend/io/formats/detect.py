"""Tell a file's format from its content, and read it."""

import contextlib
import functools
import gzip
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from rankmend.errors import InputError
from rankmend.io.formats.columnar import read_parquet
from rankmend.io.formats.encodings import guess_encoding
from rankmend.io.formats.hdf5 import read_hdf5
from rankmend.io.formats.images import read_image
from rankmend.io.formats.json_files import read_json
from rankmend.io.formats.long_pieces import parquet_pieces, text_pieces
from rankmend.io.formats.matlab import read_matlab
from rankmend.io.formats.matrix_market import read_matrix_market
from rankmend.io.formats.netcdf import read_netcdf
from rankmend.io.formats.numpy_files import read_npy, read_npz
from rankmend.io.formats.pieces import Irregular, Piece, Pieces, npy_pieces, npz_pieces
from rankmend.io.formats.statistical.kinds import KINDS, statistical_format
from rankmend.io.formats.statistical.reading import read_statistical
from rankmend.io.formats.tables import Table, check_unpacked
from rankmend.io.formats.text import read_text
from rankmend.io.formats.workbooks import read_workbook
from rankmend.spec import InputSpec

READERS: dict[str, Callable[[Path, str, InputSpec], Table]] = {
    "npy": read_npy,
    "npz": read_npz,
    "json": read_json,
    "text": read_text,
    "workbook": read_workbook,
    "parquet": read_parquet,
    "matrix-market": read_matrix_market,
    "matlab": read_matlab,
    "matlab-7.3": read_hdf5,
    "netcdf": read_netcdf,
    "image": read_image,
    **{name: functools.partial(read_statistical, name) for name in KINDS},
}
_SIGNATURES = {
    b"\x93NUMPY": "npy", b"\x1f\x8b": "gzip", b"PAR1": "parquet", b"\xd0\xcf\x11\xe0": "workbook", b"\x89PNG": "image",
    b"\xff\xd8\xff": "image", b"II*\0": "image", b"MM\0*": "image", b"II+\0": "image", b"MM\0+": "image",
    b"\x89HDF": "matlab-7.3", b"CDF\x01": "netcdf", b"CDF\x02": "netcdf",
}  # fmt: skip
_AS_TABLE, _AS_PICTURE = "Save its table as CSV or as a workbook.", "Save it as PNG, JPEG or TIFF."
# What people send by mistake, and how each is known.
_UNREAD = {
    rb"%PDF-": f"a PDF. {_AS_TABLE}",
    rb"\{\\rtf": f"a text document. {_AS_TABLE}",
    rb"SQLite format 3": f"an SQLite database. {_AS_TABLE}",
    rb"GIF8[79]a|RIFF....WEBP|....ftyp(hei[cx]|avif|mif1)": f"a picture in a format that is not read. {_AS_PICTURE}",
    rb"7z\xbc\xaf|Rar!\x1a|BZh.1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "an archive that is neither zip nor gzip. Unpack it.",
    rb"CDF\x05": "netCDF's 64-bit data format, CDF-5, which is not read. Convert it: `nccopy -k nc4`.",
    rb"\x80[\x02-\x05]": "a pickle, and none is ever loaded. Save the data as npy, CSV or Parquet.",
}
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([-\[\]{"0-9]|null|true|false|NaN|Infinity))')


def read_file(path: Path, field_name: str, options: InputSpec, packed: bool = False) -> Table:
    """`packed` says that the file came out of an archive, which may not hold another."""
    if not path.is_file() and not path.is_dir():
        with seekable(path) as copy:
            return read_file(copy, field_name, options, packed)
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise InputError("the file is empty.")
    with _naming_damage(path, "zip"):
        name = _format(path, head)
    with _naming_damage(path, name):
        if name in READERS:
            table = READERS[name](path, field_name, options)
            table.guesses = {"format": name, **table.guesses}
            return table
        if packed:
            raise InputError("the file is compressed twice. Unpack it once.")
        return _read_packed(path, name, field_name, options)


@contextlib.contextmanager
def pieces_of(path: Path, options: InputSpec, least: int, size: int) -> Iterator[Pieces | None]:
    """None unless the file has about `least` cells or more, in a form that can be read `size` cells at a time."""
    with contextlib.ExitStack() as stack:
        name = _large_format(path, least)
        with _naming_damage(path, name or ""):
            compression = name if name in ("gzip", "zip") else None
            inner = stack.enter_context(unpacked(path, compression))[0]
            name, pieces = _large_format(inner, least) if compression else name, None
            if name in ("npy", "npz") and options.layout != "triplets":
                pieces = (npy_pieces if name == "npy" else npz_pieces)(inner, least, size)
            elif name in ("text", "parquet") and options.layout != "cube":
                pieces = (text_pieces if name == "text" else parquet_pieces)(inner, options, least, size)
        if pieces:
            pieces.cells = _guarded(pieces.cells, inner, name or "")
            pieces.head.guesses |= {"compression": compression} if compression else {}
        yield pieces


def _large_format(path: Path, least: int) -> str | None:
    """Even compressed, a cell takes a few bits."""
    if path.stat().st_size < least / 4:
        return None
    with path.open("rb") as file, _naming_damage(path, "zip"):
        return _format(path, file.read(4096), limited=False)


def _guarded(cells: Iterator[Piece], path: Path, name: str) -> Iterator[Piece]:
    with _naming_damage(path, name):
        yield from cells


@contextlib.contextmanager
def _naming_damage(path: Path, name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, Irregular, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        # The parsers raise errors of every kind on damaged files, and a Rust panic is not even an Exception.
        reason = str(error).replace(str(path), "the file")[:200]
        name = "HDF5, netCDF-4 or MAT 7.3" if name == "matlab-7.3" else name
        raise InputError(f"this {name} file is damaged or cut short ({reason}). Save it again.") from error


@contextlib.contextmanager
def seekable(path: Path) -> Iterator[Path]:
    """The file itself, or a copy of what comes down a pipe, which can be read only once."""
    if path.is_file():
        yield path
        return
    with path.open("rb") as pipe, tempfile.NamedTemporaryFile() as copy:
        shutil.copyfileobj(pipe, copy)
        copy.flush()
        yield Path(copy.name)


def _format(path: Path, head: bytes, limited: bool = True) -> str:
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_format(path, limited)
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return "matlab-7.3" if head[512:516] == b"\x89HDF" else "matlab"
    if statistical := statistical_format(head):
        return statistical
    for pattern, what in _UNREAD.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"this is {what}")
    text = head.decode(guess_encoding(head) or "utf-8", errors="ignore")
    if text.lstrip().lower().startswith("%%matrixmarket"):
        return "matrix-market"
    return "json" if _JSON.match(text) else "text"


def _zip_format(path: Path, limited: bool) -> str:
    with zipfile.ZipFile(path) as archive:
        if limited:
            check_unpacked(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
        names = archive.namelist()
    if {"word/document.xml", "ppt/presentation.xml"} & set(names):
        raise InputError(f"this is a document or a presentation. {_AS_TABLE}")
    if "[Content_Types].xml" in names or "mimetype" in names:
        return "workbook"
    return "npz" if all(name.endswith(".npy") for name in names) else "zip"


def _read_packed(path: Path, name: str, field_name: str, options: InputSpec) -> Table:
    with unpacked(path, name) as (inner, _):
        table = read_file(inner, field_name, options, packed=True)
    table.guesses["compression"] = name
    return table


@contextlib.contextmanager
def unpacked(path: Path, compression: str | None) -> Iterator[tuple[Path, str]]:
    """The one file in a gzip or a zip archive, and its name there."""
    if compression is None:
        yield path, ""
        return
    with tempfile.NamedTemporaryFile() as copy:
        members = [""]
        if compression == "gzip":
            with gzip.open(path) as source:
                _unpack(source, copy.file, path)
        else:
            with zipfile.ZipFile(path) as archive:
                members = [each for each in archive.namelist() if not each.endswith("/") and "__MACOSX" not in each]
                if len(members) != 1:
                    raise InputError(f"the zip archive holds {len(members)} files. Send the one with the data.")
                with archive.open(members[0]) as member:
                    _unpack(member, copy.file, path)
        yield Path(copy.name), members[0]


def _unpack(source: gzip.GzipFile | IO[bytes], target: IO[bytes], path: Path) -> None:
    packed = path.stat().st_size
    while chunk := source.read(1 << 22):
        check_unpacked(target.tell() + len(chunk), packed)
        target.write(chunk)
    target.flush()
