"""The footer of a Parquet file with flat columns, which declares types that Arrow cannot write."""

import os
from copy import deepcopy
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet

from rankmend.io.formats.patching import thrift

# From parquet.thrift: the fields of FileMetaData, RowGroup and ColumnChunk, then SchemaElement and ColumnMetaData.
_SCHEMA, _ROW_GROUPS, _CHUNKS, _CHUNK = (2, thrift.LIST), (4, thrift.LIST), (1, thrift.LIST), (3, thrift.STRUCT)
_TYPE, _LENGTH = (1, thrift.I32), (2, thrift.I32)
_INT96, _FIXED_BYTES = 3, 7
_MAGIC, _TRAILER_BYTES = b"PAR1", 8


@dataclass
class Footer:
    fields: thrift.Struct
    # What follows the schema grows with the row groups, and is decoded only when it must change.
    rest: bytes
    # Where it starts in its file.
    offset: int

    @classmethod
    def of(cls, file: IO[bytes]) -> "Footer":
        end = file.seek(-_TRAILER_BYTES, os.SEEK_END)
        offset = file.seek(end - int.from_bytes(file.read(4), "little"))
        return cls(*thrift.decode(file.read(end - offset), _SCHEMA), offset)

    def encoded(self) -> bytes:
        content = thrift.encode(self.fields, self.rest)
        return content + len(content).to_bytes(4, "little") + _MAGIC

    @property
    def _columns(self) -> list[thrift.Struct]:
        return self.fields[_SCHEMA][1][1:]

    def chunks(self, position: int) -> list[thrift.Struct]:
        if _ROW_GROUPS not in self.fields:
            self.fields, self.rest = thrift.decode(thrift.encode(self.fields, self.rest))
        return [group[_CHUNKS][1][position][_CHUNK] for group in self.fields[_ROW_GROUPS][1]]

    def int96_columns(self) -> list[int]:
        return [position for position, column in enumerate(self._columns) if column[_TYPE] == _INT96]

    def _declare(self, position: int, column: thrift.Struct) -> None:
        elements = self.fields[_SCHEMA][1]
        old, elements[1 + position] = elements[1 + position], column
        for chunk in self.chunks(position) if old[_TYPE] != column[_TYPE] else ():
            chunk[_TYPE] = column[_TYPE]

    def with_int96_as_bytes(self) -> Any:
        """Metadata under which Arrow reads each INT96 time as its 12 bytes, which are stored in just the same way.

        No unit of Arrow's holds both the years and the nanoseconds that such a time can have. None if there are none.
        """
        if not self.int96_columns():
            return None
        copy = deepcopy(self)
        for position in self.int96_columns():
            copy._declare(position, self._columns[position] | {_TYPE: _FIXED_BYTES, _LENGTH: 12})
        return pyarrow.parquet.read_metadata(pa.BufferReader(_MAGIC + copy.encoded()))

    def declare_like(self, original: "Footer") -> None:
        """Give each column its original declaration, if it is stored as it was. A decimal may have another width."""
        self.fields[_SCHEMA][1][0] = original.fields[_SCHEMA][1][0]
        for position, (old, new) in enumerate(zip(original._columns, self._columns, strict=True)):
            if _storage(old) == _storage(new):
                self._declare(position, old)


def _storage(column: thrift.Struct) -> tuple[int, int | None]:
    if column[_TYPE] == _INT96:
        return _FIXED_BYTES, 12
    return column[_TYPE], column[_LENGTH] if column[_TYPE] == _FIXED_BYTES else None
