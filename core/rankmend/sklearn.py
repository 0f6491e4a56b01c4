"""A scikit-learn imputer. Needs the extra `sklearn`."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from rankmend.arrays import Array
from rankmend.model.records.part import Records
from rankmend.recover import recover
from rankmend.result import Observed


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill NaN cells from a robust low-rank fit, and from similar rows where that helps.

    `local=False` gives the low-rank fit alone. The other parameters are those of `rankmend.Spec`.

    `observed` says what becomes of the other cells: `kept`, `cleaned` (outliers are replaced) or `fitted`.
    Each row is transformed on its own, by folding it in, so a row's answer does not depend on its neighbours.
    A DataFrame comes back as one, with its labels. After `fit`, `result_` holds the `rankmend.Result`.
    """

    def __init__(
        self,
        rank: int | str = "auto",
        loss: str | dict[str, Any] | None = None,
        method: str = "auto",
        bounds: tuple[float | None, float | None] | None = None,
        observed: Observed = "kept",
        tolerance: float | None = None,
        max_iterations: int | None = None,
        seed: int = 0,
        local: bool = True,
    ) -> None:
        self.rank = rank
        self.loss = loss
        self.method = method
        self.bounds = bounds
        self.observed = observed
        self.tolerance = tolerance
        self.max_iterations = max_iterations
        self.seed = seed
        self.local = local

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _validated(self, samples: Any, reset: bool) -> Array:
        checked: Array = validate_data(self, samples, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")
        return checked

    def fit(self, X: Any, y: Any = None) -> "LowRankImputer":
        spec = self.get_params()
        if spec.pop("observed") not in ("kept", "cleaned", "fitted"):
            raise ValueError(f"observed must be kept, cleaned or fitted, not {self.observed!r}.")
        # A row is transformed on its own, so it is a record and never a step of a log.
        options = {"ordered": False} if spec.pop("local") and self.rank == "auto" else {"local": False}
        spec["options"] = options if self.method == "auto" else {}
        self.result_ = recover(self._validated(X, reset=True), **spec)
        for notice in self.result_.warnings:
            if notice.code in ("unobserved", "disconnected"):
                warnings.warn(notice.message, stacklevel=2)
        return self

    def transform(self, X: Any) -> Any:
        check_is_fitted(self)
        rows = self._validated(X, reset=False)
        filled, bad = self._fitted(rows)
        if self.observed != "fitted":
            filled = np.where(np.isnan(rows) | bad & (self.observed == "cleaned"), filled, rows)
        return type(X)(filled, index=X.index, columns=X.columns) if hasattr(X, "iloc") else filled

    def _fitted(self, rows: Array) -> tuple[Array, Array]:
        """The fit of each row, with no gaps left, and its outliers."""
        result, known = self.result_, self.result_.known_cols
        if isinstance(result.estimate, Records):
            filled, bad = result.estimate.mend(rows)
            filled[:, ~known] = result.low_rank.fold_in_rows(np.full((1, len(known)), np.nan))[:, ~known]
            return result.clip(filled), bad
        filled = result.clip(result.low_rank.fold_in_rows(rows))
        reach = result.outliers.threshold * result.outliers.scale * result.low_rank.line_noise(1)
        return filled, np.abs(np.where(known, rows, np.nan) - filled) > reach
