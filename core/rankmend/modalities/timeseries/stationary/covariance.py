"""The inverse root of a covariance, from barely more samples than it has rows, or fewer."""

import numpy as np

from rankmend.common.arrays import Array

# No direction is taken to have less than this share of the mean variance.
_LEAST_VARIANCE = 1e-5
_STILL = 1e-12


def whitener(moments: Array, worth: float) -> Array:
    """W with Wᴴ W the inverse covariance, from the second `moments` of samples `worth` so many independent ones.

    A sample covariance's eigenvalues are too spread out. They are corrected by Ledoit and Wolf's quadratic-inverse
    shrinkage (Bernoulli, 2022), which smooths the inverse eigenvalues with a kernel and its Hilbert transform.
    """
    size, count = len(moments), max(int(worth), 1)
    # A row that never moves says nothing of the others.
    values, vectors = np.linalg.eigh(moments + np.diag(np.diag(moments).real < _STILL))
    values = np.maximum(values.astype(np.float64), 1e-9 * values[-1] + 1e-30)
    crowding, inverses = size / count, 1 / values[-count:]
    width = min(crowding, 1 / crowding) ** 0.7 / size**0.35
    apart, own = inverses[:, None] - inverses, inverses[:, None]
    kernel = own / (apart**2 + (width * own) ** 2)
    pull, density = (kernel * apart).mean(axis=0), (kernel * width * own).mean(axis=0)
    if size == 1:
        shrunk = values
    elif size <= count:
        shrunk = 1 / (inverses * ((1 - crowding + crowding * pull) ** 2 + (crowding * density) ** 2))
    else:
        unseen = np.full(size - count, 1 / ((crowding - 1) * inverses.mean()))
        shrunk = np.append(unseen, 1 / (inverses * (pull**2 + density**2)))
    shrunk = np.maximum(shrunk * (values.sum() / shrunk.sum()), _LEAST_VARIANCE * values.mean())
    return np.asarray((vectors / np.sqrt(shrunk).astype(vectors.real.dtype)).conj().T)
