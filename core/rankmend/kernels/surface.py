"""Conjugate gradients for the smoothest surface through a picture's known pixels.

A plane is flat, with a border of one pixel, so that a pixel's neighbours lie at fixed distances and every loop is a
plain run over memory. `links`, shape (4, pixels), weighs each pixel's link to the right, down, down right and down
left. Links that touch the border are zero.
"""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import helper, kernel


@helper
def _bend(plane: Array, links: Array, width: int, out: Array) -> None:
    """out = L plane, where (L u)_p = Σ_q link_pq (u_p − u_q)."""
    one, below = np.uint64(1), np.uint64(width)
    for place in range(width + 1, len(plane) - width - 1):
        at = np.uint64(place)
        own, up, down = plane[at], at - below, at + below
        out[at] = (
            links[0, at] * (own - plane[at + one])
            + links[0, at - one] * (own - plane[at - one])
            + links[1, at] * (own - plane[down])
            + links[1, up] * (own - plane[up])
            + links[2, at] * (own - plane[down + one])
            + links[2, up - one] * (own - plane[up - one])
            + links[3, at] * (own - plane[down - one])
            + links[3, up + one] * (own - plane[up + one])
        )


@helper
def _slope(
    planes: Array, links: Array, stiffness: Array, tension: float, coupling: Array, width: int, work: Array, out: Array
) -> None:
    """out = coupling @ (L S L + tension · L) planes. `work` has the shape (2, pixels), and zeros on its border."""
    bent, twice, pull = work[0], work[1], np.float32(tension)
    for plane in range(len(planes)):
        for at in range(len(bent)):
            out[plane, at] = 0
    for plane in range(len(planes)):
        _bend(planes[plane], links, width, bent)
        for at in range(len(bent)):
            bent[at] = stiffness[at] * bent[at] + pull * planes[plane, at]
        _bend(bent, links, width, twice)
        for other in range(len(planes)):
            share = coupling[other, plane]
            if share != 0:
                for at in range(len(bent)):
                    out[other, at] += share * twice[at]


@kernel
def relax(
    planes: Array,
    freedom: Array,
    links: Array,
    stiffness: Array,
    tension: float,
    coupling: Array,
    width: int,
    most_steps: int,
    tolerance: float,
) -> int:
    """Minimise uᵀ (coupling ⊗ (L S L + tension · L)) u over the free cells of `planes`, in place. Returns the steps.

    `freedom`, shaped like `planes` (planes, pixels), is 0 at a fixed cell and the preconditioner at a free one. The
    search ends when the preconditioned residual has shrunk by `tolerance`.
    """
    work, slopes = np.zeros((2, planes.shape[1]), np.float32), np.empty_like(planes)
    _slope(planes, links, stiffness, tension, coupling, width, work, slopes)
    directions = -slopes * freedom
    values, scales, direction, change = planes.ravel(), freedom.ravel(), directions.ravel(), slopes.ravel()
    residual, size = -change, np.float32(0)
    for at in range(len(values)):
        size += residual[at] * direction[at]
    goal = size * tolerance**2 + 1e-20
    for step in range(most_steps):
        if not size > goal:
            return step
        _slope(directions, links, stiffness, tension, coupling, width, work, slopes)
        curvature, new_size = np.float32(0), np.float32(0)
        for at in range(len(values)):
            curvature += direction[at] * change[at]
        if not curvature > 0:
            return step
        length = size / curvature
        for at in range(len(values)):
            values[at] += length * direction[at]
            residual[at] -= length * change[at]
            new_size += residual[at] * residual[at] * scales[at]
        kept, size = new_size / size, new_size
        for at in range(len(values)):
            direction[at] = residual[at] * scales[at] + kept * direction[at]
    return most_steps
