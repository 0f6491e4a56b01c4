"""The real completion problems. Each gives (seen, hidden): two matrices with NaN in the cells that they lack."""

import numpy as np

from benchmarks import common


def hide(matrix, keep, outliers=0.0):
    """Show a share of the cells, some hit by errors of ten standard deviations, and score on the rest."""
    generator = np.random.default_rng(1)
    shown, hit = generator.random(matrix.shape) < keep, generator.random(matrix.shape) < outliers
    noisy = matrix + hit * 10 * np.nanstd(matrix) * generator.standard_normal(matrix.shape)
    return np.where(shown, noisy, np.nan), np.where(shown, np.nan, matrix)


def speckle(image):
    generator, (seen, hidden) = np.random.default_rng(2), hide(image, 0.6)
    specks = np.where(np.isnan(seen), np.nan, generator.integers(2, size=image.shape))
    return np.where(
        generator.random(image.shape) < 0.1, specks, seen + 0.01 * generator.standard_normal(image.shape)
    ), hidden


PROBLEMS = {
    "MovieLens-100K": common.movielens,
    "Chlorine": lambda folder: hide(common.chlorine(folder), 0.3),
    "Chlorine, 5% outliers": lambda folder: hide(common.chlorine(folder), 0.3, 0.05),
    "PlanetLab (MAE)": lambda folder: hide(common.planetlab(folder), 0.2),
    "Hangzhou": lambda folder: hide(common.hangzhou(folder), 0.6),
    "Hangzhou, 5% outliers": lambda folder: hide(common.hangzhou(folder), 0.6, 0.05),
    "Photograph, 10% specks": lambda folder: speckle(common.photograph(folder)),
}


def score(problem, errors):
    return float(np.abs(errors).mean() if "MAE" in problem else np.sqrt(np.mean(errors**2)))
