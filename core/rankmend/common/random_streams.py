"""Random numbers that are a function of where they are used, so that any part of a draw can be made alone."""

from collections.abc import Callable

import numpy as np
import scipy.special

from rankmend.common.arrays import Array

# The values of one random draw at the cells (rows[k], cols[k]).
Draw = Callable[[Array, Array], Array]


def scrambled(keys: Array) -> Array:
    """SplitMix64 (Steele, Lea and Flood, 2014): 64 well-mixed bits for each integer."""
    bits = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def uniforms(number: int, stream: int, *places: Array) -> Array:
    """Strictly between 0 and 1, in the broadcast shape of `places`: independent for each draw, stream and place."""
    bits = scrambled(scrambled(np.array([number % 2**64], np.uint64)) ^ np.uint64(stream))
    for place in places:
        bits = scrambled(bits ^ np.asarray(place).astype(np.uint64))
    return np.asarray(((bits >> np.uint64(12)) + 0.5) / 2**52)


def normals(number: int, stream: int, *places: Array) -> Array:
    return np.asarray(scipy.special.ndtri(uniforms(number, stream, *places)))
