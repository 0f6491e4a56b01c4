"""A few sensing matrices, which show the patterns that all of them share."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array

# Multiples of the usual energy, from which a pattern is shared; dominates; and is past what an intercept can absorb.
_SHARED, _DOMINANT, _OVERWHELMING = 10.0, 30.0, 1e5
# The usual energy is this quantile of the eigenvalues, so that well over half of them may be a pattern's.
_USUAL = 0.3
# Below this share of the largest, it is rounding: the matrices repeat, or span little.
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Sample:
    # Shape (count, m·n), each of norm 1; their products with one another; and their norms, over the largest.
    rows: Array
    gram: Array
    norms: Array

    @classmethod
    def of(cls, rows: Array) -> "Sample":
        largest = np.abs(rows).max(axis=1).astype(np.float64)
        rows, largest = rows[largest > 0] / largest[largest > 0, None], largest[largest > 0]
        norms = np.linalg.norm(rows, axis=1)
        rows /= norms[:, None]
        return cls(rows, rows @ rows.T, norms * (largest / largest.max(initial=0)))

    @property
    def usual_share(self) -> float:
        """Of the energy, without shared patterns, which say little of most cells."""
        if not (shared := _leading(self.gram, _SHARED).shape[1]):
            return 1.0
        energies = np.linalg.eigvalsh(self.gram * np.outer(self.norms, self.norms))
        return max(float(energies[:-shared].mean() / energies.mean()), _ROUNDING)

    def dominant(self) -> Array:
        """Shape (patterns, m·n). What all matrices have in common is left to a fit's intercept, if it can be."""
        if _leading(self.gram, _OVERWHELMING).shape[1]:
            return np.asarray(_leading(self.gram, _DOMINANT).T @ self.rows)
        centring = np.eye(len(self.gram)) - 1 / max(len(self.gram), 1)
        return np.asarray(_leading(centring @ self.gram @ centring, _DOMINANT).T @ centring @ self.rows)


def _leading(gram: Array, multiple: float) -> Array:
    """The eigenvectors with that multiple of the usual energy, shape (count, found)."""
    if len(gram) < 4:
        return gram[:, :0]
    energies, vectors = np.linalg.eigh(gram)
    usual = np.quantile(energies, _USUAL)
    return np.asarray(vectors[:, (energies > multiple * usual) & (usual > _ROUNDING * energies[-1])])
