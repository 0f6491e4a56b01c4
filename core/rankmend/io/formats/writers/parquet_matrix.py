"""The matrix as Parquet, a row group at a time."""

import io
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from rankmend.io.formats.writers.window import Window

_GROUP_CELLS = 1 << 22


def write_parquet(window: Window) -> Iterator[bytes]:
    """Gaps are null. Columns with no labels are named by their positions."""
    labels, done = window.row_labels, 0
    fields = [(name, pa.float64()) for name in window.col_labels or map(str, window.cols)]
    schema = pa.schema([(window.corner or "row", pa.string())] * bool(labels) + fields)
    with pq.ParquetWriter(written := io.BytesIO(), schema) as writer:
        for block in window.blocks(_GROUP_CELLS):
            columns = [pa.array(labels[done : done + len(block)])] if labels else []
            columns += [pa.array(column, pa.float64(), from_pandas=True) for column in block.T]
            writer.write_table(pa.Table.from_arrays(columns, schema=schema))
            done += len(block)
            yield written.getvalue()
            # Arrow counts the bytes itself, so those that have gone out need not be kept.
            written.truncate(written.seek(0))
    yield written.getvalue()
