"""A large file's cells a piece at a time, and the readers that give them for NumPy's files."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.files import FileArray, Folder
from rankmend.io.formats.numpy_files import LABELS, read_header, read_labels, read_member
from rankmend.io.formats.tables import Dense, Sparse, Table, check_ratio, check_real
from rankmend.kernels import threads

_HEAD_CELLS = 1 << 18
# Rows, columns and values, each of shape (count,).
Piece = tuple[Array, Array, Array]


class Irregular(Exception):
    """The file has something that only the reader of whole files can settle."""


@dataclass
class Pieces:
    # What the ordinary reader would say of the file, with no more than its first cells.
    head: Table
    # In the order of the file.
    cells: Iterator[Piece]
    shape: tuple[int, int] = (0, 0)
    # For a long table, the number of the first cell's line, from 0. Each further cell is on the next.
    first_line: int | None = None

    def finish(self) -> tuple[Array | None, Array | None]:
        """After the last piece: complete `shape` and `head`, and say what the rows' and columns' numbers become."""
        return None, None


def npy_pieces(path: Path, least: int, size: int) -> Pieces | None:
    """None unless the file is a matrix of at least `least` cells. A piece has about `size`."""
    with path.open("rb") as file:
        shape, fortran, dtype = read_header(file, path.stat().st_size)
        stored = FileArray(Folder(path.parent), path.name, file.tell(), dtype, (int(np.prod(shape)),))
    if len(shape) != 2 or len(stored) < least or dtype.kind not in "biuf":
        return None
    (m, n), rows = shape, min(shape[0], max(_HEAD_CELLS // shape[1], 8))

    def cells() -> Iterator[Piece]:
        for first, last in threads.ranges(len(stored), size):
            slow, fast = np.divmod(np.arange(first, last), m if fortran else n)
            yield (fast, slow, stored[first:last]) if fortran else (slow, fast, stored[first:last])

    head = np.column_stack([stored[col * m : col * m + rows] for col in range(n)]) if fortran else stored[: rows * n]
    return Pieces(Dense(head.reshape(rows, n), guesses={"format": "npy"}), cells(), (m, n))


def npz_pieces(path: Path, least: int, size: int) -> Pieces | None:
    """The same for a matrix that SciPy saved as COO, CSR or CSC."""
    with zipfile.ZipFile(path) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        if not {"format", "shape", "data"} <= members.keys():
            return None
        check_ratio(sum(info.file_size for info in members.values()), path.stat().st_size)
        with archive.open(members["data"]) as file:
            counts, _, dtype = read_header(file, members["data"].file_size)
        layout, lengths = (read_member(archive, members[name], name == "shape") for name in ("format", "shape"))
        kind = layout.astype(str).item()
        if len(counts) != 1 or counts[0] < least or lengths.shape != (2,) or kind not in ("coo", "csr", "csc"):
            return None
        if lengths.min() < 1:
            return None
        check_real(dtype)
        shape, nothing = (int(lengths[0]), int(lengths[1])), np.zeros(0, np.int32)
        head = Sparse(shape, nothing, nothing, np.zeros(0), guesses={"format": "npz"})
        read_labels(head, {name: read_member(archive, members[name], False) for name in LABELS if name in members})
        starts = None if kind == "coo" else read_member(archive, members["indptr"])
    if starts is not None and not _are_starts(starts, shape[kind == "csc"], counts[0]):
        return None

    def cells() -> Iterator[Piece]:
        with zipfile.ZipFile(path) as archive:

            def stream(name: str, axis: int | None = None) -> Iterator[Array]:
                return _stream(archive, members[name], counts[0], size, axis, "biuf" if name == "data" else "iu")

            if starts is not None:
                sides = [_owners(starts.astype(np.int64), size), stream("indices")][:: 1 if kind == "csr" else -1]
            else:
                sides = (
                    [stream("coords", 0), stream("coords", 1)]
                    if "coords" in members
                    else [stream("row"), stream("col")]
                )
            yield from zip(sides[0], sides[1], stream("data"), strict=True)

    return Pieces(head, cells(), shape)


def _are_starts(starts: Array, lines: int, count: int) -> bool:
    if starts.shape != (lines + 1,) or starts.dtype.kind not in "iu":
        return False
    return bool(starts[0] == 0 and starts[-1] == count and (starts[1:] >= starts[:-1]).all())


def _owners(starts: Array, size: int) -> Iterator[Array]:
    for first, last in threads.ranges(int(starts[-1]), size):
        low, high = np.searchsorted(starts, [first, last - 1], side="right")
        yield np.repeat(np.arange(low - 1, high), np.diff(starts[low - 1 : high + 1].clip(first, last)))


def _stream(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, count: int, size: int, axis: int | None, kinds: str
) -> Iterator[Array]:
    """A member of shape (count,), or one `axis` of a member of shape (2, count)."""
    with archive.open(member) as file:
        shape, fortran, dtype = read_header(file, member.file_size)
        if shape != ((count,) if axis is None else (2, count)) or fortran or dtype.kind not in kinds:
            raise Irregular
        for first, last in threads.ranges(count * (axis or 0), size):
            file.read((last - first) * dtype.itemsize)
        for first, last in threads.ranges(count, size):
            yield np.frombuffer(file.read((last - first) * dtype.itemsize), dtype, last - first)
