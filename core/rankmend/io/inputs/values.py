"""The data rules that completion and sensing share: gaps, masks and weights."""

from collections.abc import Callable

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.errors import InputError, LimitError
from rankmend.spec import InputSpec

# Names the place of the value at a position.
Place = Callable[[int], str]


def find_gaps(values: Array, options: InputSpec) -> Array:
    gaps = np.isnan(values)
    for marker in options.missing_numbers:
        # A Python float is compared in the array's precision, so -999.9 matches in float32 too.
        with np.errstate(over="ignore"):
            gaps |= values == marker
    return gaps


def no_values() -> InputError:
    return InputError("observations: there are no observed values; every cell is a gap.")


def check_finite(values: Array, place: Place) -> None:
    if not len(values):
        raise no_values()
    if max(float(values.max()), -float(values.min())) > limits.MAGNITUDE:
        position = int(np.argmax(np.abs(values)))
        infinite = np.isinf(values[position])
        fault, kind = (InputError, "infinite") if infinite else (LimitError, f"past the limit of {limits.MAGNITUDE:g}")
        raise fault(f"observations: the value at {place(position)} is {kind}. Make it a gap, or mask it.")


def mask_flags(values: Array, place: Place) -> Array:
    """True where a mask says observed. It holds 0 and 1, or 0 and 255 as image tools write."""
    flat = values.ravel()
    observed = flat == (255 if len(flat) and flat.max() == 255 else 1)
    if len(bad := np.flatnonzero(~observed & (flat != 0))):
        raise InputError(
            f"mask: {place(int(bad[0]))} holds {flat[bad[0]]:g}, and a mask holds 1 for observed and 0 for a gap. "
            "Send other numbers as weights."
        )
    return observed.reshape(values.shape)


def check_weights(weights: Array, place: Place) -> None:
    if len(bad := np.flatnonzero(~(weights >= 0) | np.isinf(weights))):
        raise InputError(
            f"weights: {place(int(bad[0]))} holds {weights[bad[0]]:g}. A weight must be finite, and 0 or more."
        )


def root_weights(weights: Array) -> Array:
    """Square roots of positive weights, scaled so that the median weight is 1."""
    roots = np.sqrt(weights.astype(np.float64))
    return np.clip(roots / np.median(roots), 1e-6, 1e6)


def gap_under_mask(place: str) -> InputError:
    return InputError(f"mask: {place} is marked as observed, but the observations have a gap there. Set it to 0.")
