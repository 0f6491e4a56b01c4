"""Pictures and masks of our own, in place of the papers'."""

import numpy as np

from benchmarks.common import relative_error
from benchmarks.papers.bench import truncate

# The letters RM on a 38 × 72 card, as (top, bottom, left, right).
_BARS = [
    (4, 34, 6, 12), (4, 10, 12, 28), (10, 16, 22, 28), (16, 22, 12, 28), (22, 34, 18, 24),
    (4, 34, 36, 42), (4, 10, 42, 60), (10, 22, 48, 54), (4, 34, 60, 66),
]  # fmt: skip


def _letters(rows, cols):
    """The card's shade at those places on it."""
    shades = np.ones(rows.shape)
    for top, bottom, left, right in _BARS:
        shades[(top <= rows) & (rows < bottom) & (left <= cols) & (cols < right)] = 0.2 if left < 30 else 0.5
    return shades


def draw_logo(shape):
    """Like the M-estimation paper's logo, it is within about 2% of rank 4."""
    rows, cols = np.indices(shape)
    logo = _letters(rows * 38 / shape[0], cols * 72 / shape[1])
    nearest = truncate(logo, 4)
    return nearest + (logo - nearest) * 0.0194 / relative_error(nearest, logo)


def draw_cross(shape):
    """Where a lattice of diagonal lines hides a picture."""
    rows, cols = np.indices(shape)
    return ((rows + cols) % 64 < 4) | ((rows - cols) % 64 < 4)


def draw_stamp(shape):
    """Where a postmark hides a picture: two rings around the tilted letters' outline."""
    rows, cols = np.indices(shape)
    down, across = rows / shape[0] - 0.5, cols / shape[1] - 0.5
    radius = np.hypot(down, across)
    rings = (np.abs(radius - 0.4) < 0.012) | (np.abs(radius - 0.34) < 0.005)
    turned = (across + 1j * down) * np.exp(0.45j) * 135
    inked = [_letters((turned + shift).imag + 19, (turned + shift).real + 36) < 1 for shift in (0.7, -0.7, 0.7j, -0.7j)]
    return rings | (np.any(inked, axis=0) & ~np.all(inked, axis=0))
