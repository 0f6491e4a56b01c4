"""A large long table, as text or as Parquet, a piece at a time.

The ordinary reader is given the file's head, and says which columns are the ids and the values. The rest must be as
plain as that head.
"""

import codecs
import contextlib
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from rankmend.common.arrays import Array
from rankmend.errors import InputError
from rankmend.io.formats import columnar, text, triplets
from rankmend.io.formats.pieces import Irregular, Piece, Pieces
from rankmend.io.formats.sheets.numbers import NumberReader, only_convention
from rankmend.io.formats.sheets.quantities import notation_of
from rankmend.io.formats.sheets.sheet import BLANK
from rankmend.io.formats.tables import Sparse, Table, check_cells, check_ratio
from rankmend.spec import InputSpec

_HEAD_BYTES, _HEAD_ROWS = 2 << 20, 100_000
_MOST_COLUMNS = 40
# With fewer ids on a side, a table may be one of records.
_FEWEST_IDS = 3
# A piece of text has this many bytes for each cell that a piece should have. As Arrow's strings they take far more.
_BYTES_A_CELL = 8


@dataclass
class _Ids:
    """Numbers one column's ids as they first come. Only the distinct ones are held."""

    distinct: Any = None

    def encode(self, ids: Any, locate: triplets.Locate) -> Array:
        encoded = ids.combine_chunks().dictionary_encode(null_encoding="encode")
        words, codes = encoded.dictionary, encoded.indices.to_numpy()
        empty = pc.is_null(words, nan_is_null=True)
        if pa.types.is_string(words.type):
            empty = pc.or_kleene(empty, pc.equal(pc.utf8_trim_whitespace(words), ""))
        if pc.any(empty).as_py():
            raise triplets.lacks_id(locate(int(np.argmax(empty.to_numpy(zero_copy_only=False)[codes]))))
        known = words[:0] if self.distinct is None else self.distinct
        # Looking the known ids up among the piece's keeps the hash table as small as the piece.
        places = pc.index_in(known, words).fill_null(-1).to_numpy()
        numbers = np.full(len(words), -1, np.int32)
        numbers[places[places >= 0]] = np.flatnonzero(places >= 0)
        new = np.flatnonzero(numbers < 0)
        numbers[new] = len(known) + np.arange(len(new))
        self.distinct = pa.concat_arrays([known, words.take(new)])
        return numbers[codes]


@dataclass
class _LongPieces(Pieces):
    ids: tuple[_Ids, _Ids] = field(default_factory=lambda: (_Ids(), _Ids()))

    def finish(self) -> tuple[Array | None, Array | None]:
        if self.ids[0].distinct is None:
            return None, None
        (rows, row_labels), (cols, col_labels) = (
            triplets.codes(pa.chunked_array([each.distinct]), str) for each in self.ids
        )
        self.head.row_labels, self.head.col_labels = row_labels, col_labels
        self.head.warnings[:0] = [*triplets.look_alikes(row_labels), *triplets.look_alikes(col_labels)]
        self.shape = len(row_labels), len(col_labels)
        if min(self.shape) < _FEWEST_IDS:
            raise Irregular
        return rows, cols


def text_pieces(path: Path, options: InputSpec, least: int, size: int) -> Pieces | None:
    """None unless the file is a plain long table of about `least` lines or more. A piece has about `size` or fewer."""
    with path.open("rb") as file:
        content = file.read(_HEAD_BYTES)
    content = content[: content.rfind(b"\n") + 1]
    if content.count(b"\n") * path.stat().st_size < least * max(len(content), 1):
        return None
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "head")).write_bytes(content)
        head = _plain_head(lambda: text.read_text(copy, "observations", options), "text")
    if not head or not head.source or head.guesses["encoding"] not in ("utf-8", "utf-8-sig"):
        return None
    lines, separator = head.source.sheet.lines, head.guesses["separator"]
    if lines is None or (np.diff(lines) != 1).any() or content.count(b"\n") != lines[-1] + 1:
        return None
    first_line = int(lines[0])
    body = content.removeprefix(codecs.BOM_UTF8).split(b"\n", first_line)[-1]
    width = text.count_cells(body, separator)

    def columns(positions: list[int]) -> Iterator[list[Any]]:
        with path.open("rb") as file:
            file.seek(len(content) - len(body))
            for chunk in _whole_lines(file, _BYTES_A_CELL * size):
                table = text.split_regular(chunk, 0, separator, width)
                if table is None or len(table) != chunk.count(b"\n") + 1 or chunk[:1] in b"#%" or not _is_utf8(chunk):
                    raise Irregular
                yield [table.column(position) for position in positions]

    return _pieces(head, columns, options, first_line)


def parquet_pieces(path: Path, options: InputSpec, least: int, size: int) -> Pieces | None:
    def batches(rows: int) -> Iterator[Any]:
        # With a buffer, even a file of one row group is read a page at a time.
        with pyarrow.parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
            for batch in file.iter_batches(rows, use_threads=False):
                batch.validate(full=True)
                yield pa.Table.from_batches([batch])

    metadata = pyarrow.parquet.read_metadata(path)
    if metadata.num_rows < least or metadata.num_columns > _MOST_COLUMNS:
        return None
    # Only the ordinary reader keeps INT96 dates past the year 2262 from wrapping round.
    if any(metadata.schema.column(index).physical_type == "INT96" for index in range(metadata.num_columns)):
        return None
    check_cells([metadata.num_rows])
    unpacked = sum(metadata.row_group(index).total_byte_size for index in range(metadata.num_row_groups))
    check_ratio(max(8 * metadata.num_rows * metadata.num_columns, unpacked), path.stat().st_size)
    head = _plain_head(lambda: columnar.from_parquet(next(batches(_HEAD_ROWS)), "observations", options), "parquet")

    def columns(positions: list[int]) -> Iterator[list[Any]]:
        for table in batches(size):
            yield [columnar.plain_column(table, position) for position in positions]

    return _pieces(head, columns, options, 0) if head else None


def _plain_head(read: Callable[[], Table], name: str) -> Sparse | None:
    try:
        head = read()
    except InputError:
        # The rest of the file may settle what its head leaves in doubt.
        return None
    if not isinstance(head, Sparse) or not head.source or not head.source.ids or max(map(len, head.source.ids)) > 1:
        return None
    head.guesses = {"format": name} | head.guesses
    head.warnings = [notice for notice in head.warnings if notice.code != "similar_labels"]
    return None if head.warnings or head.guesses.keys() & {"blank_dropped", "units"} else head


def _pieces(
    head: Sparse, columns: Callable[[list[int]], Iterator[list[Any]]], options: InputSpec, first_line: int
) -> Pieces:
    assert head.source and head.source.ids
    positions = [head.source.ids[0][0], head.source.ids[1][0], head.source.values[0]]
    first = next(each for each in head.source.sheet.fields if each.position == positions[2])
    column, done = repr(first.name) if first.name else positions[2] + 1, 0
    # The head may settle a convention that some piece alone would leave in doubt.
    settled = options.decimal or only_convention(first.cells)

    def locate(row: int) -> str:
        return f"line {first_line + done + row + 1}" if head.guesses["format"] == "text" else f"row {done + row}"

    def cells() -> Iterator[Piece]:
        nonlocal done
        for *ids, written in columns(positions):
            if _has_blank_line([*ids, written]):
                raise Irregular
            values = _numbers(written, head, options, settled, lambda row, _: f"{locate(row)}, column {column}")
            rows, cols = (
                triplets.positions(each, locate)[0] if options.shape else known.encode(each, locate)
                for each, known in zip(ids, pieces.ids, strict=True)
            )
            yield rows, cols, values
            done += len(values)

    pieces = _LongPieces(head, cells(), head.shape if options.shape else (0, 0), first_line)
    return pieces


def _numbers(
    written: Any, head: Sparse, options: InputSpec, settled: str | None, place: Callable[[int, int], str]
) -> Array:
    def reader(decimal: str | None) -> NumberReader:
        return NumberReader(options.model_copy(update={"decimal": decimal}), head.guesses.get("separator"))

    try:
        values = (numbers := reader(settled)).read([written], place)[:, 0]
    except InputError:
        if notation_of(written, reader(None)):
            raise Irregular from None
        # A piece that some convention can read is at fault only beside the rest of the file.
        for decimal in "" if options.decimal else ".,":
            with contextlib.suppress(InputError):
                reader(decimal).read([written], place)
                raise Irregular from None
        reader(options.decimal).read([written], place)
        raise
    if numbers.warnings or numbers.guesses.get("decimal") != head.guesses.get("decimal"):
        raise Irregular
    return values


def _has_blank_line(columns: list[Any]) -> bool:
    blank = True
    for each in columns:
        if not pa.types.is_string(each.type):
            return False
        blank = pc.and_(blank, pc.equal(pc.utf8_trim(each, BLANK), "").fill_null(True))
        if not pc.any(blank).as_py():
            return False
    return True


def _whole_lines(file: IO[bytes], size: int) -> Iterator[bytes]:
    """Without the end of each piece's last line, or the empty lines that end the file."""
    chunk = file.read(size) + file.readline(size)
    while (following := file.read(size) + file.readline(size)).strip(b"\r\n") or len(following) >= size:
        if not chunk.endswith(b"\n"):
            raise Irregular
        yield chunk[:-1]
        chunk = following
    yield chunk.rstrip(b"\r\n")


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeError:
        return False
