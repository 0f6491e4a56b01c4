"""Seeded pictures and gaps for the tests."""

import numpy as np
import scipy.ndimage


def scene(side=96, planes=1, seed=0):
    """Overlapping discs of many sizes and shades, with blur and grain. Shape (planes, side, side), in [0, 1]."""
    generator, (rows, cols) = np.random.default_rng(seed), np.mgrid[:side, :side]
    picture = np.full((planes, side, side), 0.5)
    for radius in np.geomspace(side / 3, 4, 60):
        row, col = generator.uniform(0, side, 2)
        shade = generator.uniform(0.2, 0.8) + generator.uniform(-0.06, 0.06, (planes, 1))
        picture[:, np.hypot(rows - row, cols - col) < radius] = shade
    return scipy.ndimage.gaussian_filter(picture, (0, 0.8, 0.8)) + generator.normal(0, 0.003, picture.shape)


def gaps(kind, side=96, seed=1):
    generator, hidden = np.random.default_rng(seed), np.zeros((side, side), bool)
    if kind == "scattered":
        return generator.random(hidden.shape) < 0.4
    if kind == "lines":
        hidden[7::19], hidden[:, 11::23], hidden[8::38] = True, True, True
    while kind == "blocks" and hidden.mean() < 0.1:
        row, col = generator.integers(side - 6, size=2)
        hidden[row : row + 6, col : col + 6] = True
    return hidden


def side_by_side(picture):
    return np.hstack(list(picture))


def rmse(values, truth):
    return float(np.sqrt(np.mean((values - truth) ** 2)))
