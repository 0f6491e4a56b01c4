"""Read DataFrames."""

from typing import Any

import numpy as np
import pyarrow as pa

from rankmend.errors import InputError
from rankmend.formats.columnar import from_arrow
from rankmend.formats.tables import Dense, Table
from rankmend.labels import as_label
from rankmend.spec import InputSpec


def from_frame(frame: Any, field_name: str, options: InputSpec) -> Table:
    """A numeric DataFrame is the matrix, with its index and columns as labels. Any other is read as a file would be."""
    names = [as_label(name) for name in frame.columns]
    numeric = all(getattr(dtype, "kind", "O") in "biuf" for dtype in frame.dtypes)
    if numeric and options.layout != "triplets" and options.label_columns is None and not options.ignore_columns:
        values = frame.to_numpy(float, na_value=np.nan)
        return Dense(values, row_labels=[as_label(label) for label in frame.index], col_labels=names)
    columns = []
    for position, name in enumerate(names):
        try:
            columns.append(pa.chunked_array(pa.table([pa.array(frame.iloc[:, position], from_pandas=True)], [""])[0]))
        except pa.ArrowException:
            raise InputError(f"column {name!r} mixes numbers with other things. Make it numeric, or drop it.") from None
    table = from_arrow(columns, names, 0, field_name, options)
    if isinstance(table, Dense) and table.row_labels is None and len(frame) == table.shape[0]:
        table.row_labels = [as_label(label) for label in frame.index]
    return table
