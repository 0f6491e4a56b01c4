"""Random fields that vary as the errors of a fill do: quickly beside a known pixel, and slowly deep in a gap."""

import numpy as np
import scipy

from rankmend.common.arrays import Array

# Errors at this depth are a sum of fields of every deviation, by octaves, from the finest up to about the depth.
_FINEST, _REACH = 0.6, 0.8


def correlated_normals(depths: Array, correlation: Array, generator: np.random.Generator) -> Array:
    """Standard normal at every cell, in the shape of `depths`: (planes, height, width). `correlation` is by plane."""
    values, turn = np.linalg.eigh(correlation)
    root = (turn * np.sqrt(np.maximum(values, 0))).astype(np.float32)
    total, variances = np.zeros((2, *depths.shape), np.float32)
    reach, deviation = _REACH * np.maximum(depths, 1, dtype=np.float32), _FINEST
    while (shares := np.clip(np.log2(reach / deviation) + (1 if deviation > _FINEST else 2), 0, 1)).any():
        total += np.sqrt(shares) * np.tensordot(root, _field(depths.shape, deviation, generator), 1)
        variances += shares
        deviation *= 2
    return np.asarray(total / np.sqrt(variances))


def _field(shape: tuple[int, ...], deviation: float, generator: np.random.Generator) -> Array:
    """White noise under a Gaussian blur that keeps its variance at 1. A wide one is made small and then enlarged."""
    scale = max(int(deviation / 4), 1)
    radius = int(np.ceil(2.5 * deviation / scale))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) * scale / deviation) ** 2)
    field = generator.standard_normal((shape[0], *(-(-side // scale) + 2 * radius for side in shape[1:])), np.float32)
    for axis in (1, 2):
        field = scipy.ndimage.correlate1d(field, taps / np.linalg.norm(taps), axis)
    rows, cols = (np.arange(side) // scale + radius for side in shape[1:])
    return np.asarray(field[:, rows[:, None], cols])
