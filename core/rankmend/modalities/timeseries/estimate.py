"""The estimate of a time series, and its stored form."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rankmend.common import interpolation
from rankmend.common.arrays import Array
from rankmend.common.keys import Arrays, Header, keyed, restored, stored
from rankmend.common.random_streams import Draw
from rankmend.data.problems.blocks import ROWS
from rankmend.data.table import FAR
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.part import Part
from rankmend.estimates.tabulated import DEGREES, Tables, Tabulated
from rankmend.estimates.uncertainty import drawn_scores
from rankmend.modalities.timeseries import gaps
from rankmend.modalities.timeseries.candidates import LOW_RANK, NAMES, STATIONARY, LowRankTable
from rankmend.modalities.timeseries.donors import Donors
from rankmend.modalities.timeseries.model import SeriesModel
from rankmend.modalities.timeseries.new_rows import fill_new_steps
from rankmend.modalities.timeseries.stationary.errors import GapErrors
from rankmend.modalities.timeseries.stationary.spectrum import Spectrum
from rankmend.modalities.timeseries.stationary.transform import Transform
from rankmend.validation.calibration import ScaleModel
from rankmend.validation.stacking import Stack

_HEADER = keyed("", "axis", "fills_steps")
_ARRAYS = keyed("local.", "units", "values", "scores", "missing", spreads="scales")
_TRANSFORM = keyed("scale.", "rooted", "centres", "slopes", "units")
_SPECTRUM = keyed("spectrum.", "amplitudes", "bands", "whiteners")
# Earlier releases keep only the low-rank fit's weights.
_LOW_RANK_WEIGHTS, _WEIGHTS = "local.low_rank_weights", "model.weights"


@dataclass(frozen=True)
class SeriesPart(Tables, Part):
    kind, field = "log", "local"

    # The cells that the fit had no value for, spikes included.
    missing: Array
    model: SeriesModel
    # None in a result of an earlier release, and with too few held-out values.
    donors: Donors | None

    def added_to(self, low_rank: LowRank) -> "SeriesEstimate":
        return SeriesEstimate(low_rank, self)

    def store(self) -> tuple[Header, Arrays]:
        model, weights = self.model, self.model.stack.weights
        header = stored(_HEADER, self) | {"length": model.spectrum.length, "cycles": model.periods, "seed": model.seed}
        arrays = stored(_ARRAYS, self) | stored(_TRANSFORM, model.transform) | stored(_SPECTRUM, model.spectrum)
        arrays |= {_WEIGHTS: weights, _LOW_RANK_WEIGHTS: weights[..., LOW_RANK].mean(axis=1)}
        arrays |= self.donors.store() if self.donors else {}
        return header, arrays | (model.scale_model.store() if model.scale_model else {})

    @classmethod
    def restore(cls, header: Header, arrays: Arrays) -> "SeriesPart":
        if (weights := arrays.get(_WEIGHTS)) is None:
            shares = arrays[_LOW_RANK_WEIGHTS][:, None]
            weights = np.zeros((gaps.STRATA, len(arrays["local.units"]), len(NAMES)))
            weights[..., LOW_RANK] = shares * (shares >= 0.5)
            weights[..., STATIONARY] = 1 - weights[..., LOW_RANK]
        # A candidate that a later release adds has no weight.
        weights = np.pad(weights, ((0, 0), (0, 0), (0, max(len(NAMES) - weights.shape[2], 0))))
        model = SeriesModel(
            Transform(**restored(_TRANSFORM, arrays)),
            Spectrum(header["length"], **restored(_SPECTRUM, arrays)),
            header.get("cycles", []),
            Stack(weights),
            ScaleModel.restore(arrays),
            header.get("seed", 0),
        )
        return cls(**restored(_HEADER, header), **restored(_ARRAYS, arrays), model=model, donors=Donors.restore(arrays))


def low_rank_table(estimate: LowRank, axis: int, units: Array) -> LowRankTable:
    """The estimate for the series that have values, with a series in each row and in its `units`."""
    lines = np.flatnonzero(estimate.known[1 - axis])

    def of_series(series: slice) -> Array:
        span = slice(lines[series][0], lines[series][-1] + 1)
        window = estimate.window(slice(None), span).T if axis == ROWS else estimate.window(span, slice(None))
        with np.errstate(over="ignore"):
            return np.asarray(np.clip(window[lines[series] - span.start] / units[series], -1e3 * FAR, 1e3 * FAR))

    return of_series


@dataclass(frozen=True)
class SeriesEstimate(Tabulated):
    local: SeriesPart

    @property
    def time_axis(self) -> int:
        return self.local.axis

    def draw(self, number: int) -> Draw:
        """The errors move together as the stationary model's do, and are as large as the out-of-fold ones."""
        local, normals = self.local, self._errors.normals(number)
        pooled = partial(drawn_scores, local.scores, DEGREES)

        def inside(series: Array, steps: Array) -> Array:
            fills, scales, own = (each[series, steps].astype(float) for each in (local.values, local.scales, normals))
            if local.donors:
                return local.donors.draw(number, series, fills, scales, own, pooled)
            return np.asarray(fills + scales * pooled(own))

        return self._drawn(number, inside)

    @cached_property
    def _errors(self) -> GapErrors:
        local = self.local
        return GapErrors(local.model.spectrum, local.missing, local.donors.correlation if local.donors else 0)

    def fold_in(self, rows: Array) -> Array:
        """New rows are further steps, or, where time runs across the columns, further series."""
        local, known, plain = self.local, self.filled[1], self.low_rank.fold_in(rows)
        if local.axis != ROWS:
            return np.where(np.isnan(plain).all(axis=1, keepdims=True) | ~known, np.nan, interpolation.linear(plain))

        def as_series(rows: Array) -> Array:
            with np.errstate(over="ignore"):
                return np.asarray(np.clip(rows[:, known].T / local.units, -1e3 * FAR, 1e3 * FAR))

        def as_rows(series: Array) -> Array:
            table = plain.copy()
            table[:, known] = (series * local.units).T
            return table

        def low_rank(series: Array) -> Array:
            return as_series(self.low_rank.fold_in(as_rows(series)))

        if not len(rows):
            return plain
        filled = fill_new_steps(
            local.model, local.values, local.missing, as_series(rows), low_rank, self.low_rank.loss.robust
        )
        return plain if filled is None else as_rows(filled)
