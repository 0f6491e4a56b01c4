"""The table of out-of-fold predictions, which the stacker, the scale model, the scorer and the paired test read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.validation.comparison import evidence

_FOLDS = 4


@dataclass(frozen=True)
class Context:
    """What is known of some cells without their values. Each array has the cells' shape."""

    # Cells of one stratum are filled by the same mix of candidates, such as those deep in an outage.
    strata: Array
    # The series or column, counted from 0.
    variables: Array
    # A first predictive scale, such as a model's own standard deviation.
    scales: Array
    # The distance to the nearest value, from 1.
    depths: Array
    # Variance features: whatever else predicts the size of an error. They have a further, first axis.
    features: Array

    @classmethod
    def plain(cls, variables: Array, scales: Array, features: Array | None = None) -> "Context":
        """For cells that are all of one stratum."""
        strata = np.zeros(scales.shape, np.intp)
        return cls(
            strata, variables, scales, strata + 1, np.zeros((0, *scales.shape)) if features is None else features
        )

    def at(self, cells: Any) -> "Context":
        plain = (getattr(self, name)[cells] for name in ("strata", "variables", "scales", "depths"))
        return Context(*plain, features=self.features[:, cells])  # type: ignore[misc]

    @classmethod
    def joined(cls, parts: Sequence["Context"]) -> "Context":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts], axis=-1) for each in fields(cls)))


@dataclass(frozen=True)
class Design:
    """What a modality's tables have in common."""

    candidates: tuple[str, ...]
    variable_count: int = 1
    # Shape (strata, strata): how unlike each two are. A stratum borrows from those near it.
    distances: Array = field(default_factory=lambda: np.zeros((1, 1)))
    # The stack minimises Huber's loss with this width, in mean errors: small for the MAE, large for the RMSE.
    # One for all variables, or shape (variables,).
    widths: Array | float = 1.0
    # The candidate that a stack leans to while it has little evidence.
    default: int = 0


@dataclass(frozen=True)
class OutOfFold:
    """Values, and predictions that have not seen them, on the modality's working scale. Shapes are (cells,)."""

    design: Design
    # Among the problem's values.
    positions: Array
    truth: Array
    # Shape (candidates, cells). NaN for a candidate that is not on offer.
    predictions: Array
    context: Context
    # Cells of one cluster, such as one gap, share their luck.
    clusters: Array
    # How much each cell counts.
    weights: Array

    @classmethod
    def empty(cls) -> "OutOfFold":
        none, places = np.zeros(0), np.zeros(0, np.intp)
        return cls(Design(("low_rank",)), places, none, none[None], Context.plain(places, none), places, none)

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def evidence(self) -> Array:
        """How many independent cells each is worth."""
        return np.asarray(self.weights / self.weights.mean() * evidence(self.clusters))

    def folds(self) -> list[Array]:
        """Masks that split the cells by cluster, to cross-validate what is learned from the table itself."""
        numbers = np.unique(self.clusters, return_inverse=True)[1] % _FOLDS
        return [numbers == fold for fold in np.unique(numbers)]

    def at(self, cells: Array) -> "OutOfFold":
        arrays: dict[str, Any] = {name: getattr(self, name)[..., cells] for name in _ARRAYS}
        return replace(self, context=self.context.at(cells), **arrays)

    @classmethod
    def joined(cls, parts: Sequence["OutOfFold"]) -> "OutOfFold":
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in _ARRAYS
        }
        arrays["predictions"][np.isnan(arrays["predictions"]).any(axis=1)] = np.nan
        return replace(parts[0], context=Context.joined([part.context for part in parts]), **arrays)


_ARRAYS = "positions", "truth", "predictions", "clusters", "weights"
