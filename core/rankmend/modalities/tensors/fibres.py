"""An unfolding as a table of records: a mixture of Student's t distributions over a cube's fibres, or its slices.

It is the one candidate that is not linear, and suits pixels whose spectra fall into classes.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import scipy

from rankmend.common.arrays import Array, groups_of, thin_positions
from rankmend.kernels.threads import ranges, run_all
from rankmend.modalities.mixtures import em
from rankmend.modalities.mixtures.mixture import Mixture

# A record may have this many cells, and must have this share of its values. There must be so many for each cell.
_WIDEST, _LEAST_SEEN, _FEWEST_EACH = 100, 0.4, 4
# The mixture is learned from so many values, and has a component for so many records for each cell.
_SAMPLE_CELLS, _RECORDS_EACH, _MOST_COMPONENTS = 500_000, 10, 16
_PIECE_RECORDS = 2000
_RIDGE, _EM_ROUNDS = 1e-3, 3

# The axes that lie within a record.
Axes = tuple[int, ...]


def unfoldings(seen: Array) -> list[Axes]:
    """Those that a mixture can be learned on: of one axis against the rest, either way round."""
    every, offered = range(seen.ndim), []
    for axes in [(axis,) for axis in every] + [tuple(each for each in every if each != axis) for axis in every]:
        width, count = math.prod(seen.shape[axis] for axis in axes), np.count_nonzero(seen.any(axis=axes))
        if width <= _WIDEST and count >= _FEWEST_EACH * width and seen.sum() >= _LEAST_SEEN * count * width:
            offered.append(axes)
    return offered


@dataclass(frozen=True)
class FibreMixture:
    axes: Axes
    mixture: Mixture

    @classmethod
    def start(cls, whole: Array, seen: Array, axes: Axes, generator: np.random.Generator | None) -> "FibreMixture":
        """From a cube that another model has filled: one component, or with a `generator` those of k-means."""
        rows = _sample(whole, seen, axes)
        (count, width), labels = rows.shape, np.zeros(len(rows))
        if generator and (size := min(count // (_RECORDS_EACH * width), _MOST_COMPONENTS)) > 1:
            # It warns of a cluster that has emptied, which is then no component.
            with warnings.catch_warnings(action="ignore"):
                labels = scipy.cluster.vq.kmeans2(rows, size, minit="points", rng=generator)[1]
        groups = [rows[members] for _, members in groups_of(labels)]
        means, counts = np.array([each.mean(axis=0) for each in groups]), np.array(list(map(len, groups)))
        scatters = np.array([(each - mean).T @ (each - mean) for each, mean in zip(groups, means, strict=True)])
        # Each borrows as many records' worth of the pooled scatter as a record has cells.
        scatters += width * (scatters.sum(axis=0) + _RIDGE * np.eye(width)) / count
        return cls(axes, Mixture(counts / count, means, np.linalg.inv(scatters / (counts + width)[:, None, None])))

    def improved(self, shown: Array) -> "FibreMixture":
        """By EM. `shown` is a cube with NaN for gaps."""
        rows = _sample(shown, ~np.isnan(shown), self.axes)
        return FibreMixture(
            self.axes, em.learned(self.mixture, rows, _RIDGE, np.zeros(rows.shape[1], bool), _EM_ROUNDS)
        )

    def completed(self, shown: Array, rest: Array, wanted: Array) -> Array:
        """The conditional means in the records with a `wanted` cell. The others, and empty ones, are as in `rest`."""
        whole, chosen = rest.copy(), ~np.isnan(shown).all(axis=self.axes) & wanted.any(axis=self.axes)
        records, out, places = _turned(shown, self.axes), _turned(whole, self.axes), np.array(np.nonzero(chosen))

        def work(piece: tuple[int, int]) -> None:
            own = records[index := tuple(places[:, slice(*piece)])]
            out[index] = self.mixture.completed(own.reshape(len(own), -1).astype(float)).reshape(own.shape)

        run_all(work, ranges(places.shape[1], _PIECE_RECORDS))
        return whole


def _turned(cube: Array, axes: Axes) -> Array:
    return np.moveaxis(cube, axes, range(-len(axes), 0))


def _sample(cube: Array, seen: Array, axes: Axes) -> Array:
    """Some of the records that have values, shape (count, cells)."""
    places, width = np.array(np.nonzero(seen.any(axis=axes))), math.prod(cube.shape[axis] for axis in axes)
    chosen = places[:, thin_positions(places.shape[1], _SAMPLE_CELLS // width)]
    return np.asarray(_turned(cube, axes)[tuple(chosen)], float).reshape(-1, width)
