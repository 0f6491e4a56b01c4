"""Made-up tables, logs and pictures, of any rank and share of gaps."""

import numpy as np
import pandas as pd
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


def band(shape, share, generator):
    """Values lie only near the diagonal, as when each cohort is followed for some years."""
    rows, cols = (np.linspace(0, 1, lines) for lines in shape)
    return (np.abs(rows[:, None] - cols) > 0.15) | scattered(shape, share, generator)


def groups(shape, share, generator):
    """Four groups of rows and columns, with a hundredth of the cells between them."""
    rows, cols = (generator.integers(4, size=lines) for lines in shape)
    return (rows[:, None] != cols) & scattered(shape, 0.99, generator) | scattered(shape, share, generator)


def with_faults(log, generator):
    """24 stretches that are offset, rescaled, stuck, noisy, drifting or spiky."""
    for fault in range(24):
        length = generator.integers(2, len(log) // 40 + 3)
        part = log[generator.integers(len(log) - length) :, generator.integers(log.shape[1])][:length]
        noise = generator.standard_normal(length)
        changes = 4, 9 * part, part[0] - part, 3 * noise, np.linspace(0, 5, length), 10 * (noise > 1)
        part += changes[fault % len(changes)]
    return log


def with_words(table):
    """The last four columns as text, with 2, 4, 8 and 20 words."""
    frame = pd.DataFrame(table).add_prefix("v")
    for name, count in zip(frame.columns[-4:], (2, 4, 8, 20), strict=True):
        frame[name] = pd.cut(frame[name].rank(), count, labels=[f"type {chr(97 + each)}" for each in range(count)])
    return frame


# Each kind's shapes, smoothness and gaps. Most have about a quarter of a million cells.
KINDS = {
    "table": ([(500, 500), (2500, 100)], (0, 0), scattered),
    "bunched": ([(1000, 250)], (0, 0), bunched),
    "records": ([(2500, 20)], (0, 0), scattered),
    "log": ([(1000, 250), (5000, 50)], (5, 0), outages),
    "faults": ([(5000, 7), (5000, 50)], (5, 0), scattered),
    "categories": ([(5000, 15)], (0, 0), scattered),
    "band": ([(500, 500)], (0, 0), band),
    "groups": ([(500, 500)], (0, 0), groups),
    "picture": ([(500, 500)], (3, 3), scattered),
    "blotted": ([(500, 500)], (3, 3), blots),
}


def planted(kind, shape, rank, share):
    """The truth, the same with noise, and the gaps."""
    (_, smooth, gaps), generator = KINDS[kind], np.random.default_rng(0)
    truth, hidden = matrix(shape, rank, smooth, generator), gaps(shape, share, generator)
    noisy = truth + (0 if "exact" in rank else 0.02) * generator.standard_normal(shape)
    return truth, with_faults(noisy, generator) if kind == "faults" else noisy, hidden
