"""What a fit keeps beyond its low-rank part."""

from dataclasses import dataclass

from rankmend.common.arrays import Array
from rankmend.modalities.timeseries.stationary.scale import Scale
from rankmend.modalities.timeseries.stationary.spectrum import Spectrum


@dataclass(frozen=True)
class Tables:
    """They have the shape (series with values, steps), and are in `units`, shape (series with values, 1)."""

    # The matrix's axis along which time runs.
    axis: int
    # Whether the steps with no values at all are filled.
    fills_steps: bool
    units: Array
    # The whole estimate: the low-rank part and the local one together.
    values: Array
    spreads: Array
    # Sorted held-out errors over their spreads. With none, errors are taken for Student's t.
    scores: Array


@dataclass(frozen=True)
class LocalPart(Tables):
    """A log's."""

    # The cells that the fit had no value for, spikes included.
    missing: Array
    # Shape (KINDS,): the low-rank part's weight in each kind of gap.
    low_rank_weights: Array
    # The stationary model, for new rows.
    scale: Scale
    spectrum: Spectrum
