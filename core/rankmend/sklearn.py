"""A scikit-learn imputer. Needs the extra `sklearn`."""

import itertools
import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from rankmend import pipeline
from rankmend.common.arrays import Array
from rankmend.data.problems import Completion
from rankmend.data.problems.completion import Traits
from rankmend.io.formats.sheets.numbers import is_number
from rankmend.io.inputs.assembly import assemble
from rankmend.result import Observed, Result
from rankmend.spec import parse_spec
from rankmend.transforms import FitRequest

_MOST_WORDS = 200


def _is_polars(samples: Any) -> bool:
    return hasattr(samples, "to_pandas") and hasattr(samples, "get_columns")


def _readable(samples: Any) -> Any:
    """A polars frame with text is read as a pandas one."""
    with_text = _is_polars(samples) and any(dtype.to_python() in (str, type(None)) for dtype in samples.dtypes)
    return samples.to_pandas() if with_text else samples


def _columns_of(samples: Any) -> dict[int, Any]:
    is_frame = hasattr(samples, "iloc") and samples.ndim == 2
    return {position: samples.iloc[:, position] for position in range(samples.shape[1] if is_frame else 0)}


def _words_of(samples: Any) -> dict[int, Array]:
    """By position, the words of each of a DataFrame's text columns. Any category that is no number is a word."""
    found = {}
    for position, column in _columns_of(samples).items():
        words = np.array(column.dropna().unique() if column.dtype.kind == "O" else [], object)
        if hasattr(column, "cat"):
            is_text = not all(map(_is_numeric, column.cat.categories))
            words = words if len(words) else np.array(column.cat.categories, object)
        else:
            is_text = len(words) > 0 and all(isinstance(word, str) and not is_number(word) for word in words)
        if is_text and len(words) > _MOST_WORDS:
            raise ValueError(f"The column {column.name!r} has more than {_MOST_WORDS} different words. Drop it.")
        if is_text:
            found[position] = words
    return found


def _is_numeric(value: Any) -> bool:
    try:
        return isinstance(value, str | Real | np.bool_) and np.isfinite(float(value))
    except ValueError:
        return False


def _as_categories(values: Array, column: Any, learned: Any, are_words: bool) -> Any:
    """In the categorical `column`'s type. If it lacks some of the `learned` categories, those come first."""
    import pandas

    categories = column.cat.categories
    if not (learned := pandas.Index(learned)).isin(categories).all():
        categories = learned.append(categories[~categories.isin(learned)])
    if not are_words and len(categories):
        levels = np.array(categories, float)
        order = np.argsort(levels)
        values = categories[order[np.searchsorted(levels[order][1:] / 2 + levels[order][:-1] / 2, values)]]
    return pandas.Categorical(values, categories, column.cat.ordered) if len(categories) else values


def _to_polars(frame: Any, given: Any) -> Any:
    """Categories that are words become an Enum, which keeps them all and their order, unless `given` says otherwise."""
    import polars

    columns = []
    for position, column in _columns_of(frame).items():
        values, dtype = column.to_numpy(), None
        if hasattr(column, "cat") and column.cat.categories.dtype.kind not in "biuf":
            values, dtype = np.array(list(map(str, column)), object), polars.Enum(list(map(str, column.cat.categories)))
        if _is_polars(given) and given.dtypes[position] == polars.Categorical:
            dtype = given.dtypes[position]
        columns.append(polars.Series(str(column.name), values.tolist() if values.dtype == object else values, dtype))
    return polars.DataFrame(columns)


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill NaN cells from a robust low-rank fit, and from similar rows where that helps.

    `local=False` gives the low-rank fit alone. The other parameters are those of `rankmend.Spec`.

    `observed` says what becomes of the other cells: `kept`, `cleaned` (outliers are replaced) or `fitted`.
    Each row is transformed on its own, by folding it in, so a row's answer does not depend on its neighbours.
    A DataFrame comes back as one, with its labels and its categorical types, unless `set_output` says otherwise.
    Its columns of a few words are filled too.
    After `fit`, `result_` holds the `rankmend.Result`.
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
        """The numbers, and after them a column of 0 and 1 for each word."""
        if reset:
            self.words_ = _words_of(samples)
            columns = _columns_of(samples).items()
            self.categories_ = {position: each.cat.categories for position, each in columns if hasattr(each, "cat")}
        indicators = []
        if self.words_:
            if not hasattr(samples, "iloc") or samples.shape[1] <= max(self.words_):
                raise ValueError("The imputer was fitted on a DataFrame with text, so X must be one with its columns.")
            samples = samples.copy()
            for position, words in self.words_.items():
                found = samples.iloc[:, position].astype(object).to_numpy(object, na_value=None)[:, None] == words
                indicators.append(np.where(found.any(axis=1, keepdims=True), found, np.nan))
                samples.isetitem(position, np.zeros(len(samples)))
        checked: Array = validate_data(self, samples, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")
        return np.hstack([np.delete(checked, list(self.words_), axis=1), *indicators]) if indicators else checked

    def _groups(self) -> tuple[tuple[int, ...], ...]:
        ends = np.cumsum([self.n_features_in_ - len(self.words_), *map(len, self.words_.values())]).tolist()
        return tuple(tuple(range(first, last)) for first, last in itertools.pairwise(ends))

    def fit(self, X: Any, y: Any = None) -> "LowRankImputer":
        spec = self.get_params()
        if spec.pop("observed") not in ("kept", "cleaned", "fitted"):
            raise ValueError(f"observed must be kept, cleaned or fitted, not {self.observed!r}.")
        # A row is transformed on its own, so it is a record and never a step of a time series.
        options = {"ordered": False} if spec.pop("local") and self.rank == "auto" else {"local": False}
        spec["options"] = options if self.method == "auto" else {}
        parsed = parse_spec(spec)
        problem, report = assemble(self._validated(_readable(X), reset=True), None, None, None, parsed.input)
        assert isinstance(problem, Completion)
        problem = replace(problem, traits=Traits(indicators=self._groups()))
        self.result_ = Result.of(pipeline.fit(problem, FitRequest(parsed, report)))
        for notice in self.result_.warnings:
            if notice.code in ("unobserved", "disconnected", "weakly_linked"):
                warnings.warn(notice.message, stacklevel=2)
        return self

    def transform(self, X: Any) -> Any:
        check_is_fitted(self)
        rows = self._validated(samples := _readable(X) if self.words_ else X, reset=False)
        filled, bad = self._fitted(rows)
        if self.observed != "fitted":
            filled = np.where(np.isnan(rows) | bad & (self.observed == "cleaned"), filled, rows)
        if not hasattr(samples, "iloc"):
            return filled
        if self.words_ or any(dtype == "category" for dtype in samples.dtypes):
            frame = self._as_frame(samples, filled)
        else:
            frame = type(samples)(filled, index=samples.index, columns=samples.columns)
        # scikit-learn has no public way to tell a `default` that was asked for from one that was never set.
        asked = getattr(self, "_sklearn_output_config", {}).get("transform")
        if asked == "default":
            return frame.to_numpy() if self.words_ else frame.to_numpy(float)
        output = asked or get_config()["transform_output"]
        return _to_polars(frame, X) if output == "polars" or (output == "default" and _is_polars(X)) else frame

    def _as_frame(self, frame: Any, filled: Array) -> Any:
        """A word that is there stays, even if it is new."""
        mended, numbers, groups = frame.copy(), iter(filled.T), iter(self._groups())
        for position, column in _columns_of(frame).items():
            if (words := self.words_.get(position)) is None:
                values = next(numbers)
            else:
                values = column.astype(object).where(column.notna(), words[filled[:, next(groups)].argmax(axis=1)])
            if hasattr(column, "cat"):
                # An imputer that an earlier release pickled has learned none.
                learned = getattr(self, "categories_", {}).get(position, [] if words is None else words)
                values = _as_categories(values, column, learned, words is not None)
            elif words is not None and column.notna().any():
                values = values.astype(column.dtype)
            mended.isetitem(position, values)
        return mended

    def _fitted(self, rows: Array) -> tuple[Array, Array]:
        """The fit of each row, with no gaps left, and its outliers."""
        result, known = self.result_, self.result_.known_cols
        filled, bad = result.estimate.fill_rows(rows)
        filled = result.clip(filled, slice(None))
        reach = result.outliers.threshold * result.outliers.scale * result.low_rank.line_noise(1)
        return filled, np.abs(np.where(known, rows, np.nan) - filled) > reach if bad is None else bad
