"""Generated arrays of three and more axes, and their gaps."""

import numpy as np
import scipy.ndimage


def planted(shape=(20, 24, 28), rank=4, seed=0):
    """An exact CP model, and its factors."""
    generator = np.random.default_rng(seed)
    factors = [generator.standard_normal((length, rank)) for length in shape]
    return compose(np.ones(rank), factors), factors


def compose(weights, factors):
    letters = "abcdef"[: len(factors)]
    return np.einsum(f"r,{','.join(each + 'r' for each in letters)}->{letters}", weights, *factors)


def waves(shape, lengths, seed):
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), lengths, mode="wrap")
    return noise / noise.std()


def ocean(shape=(30, 24, 28), noise=0.05):
    """Days by north by east: a season, a fixed pattern, and eddies that drift."""
    day, north, _ = np.indices(shape)
    eddies = np.stack([np.roll(each, step // 3, 1) for step, each in enumerate(waves(shape, (5, 2.5, 2.5), 1))])
    field = 18 + 3 * np.sin(day / 20) - north / 10 + 0.7 * waves((1, *shape[1:]), 2, 2) + 0.6 * eddies
    return field + np.random.default_rng(3).normal(0, noise, shape)


def scattered(shape, share, seed=1):
    return np.random.default_rng([seed, 30]).random(shape) < share


def clouds(shape, share=0.3, seed=1):
    """Blobs in each slice along the first axis."""
    field = waves(shape, (0, *[min(shape[1:]) / 10] * (len(shape) - 1)), [seed, 31])
    return field > np.quantile(field, 1 - share)


def fibres(shape, share, axis, seed=1):
    return np.broadcast_to(scattered([1 if each == axis else n for each, n in enumerate(shape)], share, seed), shape)


def coast(shape):
    return np.broadcast_to(np.indices(shape[1:]).sum(axis=0) < 8, shape)


def hide(truth, hidden):
    return np.where(hidden, np.nan, truth)


def unexplained(guess, truth, hidden):
    """The root mean square error in the hidden cells, over the array's standard deviation."""
    return float(np.sqrt(np.mean((guess - truth)[hidden & ~np.isnan(truth)] ** 2)) / np.nanstd(truth))
