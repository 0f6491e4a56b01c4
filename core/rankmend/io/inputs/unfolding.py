"""Unfold an array of any number of axes into a matrix: its first axis, or that of time, against the rest."""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.unfolding import cube_layout
from rankmend.errors import InputError
from rankmend.io.formats.tables import Dense, Table, check_cube
from rankmend.io.inputs.sources import blaming
from rankmend.io.inputs.values import find_gaps
from rankmend.spec import InputSpec


def unfolded(table: Table, options: InputSpec) -> Table:
    """A matrix stays as it is. Axes of length 1 do not count, so what is left may be a matrix too."""
    if not isinstance(table, Dense) or not _needs_unfolding(table):
        if options.first_axis is not None:
            raise InputError("spec.input.first_axis: it is for an array of three or more axes. Leave it out.")
        return table
    names, variables = (
        table.axes or [f"axis {each}" for each in range(len(table.shape))],
        table.guesses.get("variables"),
    )
    axes = [axis for axis, length in enumerate(table.shape) if length > 1 and not (variables and axis == 0)]
    first = _first_axis(table, names, options)
    first = first if first in axes else next(iter(axes), len(names) - 1)
    order = list(dict.fromkeys([first, *[0] * bool(variables), *axes]))
    shape = [table.shape[axis] for axis in order]
    with blaming("observations"):
        check_cube(shape, "observations", options)
    order += [axis for axis in range(len(names)) if axis not in order]
    is_timed, guesses = first == table.time_axis, table.guesses | {"unfolding": {"shape": table.shape, "order": order}}
    matrix = replace(table, values=_matrix(table, order), guesses=guesses, index=table.index if is_timed else None)
    if len(shape) > 2 + bool(variables):
        guesses["cube"] = cube_layout(shape, [names[axis] for axis in order[: len(shape)]], is_timed, variables)
    elif variables or len(shape) == 1:
        stations = [f" {each}" for each in range(shape[2])] if len(shape) > 2 else [""]
        matrix.col_labels = [
            name + each for name in variables or [guesses.get("variable", "value")] for each in stations
        ]
    return matrix


def _needs_unfolding(table: Dense) -> bool:
    is_series = len(table.shape) == 1 and table.time_axis is not None
    return bool(table.values.size) and (len(table.shape) > 2 or is_series or "variables" in table.guesses)


def _first_axis(table: Dense, names: list[str] | tuple[str, ...], options: InputSpec) -> int | None:
    if (wanted := options.first_axis) is None:
        return table.first_axis if table.time_axis is None else table.time_axis
    skipped = int("variables" in table.guesses)
    if wanted in names[skipped:]:
        return names.index(str(wanted))
    if isinstance(wanted, str) or wanted + skipped >= len(names):
        raise InputError(f"spec.input.first_axis: the axes are {', '.join(names[skipped:])}, counted from 0.")
    return wanted + skipped


def _matrix(table: Dense, order: list[int]) -> Array:
    return table.values.transpose(order).reshape(table.shape[order[0]], -1)


def unfolded_like(companion: Table, name: str, observations: Table, options: InputSpec) -> Table:
    """A mask or weights may have the array's shape, that of one of its variables, or that of its unfolding."""
    if not (unfolding := observations.guesses.get("unfolding")) or not isinstance(companion, Dense):
        return companion
    shape, is_shared = tuple(unfolding["shape"]), "variables" in observations.guesses
    assert isinstance(observations, Dense)
    names = observations.axes and observations.axes[is_shared:]
    if names and companion.axes and sorted(names) == sorted(companion.axes):
        companion = replace(
            companion, values=companion.values.transpose([companion.axes.index(each) for each in names])
        )
    for axis in companion.coordinates.keys() & observations.coordinates.keys():
        if not _are_alike(companion.coordinates[axis], observations.coordinates[axis]):
            raise InputError(
                f"{name}: its coordinates along {axis!r} are not those of the observations. Align it first."
            )
    if _squeezed(companion.shape) == _squeezed(own := shape[is_shared:]):
        values = _matrix(Dense(np.broadcast_to(companion.values.reshape(own), shape)), unfolding["order"])
        # Each variable has gaps of its own, which a mask for all of them cannot know.
        values = np.where(find_gaps(observations.values, options), 0, values) if is_shared else values
        return Dense(values, guesses=companion.guesses, warnings=companion.warnings)
    if companion.shape != observations.shape:
        raise InputError(f"{name}: the shape is {companion.shape}, but that of the observations is {own}.")
    return companion


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length > 1]


def _are_alike(ours: Array, theirs: Array) -> bool:
    """One file may hold in single precision what the other holds in double."""
    if ours.shape == theirs.shape and "U" not in (ours.dtype.kind, theirs.dtype.kind):
        return bool(np.allclose(ours, theirs, equal_nan=True))
    return np.array_equal(ours, theirs)
