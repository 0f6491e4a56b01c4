"""An unfolding as a table of records: a mixture of Student's t distributions over the fibres along one axis.

It is the one candidate that is not linear, and suits pixels whose spectra fall into classes.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy

from rankmend.common.arrays import Array, groups_of, thin_positions
from rankmend.kernels.threads import ranges, run_all
from rankmend.modalities.mixtures import em
from rankmend.modalities.mixtures.mixture import Mixture

# A fibre may be this long, and must have this share of its values.
_LONGEST, _LEAST_SEEN = 100, 0.4
# The mixture is learned from so many values, and has a component for so many fibres of each of its cells.
_SAMPLE_CELLS, _FIBRES_EACH, _MOST_COMPONENTS = 500_000, 10, 16
_PIECE_FIBRES = 2000
_RIDGE, _EM_ROUNDS = 1e-3, 3


def is_offered(seen: Array, axis: int) -> bool:
    length, fibres = seen.shape[axis], np.count_nonzero(seen.any(axis=axis))
    is_dense = np.count_nonzero(seen) >= _LEAST_SEEN * fibres * length
    return bool(length <= _LONGEST and is_dense and fibres >= _FIBRES_EACH * length)


@dataclass(frozen=True)
class FibreMixture:
    axis: int
    mixture: Mixture

    @classmethod
    def start(
        cls, whole: Array, seen: Array, axis: int, generator: np.random.Generator | None = None
    ) -> "FibreMixture":
        """From a cube that another model has filled: one component, or with a `generator` those of k-means."""
        rows = _sample(whole, seen, axis)
        size = min(len(rows) // (_FIBRES_EACH * rows.shape[1]), _MOST_COMPONENTS) if generator else 1
        with warnings.catch_warnings(action="ignore"):
            labels = (
                scipy.cluster.vq.kmeans2(rows, size, minit="points", rng=generator)[1]
                if size > 1
                else np.zeros(len(rows))
            )
        groups = [rows[members] for _, members in groups_of(labels)]
        means, counts = np.array([each.mean(axis=0) for each in groups]), np.array(list(map(len, groups)))
        scatters = np.array([(each - mean).T @ (each - mean) for each, mean in zip(groups, means, strict=True)])
        # Each borrows as many fibres' worth of the pooled scatter as a fibre has cells.
        width = rows.shape[1]
        scatters += width * (scatters.sum(axis=0) + _RIDGE * np.eye(width)) / len(rows)
        return cls(axis, Mixture(counts / len(rows), means, np.linalg.inv(scatters / (counts + width)[:, None, None])))

    def improved(self, shown: Array) -> "FibreMixture":
        """By EM. `shown` is a cube with NaN for gaps."""
        rows = _sample(shown, ~np.isnan(shown), self.axis)
        return FibreMixture(
            self.axis, em.learned(self.mixture, rows, _RIDGE, np.zeros(rows.shape[1], bool), _EM_ROUNDS)
        )

    def completed(self, shown: Array, rest: Array, wanted: Array | None = None) -> Array:
        """The conditional means in the fibres with a `wanted` cell. The others, and empty ones, are as in `rest`."""
        whole = rest.copy()
        fibres, out = np.moveaxis(shown, self.axis, -1), np.moveaxis(whole, self.axis, -1)
        chosen = ~np.isnan(fibres).all(axis=-1)
        places = np.array(np.nonzero(chosen if wanted is None else chosen & wanted.any(axis=self.axis)))

        def work(piece: tuple[int, int]) -> None:
            index = tuple(places[:, slice(*piece)])
            out[index] = self.mixture.completed(fibres[index].astype(float))

        run_all(work, ranges(places.shape[1], _PIECE_FIBRES))
        return whole


def _sample(cube: Array, seen: Array, axis: int) -> Array:
    """Some of the fibres that have values, shape (count, length)."""
    places = np.array(np.nonzero(seen.any(axis=axis)))
    chosen = places[:, thin_positions(places.shape[1], _SAMPLE_CELLS // cube.shape[axis])]
    return np.asarray(np.moveaxis(cube, axis, -1)[tuple(chosen)], float)
