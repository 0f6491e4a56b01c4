"""The compiled loops of pictures, against plain algebra."""

import numpy as np
import scipy.stats

from rankmend.kernels.patches import regress_patches
from rankmend.kernels.pixels import likelihoods
from rankmend.kernels.surface import relax


def test_the_surface_solves_its_linear_system():
    generator, side = np.random.default_rng(0), 10
    inside = np.pad(np.ones((side - 2, side - 2), bool), 1).ravel()
    links, laplacian = generator.uniform(0.2, 1, (4, side**2)).astype("f"), np.zeros((side**2, side**2))
    for link, step in zip(links, (1, side, side + 1, side - 1), strict=True):
        link *= inside & np.roll(inside, -step)
        for at in np.flatnonzero(link):
            laplacian[np.ix_([at, at + step], [at, at + step])] += link[at] * np.array([[1, -1], [-1, 1]])
    stiffness, coupling = generator.uniform(1, 2, side**2).astype("f"), np.array([[2, -1], [-1, 1]], "f")
    energy = np.kron(coupling, laplacian * stiffness @ laplacian + 0.1 * laplacian)
    planes = generator.standard_normal((2, side**2)).astype("f")
    free = ((generator.random(planes.shape) < 0.4) & inside).ravel()
    exact = np.linalg.solve(energy[np.ix_(free, free)], -energy[np.ix_(free, ~free)] @ planes.ravel()[~free])
    relax(planes, free.reshape(2, -1).astype("f"), links, stiffness, 0.1, coupling, side, 500, 1e-6)
    assert np.allclose(planes.ravel()[free], exact, atol=1e-3)


def test_a_patch_is_the_ridge_regression_on_its_nearest_patches():
    generator, side, count = np.random.default_rng(1), 4, 6
    planes, trust = generator.random((2, 2, 14, 15), np.float32)
    guide, sums, weights = np.pad(planes[0], ((0, 16), (0, 0))), np.zeros_like(planes), np.zeros((14, 15), "f")
    regress_patches(planes, trust, guide, trust[0], np.array([5 * 15 + 3]), side, 20, count, 0.5, sums, weights)
    every = np.lib.stride_tricks.sliding_window_view(planes, (2, side, side)).reshape(-1, 2 * side**2)
    own, shares = planes[:, 5:9, 3:7].ravel(), trust[:, 5:9, 3:7].ravel()
    likes = every[np.argsort(((every - own) ** 2 * shares)[:, : side**2].sum(axis=1))[1 : count + 1]]
    mean = likes.mean(axis=0)
    gram = (likes - mean) * shares @ (likes - mean).T
    solution = np.linalg.solve(
        gram + 0.5 * gram.trace() / shares.sum() * np.eye(count), (likes - mean) * shares @ (own - mean)
    )
    assert np.allclose((sums[:, 5:9, 3:7] / weights[5:9, 3:7]).ravel(), mean + solution @ (likes - mean), atol=1e-4)


def test_a_likelihood_is_a_mixture_of_t_laws_on_the_neighbours():
    plane, steps = np.array([[0.2, 0.5, 0.4, 1.0, 0.7]], "f"), np.array([[0, -1], [0, 1]])
    likelihoods(
        plane, np.ones_like(plane), 0, 1, steps, 2.0, 1.0, 0.01, 1.0, 0.0, 1.0, False, out := np.empty_like(plane)
    )
    assert np.isclose(out[0, 1], scipy.stats.t.pdf(0.5, 4, [0.2, 0.4], 0.11).mean(), rtol=1e-4)
    assert np.isclose(out[0, 3], scipy.stats.t.sf(1.0, 4, [0.4, 0.7], 0.16).mean(), rtol=1e-4)
