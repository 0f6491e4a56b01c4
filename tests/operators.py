"""Seeded problems seen through operators, and the simple tools for them."""

import io

import numpy as np
import pandas as pd

from rankmend_service import examples
from tests.planted import low_rank


def complex_normal(generator, *shape):
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


def two_sided(noise=0.05, seed=0):
    """X, its observations with Cauchy noise and gaps, R and C."""
    generator, truth = np.random.default_rng(seed), low_rank((30, 20), 3, seed)
    rows, cols = generator.standard_normal((45, 30)), generator.standard_normal((35, 20))
    observed = rows @ truth @ cols.T + noise * generator.standard_cauchy((45, 35))
    return truth, np.where(generator.random(observed.shape) < 0.4, np.nan, observed), rows, cols


def network():
    """The example's flows; and its observations and operator, as frames."""
    example = examples.network()
    frames = (pd.read_csv(io.BytesIO(content), index_col=0) for _, content in example.files.values())
    return example.truth, *frames


def scan():
    """The example's film, shape (frames, pixels), and its k-space, shape (frames, h, w)."""
    example = examples.scan()
    return example.truth, np.load(io.BytesIO(example.files["observations"][1]))


def interpolate_and_project(observed, operator):
    """Interpolate the sampled flows (the last columns), then move them to fit the loads, the large ones most."""
    links = len(operator) - operator.shape[1]
    flows = pd.DataFrame(observed[:, links:]).interpolate(limit_direction="both").fillna(0).to_numpy()
    loads, routing = pd.DataFrame(observed[:, :links]).interpolate(limit_direction="both").to_numpy(), operator[:links]
    roots = np.sqrt(flows.mean(axis=0))
    return np.maximum(flows + (loads - flows @ routing.T) @ np.linalg.pinv(routing * roots).T * roots, 0)


def share_views(spectra):
    """Interpolate each frequency in time, and transform back."""
    flat = spectra.reshape(len(spectra), -1)
    real, imag = (
        pd.DataFrame(np.where(np.isnan(flat), np.nan, part)).interpolate(limit_direction="both").fillna(0).to_numpy()
        for part in (flat.real, flat.imag)
    )
    return np.fft.ifft2((real + 1j * imag).reshape(spectra.shape), norm="ortho").reshape(flat.shape)


def coverage(result, truth, level=0.9):
    rows, cols = np.indices(truth.shape).reshape(2, -1)
    found = result.predict_at(rows, cols, level)
    return np.mean((found.lower <= truth.ravel()) & (truth.ravel() <= found.upper))
