"""The estimate of a cube: its CP decomposition, and as a local part the stack's value and scale for every cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from rankmend.common.arrays import Array, groups_of, root_mean_square
from rankmend.common.keys import Arrays, Header, keyed, restored, stored
from rankmend.common.random_streams import Draw
from rankmend.data.problems.blocks import ROWS
from rankmend.estimates.cp import CP
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.part import Part
from rankmend.estimates.tabulated import DEGREES, Tables, Tabulated
from rankmend.kernels.threads import single_threaded_blas
from rankmend.modalities.tensors.tucker import Tucker

_DRAW_STEPS, _FEWEST_TO_SCALE = 30, 30
_HEADER = keyed("", "axis", "fills_steps", "seed")
_ARRAYS = keyed("cube.", "units", "values", "scales", "scores", "places", "strata")


@dataclass(frozen=True)
class CubePart(Tables, Part):
    """The tables' steps run along the unfolding's longer side."""

    kind = "cube"

    # Shape (columns,): whether each place is filled.
    places: Array
    # The cube's shape: each gap's stratum, and -1 at the values.
    strata: Array
    decomposition: CP
    # None if the CP decomposition is the only candidate.
    tucker: Tucker | None
    seed: int

    def added_to(self, low_rank: LowRank) -> "CubeEstimate":
        return CubeEstimate(low_rank, self)

    def store(self) -> tuple[Header, Arrays]:
        header = stored(_HEADER, self) | {"bases": self.tucker and [each.kind for each in self.tucker.bases]}
        factors = {f"cube.factor.{axis}": each for axis, each in enumerate(self.decomposition.factors)}
        return header, stored(_ARRAYS, self) | factors | (self.tucker.store() if self.tucker else {})

    @classmethod
    def restore(cls, header: Header, arrays: Arrays) -> "CubePart":
        factors = tuple(arrays[f"cube.factor.{axis}"] for axis in range(arrays["cube.strata"].ndim))
        tucker = header["bases"] and Tucker.restore(header["bases"], arrays)
        return cls(**restored(_HEADER, header), **restored(_ARRAYS, arrays), decomposition=CP(factors), tucker=tucker)


@dataclass(frozen=True)
class CubeEstimate(Tabulated):
    is_uniform = True

    local: CubePart

    @cached_property
    def filled(self) -> tuple[Array, Array]:
        return np.ones_like(self.low_rank.known[0]), self.local.places

    @property
    def decomposition(self) -> CP:
        return self.local.decomposition

    def fold_in(self, rows: Array) -> Array:
        """Each row is a new slice along the first axis, which is regressed on the CP factors of the others."""
        return self.low_rank.fold_in(rows)

    def draw(self, number: int) -> Draw:
        """The estimate plus errors like the out-of-fold ones, correlated as the Tucker model's errors are."""
        local, generator = self.local, np.random.default_rng([self.local.seed, number])
        normals = _normals(local.strata, local.tucker, generator)
        normals = normals.reshape(len(normals), -1)
        normals = normals.T[local.places] if local.axis == ROWS else normals

        def inside(series: Array, steps: Array) -> Array:
            levels = scipy.special.ndtr(normals[series, steps].astype(float))
            scores = np.quantile(local.scores, levels) if len(local.scores) else scipy.special.stdtrit(DEGREES, levels)
            return np.asarray(local.values[series, steps] + scores * local.scales[series, steps])

        return self._drawn(number, inside)


def _normals(strata: Array, tucker: Tucker | None, generator: np.random.Generator) -> Array:
    """Standard normal numbers for every cell. Those of the gaps are the model's errors, scaled within each stratum."""
    normals, gaps = generator.standard_normal(strata.shape, np.float32), strata >= 0
    if tucker:
        # On several threads, sums would be added in another order, and a draw would not repeat.
        with single_threaded_blas():
            errors = tucker.drawn_error(gaps, generator, _DRAW_STEPS, lambda: True) * np.sqrt(tucker.cell_precisions)
        errors = errors[gaps]
        for _, cells in groups_of(strata[gaps]):
            errors[cells] /= root_mean_square(errors[cells]) if len(cells) >= _FEWEST_TO_SCALE else 1
        normals[gaps] = errors
    return normals
