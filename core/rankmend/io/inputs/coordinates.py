"""Take a frame's index of durations or of uneven numbers, such as depths, for the axis along which its rows lie."""

import numpy as np
import pyarrow as pa

from rankmend.common.arrays import Array
from rankmend.data.roles import names_a_key
from rankmend.data.sheet import Field, sample
from rankmend.data.stamps import UNKNOWN, Stamps, coordinate_reading, field_readings, is_duration
from rankmend.data.timing import Timing, timing_of_axis
from rankmend.io.formats.sheets.numbers import is_number
from rankmend.io.formats.tables import Dense

_FEWEST_ROWS, _SAMPLED_ROWS, _SAMPLED_COLUMNS = 3, 2000, 20
# In a series, neighbours differ by less than this share of what any two values do.
_CLOSER = 0.8


def timing_of_index(table: Dense, step: int | None) -> Timing | None:
    field = _index_of(table)
    if field is None or len(field.cells) < _FEWEST_ROWS or not all(map(is_number, sample(field.cells, 0, 5))):
        return None
    if is_duration(field):
        return timing_of_axis(Stamps.of(ways), 0, step) if (ways := field_readings(field)) else None
    stamps = Stamps.of([coordinate_reading(field.cells, field.position)])
    if (stamps.instants == UNKNOWN).any() or (field.heading and names_a_key(field.heading)):
        return None
    distances = np.diff(stamps.instants)
    # Even numbers say no more than the order of the rows does. Those of a filtered table of records say nothing.
    is_uneven = ((distances > 0).all() or (distances < 0).all()) and np.ptp(distances) > 1
    return timing_of_axis(stamps, 0, step) if is_uneven and _are_series(table.values) else None


def _index_of(table: Dense) -> Field | None:
    if table.index:
        return Field(-1, table.index_name, pa.chunked_array([table.index], pa.string()), table.index_name)
    sheet = table.source.sheet if table.source else None
    return sheet.field(0) if sheet and sheet.index_columns == 1 and table.row_labels else None


def _are_series(values: Array) -> bool:
    """Whether most columns are autocorrelated down the rows."""
    votes = []
    for column in values[:_SAMPLED_ROWS, :_SAMPLED_COLUMNS].astype(float).T:
        seen = column[np.isfinite(column)]
        if len(seen) > 2 and np.ptp(seen):
            # Gini's mean difference, from the sorted values.
            any_two = np.sort(seen) @ np.linspace(-1, 1, len(seen)) * 2 / len(seen)
            votes.append(np.abs(np.diff(seen)).mean() < _CLOSER * any_two)
    return 2 * sum(votes) >= len(votes) > 0
