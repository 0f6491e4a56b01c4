"""Long tables: one line for each value, with its row id and its column id."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.data.labels import as_label, natural_order
from rankmend.data.sheet import Sheet
from rankmend.errors import InputError
from rankmend.io.formats.tables import Dense, Source, Sparse
from rankmend.kernels import threads
from rankmend.spec import InputSpec

Locate = Callable[[int], str]


def from_array(table: Dense, options: InputSpec) -> Sparse:
    """Triplets from a numeric array of shape (count, 3 or more)."""
    values = table.values
    if values.ndim != 2 or values.shape[1] < 3 or not len(values):
        raise InputError(f"triplets need three columns (row, column, value), but the shape is {table.shape}.")
    rows, cols = (pa.chunked_array([np.ascontiguousarray(values[:, column], np.float64)]) for column in (0, 1))
    cells = from_columns(rows, cols, lambda: values[:, 2], options, "triplet {}".format)
    cells.guesses |= table.guesses | {"ignored_columns": list(range(3, values.shape[1]))}
    columns = [pa.chunked_array([np.ascontiguousarray(each, np.float64)]) for each in values.T]
    cells.source = Source(Sheet(columns, "triplet {}".format), [2], ids=([0], [1]))
    return cells


def from_columns(rows: Any, cols: Any, values: Callable[[], Array], options: InputSpec, locate: Locate) -> Sparse:
    """The ids are chunked Arrow arrays. They are labels or, with `input.shape`, 0-based positions."""
    encode = positions if options.shape else codes
    jobs: list[Callable[[], Any]] = [lambda: encode(rows, locate), values, lambda: encode(cols, locate)]
    (row_codes, row_labels), numbers, (col_codes, col_labels) = threads.run_all(lambda job: job(), jobs)
    shape = options.shape or (len(row_labels), len(col_labels))
    table = Sparse(shape, row_codes, col_codes, numbers, row_labels=row_labels, col_labels=col_labels)
    table.guesses, table.warnings = {"layout": "triplets"}, [*look_alikes(row_labels), *look_alikes(col_labels)]
    return table


def look_alikes(labels: list[str] | None) -> list[Notice]:
    """Ids stay as typed, so a slip of the hand makes a line of its own, which the user should hear of."""
    seen: dict[str, str] = {}
    for label in () if not labels or all(map(str.isdecimal, labels)) else labels:
        if (twin := seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)) != label:
            message = f"The ids {twin[:40]!r} and {label[:40]!r} look alike but were kept apart."
            return [Notice("similar_labels", f"{message} If they are one, mend the file.")]
    return []


def _plain_integers(ids: Any) -> Array | None:
    """The ids as integers, if that loses nothing of how they were typed: "007" is not 7."""
    try:
        integers = pc.cast(ids, pa.int64())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    if integers.null_count:
        return None
    numbers: Array = integers.to_numpy()
    if not pa.types.is_string(ids.type):
        return numbers
    # Any other spelling of an integer is longer than its plain one, or has a sign or a letter.
    digits = len(numbers) + sum(
        int(np.count_nonzero(numbers >= 10**power)) for power in range(1, len(str(numbers.max())))
    )
    return numbers if numbers.min() >= 0 and pc.sum(pc.binary_length(ids)).as_py() == digits else None


def lacks_id(place: str) -> InputError:
    return InputError(f"{place} lacks its row or column id.")


def _texts(ids: Any, locate: Locate) -> tuple[Array, list[str]]:
    """Each id's place among the distinct ones, and those."""
    encoded = (pc.utf8_trim_whitespace(ids) if pa.types.is_string(ids.type) else ids).combine_chunks()
    encoded = encoded.dictionary_encode(null_encoding="encode")
    places, distinct = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
    for code, each in enumerate(distinct):
        if each in ("", None) or each != each:
            raise lacks_id(locate(int(np.argmax(places == code))))
    return places, [as_label(each) for each in distinct]


def codes(ids: Any, locate: Locate) -> tuple[Array, list[str]]:
    """Each id's position among the labels, which are in natural order."""
    numbers = _plain_integers(ids)
    if numbers is not None and numbers.min() >= 0 and numbers.max() < 4 * len(numbers) + 1000:
        present = np.zeros(numbers.max() + 1, bool)
        present[numbers] = True
        return (np.cumsum(present, dtype=np.int32) - 1).take(numbers), list(map(str, np.flatnonzero(present).tolist()))
    places, labels = _texts(ids, locate)
    order = natural_order(labels)
    return np.argsort(order).astype(np.int32).take(places), [labels[index] for index in order]


def positions(ids: Any, locate: Locate) -> tuple[Array, None]:
    if (numbers := _plain_integers(ids)) is not None:
        return numbers, None
    places, labels = _texts(ids, locate)
    for code, label in enumerate(labels):
        if not re.fullmatch(r"-?[0-9]{1,18}(\.0*)?", label):
            place = locate(int(np.argmax(places == code)))
            raise InputError(f"{place} has the id {label[:40]!r}, but with input.shape ids are 0-based positions.")
    return np.array([int(label.partition(".")[0]) for label in labels])[places], None
