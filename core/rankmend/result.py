"""The result of a fit: the matrix, the bad values, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Self, cast

import numpy as np

from rankmend import notebook
from rankmend.common.arrays import Array
from rankmend.constrained import Constrained
from rankmend.data.labels import Axis, as_label
from rankmend.data.problems import Completion
from rankmend.data.unfolding import folded, refolded
from rankmend.errors import InputError
from rankmend.faults.events import Faults
from rankmend.feeds.feed import Feed
from rankmend.feeds.history import History
from rankmend.feeds.opening import open_feed
from rankmend.findings import Findings
from rankmend.modalities.operators.estimate import Component, Solution
from rankmend.pipeline import fit
from rankmend.spec import loss_parameters, parse_spec
from rankmend.transforms import FitRequest
from rankmend.transforms.bounds import Bounds, find_bounds

Observed = Literal["fitted", "kept", "cleaned"]
_EVERYTHING = slice(None)


@dataclass(frozen=True)
class Prediction:
    """Arrays of shape (count,). `known` is false in a line with no values, and for a question that was skipped."""

    values: Array
    known: Array
    lower: Array | None = None
    upper: Array | None = None


@dataclass(frozen=True, repr=False)
class Result(Findings):
    # What each column's values can be, besides the spec's `bounds`.
    column_bounds: Bounds | None = None
    # The index and the columns of the DataFrame that was fitted. They are not saved.
    frame_axes: tuple[Any, Any] | None = None

    @classmethod
    def of(cls, findings: Findings, **more: Any) -> Self:
        if isinstance(findings, Result):
            return cls(**{each.name: getattr(findings, each.name) for each in fields(Result)} | more)
        found = {each.name: getattr(findings, each.name) for each in fields(Findings)}
        result = cls(**found, column_bounds=find_bounds(findings), **more)
        unmet = result.rule_set.unmet(result.constrained.table, result.axes[0]) if result.rule_set else []
        return replace(result, warnings=result.warnings + unmet) if unmet else result

    def __repr__(self) -> str:
        return f"<Result {self.shape[0]} × {self.shape[1]}, rank {self.rank}, {len(self.outliers)} outliers>"

    def _repr_html_(self) -> str:
        return notebook.as_html(self)

    def plot(self, columns: Sequence[Any] | None = None) -> Any:
        """A matplotlib figure of these series, or of those with the most gaps; or of a picture or a sensed matrix."""
        return notebook.plot(self.as_real(), columns)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.known_rows), len(self.known_cols)

    @property
    def rank(self) -> int:
        return self.estimate.rank

    @property
    def is_complex(self) -> bool:
        return self.estimate.is_complex

    def as_real(self, part: Component | None = None) -> Self:
        """A complex result whose matrix, predictions and intervals are of one `part`, by default the modulus."""
        if part not in (None, "abs", "real", "imag"):
            raise InputError(f"part: expected abs, real or imag, not {part!r}.")
        if self.is_complex:
            return replace(self, part=replace(cast(Solution, self.part), component=part or "abs"))
        if part not in (None, "real"):
            raise InputError(f"part: the matrix is real, so it has no {part} part to choose. Leave it out.")
        return self

    @cached_property
    def _factorization(self) -> tuple[Array, Array, Array, Array]:
        return self.estimate.as_factors()[0].parts

    @property
    def left(self) -> Array:
        return self._factorization[0]

    @property
    def right(self) -> Array:
        return self._factorization[1]

    @cached_property
    def row_offsets(self) -> Array:
        return np.where(self.estimate.filled[0], self._factorization[2], np.nan)

    @cached_property
    def col_offsets(self) -> Array:
        return np.where(self.estimate.filled[1], self._factorization[3], np.nan)

    @property
    def cp(self) -> tuple[Array, list[Array]]:
        """A cube's CP decomposition, in TensorLy's form: weights of shape (rank,), largest first, and for each axis of
        `input["cube"]` a factor of shape (its length, rank), whose columns have length 1.
        """
        if (decomposition := self.estimate.decomposition) is None:
            raise InputError("Only an array of three or more axes, fitted by `auto` or `cp`, has a CP decomposition.")
        return decomposition.normalised()

    def array(self, observed: Observed = "fitted") -> Array:
        """The matrix, folded back into the shape of the observations. Several variables lie along a new first axis."""
        return refolded(self.matrix(observed=observed), self.input)

    @property
    def converged(self) -> bool:
        return self.stop_reason == "tolerance"

    @property
    def iterations(self) -> int:
        return len(self.trace)

    @property
    def loss(self) -> dict[str, Any]:
        """The loss as the fit ended, in the form that a spec takes."""
        loss = self.fitted_loss
        return {"name": loss.name} | {name: float(getattr(loss, name)) for name in loss_parameters(loss.name)}

    @cached_property
    def singular_values(self) -> Array:
        """Of the low-rank part over the lines with values, largest first."""
        return self.estimate.singular_values

    @cached_property
    def axes(self) -> tuple[Axis, Axis]:
        return Axis("row", self.shape[0], self.row_labels), Axis("column", self.shape[1], self.col_labels)

    @cached_property
    def rules(self) -> list[dict[str, Any]]:
        """The relations between columns that fills and draws obey, each with the rows that test it or break it."""
        return self.rule_set.describe(self.axes[0]) if self.rule_set else []

    @cached_property
    def constrained(self) -> Constrained:
        return Constrained(self.estimate, self.clip, self.rule_set, self.censored)

    @cached_property
    def faults(self) -> Faults:
        """The outliers and the suspect values, as runs with a kind and a verdict."""
        outliers = self.outliers if self.kind == "completion" else replace(self.outliers, cols=0 * self.outliers.rows)
        return self.sensor_faults.with_spikes(outliers)

    def list_faults(self, start: int = 0, stop: int | None = None) -> list[dict[str, Any]]:
        """Those of a time series in the order of time, and any others worst first. `id` is a fault's place here."""
        numbers = range(len(self.faults))[start:stop]
        return list(self.faults.listed(numbers, self.axes if self.kind == "completion" else None))

    def reviewed(self, accept: Sequence[int] = (), reject: Sequence[int] = ()) -> Self:
        """With other verdicts on the faults of these ids: `cleaned` repairs the accepted, and keeps the rejected."""
        if not len(accept) and not len(reject):
            return self
        if self.kind != "completion":
            raise InputError("accept and reject: sensing observes no cells, so there are none to repair or to keep.")
        faults = self.faults.with_verdicts(accept, reject)
        return replace(self, sensor_faults=faults, outliers=faults.as_outliers(self.outliers, self.estimate))

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays, as plain data."""
        names = "rank", "loss", "converged", "stop_reason", "iterations", "solve_seconds", "noise_scale"
        return {name: getattr(self, name) for name in names} | {
            "outliers": len(self.outliers),
            "faults": self.sensor_faults.counts(self.outliers),
            "outlier_threshold": self.outliers.threshold,
            "holdout": asdict(self.holdout) if self.holdout else None,
            "holdout_reason": self.holdout_reason,
            "singular_values": np.minimum(self.singular_values, 1.7e308).tolist(),
            "choices": self.choices,
            "rules": self.rules,
            "warnings": [asdict(notice) for notice in self.warnings],
        }

    def clip(self, values: Array, cols: Array | slice | None = None) -> Array:
        """To the bounds of the columns `cols`, which broadcast against the values; or to the widest of any column."""
        return self._clip_to_spec(self.column_bounds.clip(values, cols) if self.column_bounds else values)

    def _clip_to_spec(self, values: Array) -> Array:
        return np.clip(values, *self.spec.limits) if self.spec.bounds else values

    def matrix(self, rows: slice = _EVERYTHING, cols: slice = _EVERYTHING, observed: Observed = "fitted") -> Array:
        """The recovered matrix, or a window of it. A row or column with no values is NaN, but for steps of time.
        So is a blank that a rule explains.

        `observed` says what observed cells hold: the `fitted` value, the observed one (`kept`), or the observed
        one unless it is an outlier (`cleaned`).
        """
        window = self.clip(self.estimate.window(rows, cols), cols)
        window[~self.estimate.filled[0][rows]] = window[:, ~self.estimate.filled[1][cols]] = np.nan
        constrained = self.constrained.without(self.outliers) if observed == "cleaned" else self.constrained
        constrained.correct_window(window, range(self.shape[0])[rows], range(self.shape[1])[cols])
        if observed != "fitted":
            self._restore_observed(window, range(self.shape[0])[rows], range(self.shape[1])[cols], observed)
        return self._clip_to_spec(window)

    def to_frame(self, observed: Observed = "fitted") -> Any:
        """The matrix as a pandas DataFrame, with the input's labels. Those of a DataFrame keep their types."""
        import pandas

        axes: list[Any] = [self.row_labels, self.col_labels]
        for side, own in enumerate(self.frame_axes or ()):
            by_label = {as_label(label): position for position, label in enumerate(own)}
            if len(own) == self.shape[side] and axes[side] in (None, list(map(as_label, own))):
                axes[side] = own
            elif side and axes[side] and by_label.keys() >= set(axes[side]):
                axes[side] = own[[by_label[label] for label in axes[side]]]
        return pandas.DataFrame(self.matrix(observed=observed), index=axes[0], columns=axes[1])

    def _restore_observed(self, window: Array, rows: range, cols: range, observed: str) -> None:
        if observed not in ("kept", "cleaned"):
            raise InputError(f"observed: expected fitted, kept or cleaned, not {observed!r}.")
        if self.kind != "completion":
            raise InputError(f"observed: sensing observes no cells, so there are none to be {observed}.")
        if not isinstance(self.problem, Completion):
            raise InputError(f"observed: {observed} needs the observations, which a saved result does not hold.")
        if rows.step != 1 or cols.step != 1:
            raise InputError(f"observed: {observed} needs a window with a step of 1.")
        if not window.size:
            return
        block = self.problem.by_row.block(rows.start, rows.stop)
        inside = (block.crossings >= cols.start) & (block.crossings < cols.stop)
        cell_rows, cell_cols, values = block.owners()[inside], block.crossings[inside], block.values[inside]
        if observed == "cleaned":
            good = ~self.outliers.holds(*(cells := (cell_rows + rows.start, cell_cols)))
            cell_rows, cell_cols, values = cell_rows[good], cell_cols[good], values[good]
        window[cell_rows, cell_cols - cols.start] = values
        if observed == "cleaned":
            asked, places = (faults := self.sensor_faults).repaired(*(each[~good] for each in cells))
            cell_rows, cell_cols = (each[~good][asked] for each in cells)
            window[cell_rows - rows.start, cell_cols - cols.start] = self.clip(faults.repairs[places], cell_cols)

    def list_outliers(self, start: int = 0, stop: int | None = None) -> list[dict[str, Any]]:
        """The outliers, worst first, named by label where the input had labels."""
        outliers, chosen = self.outliers, slice(start, stop)
        if self.kind == "completion":
            named = zip(("row", "col"), self.axes, (outliers.rows, outliers.cols), strict=True)
            columns = {key: [axis.name(line) for line in lines[chosen].tolist()] for key, axis, lines in named}
            if "cube" in self.input:
                index = np.column_stack(folded(outliers.rows[chosen], outliers.cols[chosen], self.input))
                columns["cell"] = [" ".join(map(str, each)) for each in index.tolist()]
        else:
            columns = self._measurement_names(outliers.rows[chosen])
        fitted = outliers.fitted[chosen]
        fitted = self.clip(fitted, outliers.cols[chosen]) if self.kind == "completion" else fitted
        columns |= {"observed": outliers.observed[chosen].tolist(), "fitted": fitted.tolist()}
        columns |= {"score": outliers.scores[chosen].tolist()}
        return [dict(zip(columns, entry, strict=True)) for entry in zip(*columns.values(), strict=True)]

    def _measurement_names(self, places: Array) -> dict[str, list[Any]]:
        """The position in the flattened observations, the cell if they are a table, and the part if complex."""
        index, part = np.divmod(places, 2 if self.input.get("complex") else 1)
        names = {"index": index.tolist()}
        if shape := self.input.get("observations_shape"):
            names |= {"row": (index // shape[1]).tolist(), "col": (index % shape[1]).tolist()}
        return names | ({"part": [("real", "imag")[each] for each in part]} if self.input.get("complex") else {})

    @property
    def outlier_fields(self) -> list[str]:
        """The keys of `list_outliers`."""
        names = ["row", "col"] if self.kind == "completion" else list(self._measurement_names(np.zeros(0, int)))
        return [*names, *["cell"] * ("cube" in self.input), "observed", "fitted", "score"]

    def predict(
        self, rows: Sequence[Any] | Array, cols: Sequence[Any] | Array, coverage: float | None = None
    ) -> Prediction:
        """The cells (rows[k], cols[k]), named by label if the input had labels and by 0-based position if not.

        With `coverage`, such as 0.9, also an interval that holds that share of new values, provided that the gaps
        do not hide unusual values. For sensing it is an interval for the true cell.
        """
        if len(rows) != len(cols):
            raise InputError(f"rows and cols name one cell a pair, but have {len(rows)} and {len(cols)} entries.")
        return self.predict_at(self.axes[0].locate(rows), self.axes[1].locate(cols), coverage)

    def predict_at(self, rows: Array, cols: Array, coverage: float | None = None) -> Prediction:
        """`predict` by position. One past the last line stands for an unknown label."""
        if coverage is not None and not 0 < coverage < 1:
            raise InputError(f"coverage: expected a share between 0 and 1, such as 0.9, not {coverage}.")
        at = np.asarray(rows, np.intp), np.asarray(cols, np.intp)
        if len(rows) != len(cols) or any(
            ((lines < 0) | (lines > last)).any() for lines, last in zip(at, self.shape, strict=True)
        ):
            raise InputError(f"rows and cols must be equally many positions within the shape {self.shape}.")
        values = self.clip(self.estimate.at(*at), at[1])
        corrected = self._clip_to_spec(self.constrained.correct(values, *at))
        blank = np.isnan(corrected) & ~np.isnan(values)
        values, known = np.where(blank, values, corrected), self.low_rank.knows(*at) & ~blank
        if coverage is None:
            return Prediction(values, known)
        lower, upper = (self.clip(end, at[1]) for end in self.estimate.interval(*at, coverage))
        if self.rule_set or self.censored:
            lower, upper = self._clip_to_spec(self.constrained.correct_intervals(lower, upper, *at, coverage))
            lower, upper = np.minimum(lower, values), np.maximum(upper, values)
        return Prediction(values, known, lower, upper)

    def fold_in(self, observations: Any) -> Array:
        """Fitted values for new rows, shape (count, n), without refitting. Bad values in them are set aside.

        Rows that continue a time series, in order, also borrow from their neighbours. Rows are lists with NaN or None
        for gaps, dictionaries keyed by column, or a DataFrame matched by label.
        """
        if self.kind != "completion":
            raise InputError("fold-in needs a completion job: a sensing fit has no noise level for single cells.")
        if hasattr(observations, "iloc") and self.col_labels:
            # The frame that was fitted had times and text too, which are no part of the matrix.
            others = {column["name"] for column in self.input.get("columns", [])} - set(self.col_labels)
            observations = observations.loc[:, [as_label(name) not in others for name in observations.columns]]
        if "cube" in self.input and list(np.shape(observations)[1:]) == self.input["cube"]["shape"][1:]:
            return self.fold_in(np.reshape(observations, (-1, self.shape[1]))).reshape(np.shape(observations))
        rows = self.axes[1].align(observations)
        rows[np.isin(rows, self.spec.input.missing_numbers)] = np.nan
        fitted, bounds = self.estimate.fold_in(rows), self.column_bounds
        if bounds and not any(wish.bounds for wish in self.spec.columns.values()):
            # A bad value is set aside by the fit, and so proves nothing.
            bounds = bounds.admitting(np.where(np.abs(rows - fitted) < np.abs(rows) / 2, rows, np.nan))
        fitted = bounds.clip(fitted, _EVERYTHING) if bounds else fitted
        return self._clip_to_spec(self.constrained.correct_new_rows(fitted, rows))

    def feed(self) -> Feed:
        """Go on with this time series: `feed.append(rows)` mends each new row from the past and the row itself."""
        return open_feed(self.history())

    def history(self) -> History:
        """What a feed starts from."""
        name = getattr(self.frame_axes[0], "name", None) if self.frame_axes else None
        return History(self, self.column_bounds, lambda rows: self.matrix(rows, observed="cleaned"), name and str(name))

    def rerun(self, warm_start: bool = True, **spec: Any) -> "Result":
        """Fit the same observations with another spec, by default starting from this fit."""
        if self.problem is None:
            raise InputError("rerun needs the observations, which a saved result does not hold.")
        new = parse_spec(spec).reading_like(self.spec)
        findings = fit(self.problem, FitRequest(new, self.input, self.factors if warm_start else None))
        return Result.of(findings, frame_axes=self.frame_axes)
