"""Read a long table with three or more ids as the unfolding of a cube: the first id against all the others."""

import itertools
import math

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.sheet import Sheet
from rankmend.data.unfolding import cube_layout
from rankmend.errors import InputError
from rankmend.io.formats import triplets
from rankmend.io.formats.sheets.numbers import NumberReader
from rankmend.io.formats.tables import Source, Sparse, check_cube
from rankmend.spec import InputSpec


def read_cube(sheet: Sheet, numbers: NumberReader, options: InputSpec, ignored: set[int]) -> Sparse:
    """The last column that is not `ignored` holds the values, and each of the others an id."""
    fields = [each for each in sheet.fields if each.position not in ignored]
    if len(fields) < 4:
        raise InputError(f"a cube needs three or more columns of ids and then its values, and there are {len(fields)}.")
    *ids, value = fields
    places, labels = zip(*(_in_order(*triplets.codes(each.cells, sheet.locate)) for each in ids), strict=True)
    shape, names = list(map(len, labels)), [each.name or f"axis {axis}" for axis, each in enumerate(ids)]
    if min(shape) < 2:
        raise InputError(f"the id {names[shape.index(1)]!r} never changes. List it in input.ignore_columns.")
    check_cube(shape, "observations", options)
    values = numbers.read([value.cells], lambda row, _: f"{sheet.locate(row)}, column {value.position + 1}")[:, 0]
    positions = [ids[0].position], [each.position for each in ids[1:]]
    return Sparse(
        (shape[0], math.prod(shape[1:])),
        places[0],
        np.asarray(np.ravel_multi_index(places[1:], shape[1:]), np.int32),
        values,
        row_labels=labels[0],
        col_labels=list(map(" ".join, itertools.product(*labels[1:]))),
        guesses={
            "layout": "triplets",
            "cube": cube_layout(shape, names),
            "unfolding": {"shape": shape, "order": list(range(len(shape)))},
        },
        warnings=[notice for each in labels for notice in triplets.look_alikes(each)],
        source=Source(sheet, [value.position], numbers.censored, positions, limits=numbers.limits),
    )


def _in_order(places: Array, labels: list[str]) -> tuple[Array, list[str]]:
    """Ids that are all numbers go by their values, which natural order does not do for signs and decimals."""
    try:
        order = np.argsort([float(label.replace(",", ".")) for label in labels], kind="stable")
    except ValueError:
        return places, labels
    return np.argsort(order).astype(np.int32)[places], [labels[index] for index in order]
