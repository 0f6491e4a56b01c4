"""Made-up tables, logs and pictures, of any rank and share of gaps."""

import numpy as np
import scipy.ndimage

from benchmarks.log_problems import runs


def matrix(shape, rank, smooth, generator):
    """Of unit spread. `smooth` gives the lines over which the rows' and the columns' factors stay alike."""
    if rank == "full":
        truth = scipy.ndimage.gaussian_filter(generator.standard_normal(shape), smooth)
        return truth / truth.std()
    sizes = np.arange(1, min(*shape, 200) + 1) ** -1.2 if rank == "decaying" else np.ones(int(rank.split(",")[0]))
    left, right = (generator.standard_normal((lines, len(sizes))) for lines in shape)
    left, right = (
        scipy.ndimage.gaussian_filter(side, (reach, 0)) for side, reach in zip((left, right), smooth, strict=True)
    )
    truth = (left * sizes) @ right.T
    return truth / truth.std()


def scattered(shape, share, generator):
    return generator.random(shape) < share


def bunched(shape, share, generator):
    """Some rows are nearly empty, and others nearly whole."""
    return generator.random(shape) < generator.beta(share / 2, (1 - share) / 2, (shape[0], 1)).clip(max=0.95)


def outages(shape, share, _):
    return runs(shape, 2, shape[0] // 20 + 2, share, whole_rows=False)


def blots(shape, share, generator):
    blurred = scipy.ndimage.gaussian_filter(generator.standard_normal(shape), 4)
    return blurred < np.quantile(blurred, share)


# Each kind's shapes, smoothness and gaps. All but the records have about a quarter of a million cells.
KINDS = {
    "table": ([(500, 500), (2500, 100)], (0, 0), scattered),
    "bunched": ([(1000, 250)], (0, 0), bunched),
    "records": ([(2500, 20)], (0, 0), scattered),
    "log": ([(1000, 250), (5000, 50)], (5, 0), outages),
    "picture": ([(500, 500)], (3, 3), scattered),
    "blotted": ([(500, 500)], (3, 3), blots),
}


def planted(kind, shape, rank, share):
    """The truth, the same with noise, and the gaps."""
    (_, smooth, gaps), generator = KINDS[kind], np.random.default_rng(0)
    truth, hidden = matrix(shape, rank, smooth, generator), gaps(shape, share, generator)
    return truth, truth + (0 if "exact" in rank else 0.02) * generator.standard_normal(shape), hidden
