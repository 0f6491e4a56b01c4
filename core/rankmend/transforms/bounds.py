"""The values that a column can take: the bounds that the user gave, and those that its values show."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import COLS
from rankmend.data.problems.lines import Lines
from rankmend.data.types import codes_in
from rankmend.data.wishes import wishes_for
from rankmend.findings import Findings
from rankmend.spec import ColumnSpec
from rankmend.validation.scoring import Holdout

# With this many values and no negative one, a column has none. The same for a whole matrix.
_MANY, _MANY_IN_ALL = 30, 100
# A share or a percentage is saturated if this part of its values lie at its top.
_SATURATED, _TOPS = 0.02, (1.0, 100.0)
# Past this many columns, or with fewer cells than this share filled, the columns share one scale, as ratings do.
_MOST_COLUMNS, _SPARSE = 2000, 0.3
# Where this share of a column is zero, a fill below this quantile of its other values is zero too: a mean over
# "probably dry, perhaps wet" is a drizzle that never fell.
_DRY, _DRIZZLE, _SLIGHT = 0.3, 0.1, 0.25
# A fit whose held-out error is below this share of the step between codes can be trusted with a new code.
_SURE = 0.01


@dataclass(frozen=True)
class Bounds:
    """Arrays of shape (n,), or (1,) for all columns alike."""

    low: Array
    high: Array
    # A value from 0 up to this one becomes 0.
    dry: Array

    def admitting(self, rows: Array) -> "Bounds":
        """Without the bounds that these new rows, shape (count, n), have shown to be none."""
        low = np.where((rows < self.low).any(axis=0), -np.inf, self.low)
        return Bounds(
            low, np.where((rows > self.high).any(axis=0), np.inf, self.high), np.broadcast_to(self.dry, low.shape)
        )

    def clip(self, values: Array, cols: Array | slice | None) -> Array:
        """`cols` indexes the values' columns. With none, and past the last, the widest bounds hold."""
        widest = self.low.min(), self.high.max(), self.dry.min()
        if cols is None or len(self.low) == 1:
            low, high, dry = widest
        else:
            parts = zip((self.low, self.high, self.dry), widest, strict=True)
            low, high, dry = (
                own[cols] if isinstance(cols, slice) else np.append(own, rest)[cols] for own, rest in parts
            )
        values = np.clip(values, low, high)
        return np.where((values > 0) & (values < dry), 0.0, values) if self.dry.any() else values


def find_bounds(findings: Findings) -> Bounds | None:
    """A named method gets no guessed bounds, and neither does a spec with bounds of its own."""
    problem, spec = findings.problem, findings.spec
    if findings.estimate.is_nonnegative:
        return Bounds(np.zeros(1), np.full(1, np.inf), np.zeros(1))
    if not isinstance(problem, Completion):
        return None
    table = np.array([[-np.inf], [np.inf], [0.0]])
    if spec.method == "auto" and not spec.bounds:
        table = _guess(problem, findings)
        if censored := findings.censored:
            # The values past a limit are none of the measured ones.
            cols = censored.cols if table.shape[1] > 1 else 0 * censored.cols
            np.minimum.at(table[0], cols[below := censored.medians < table[0, cols]], censored.low[below])
            np.maximum.at(table[1], cols[above := censored.medians > table[1, cols]], censored.high[above])
    wishes = wishes_for(problem.description, spec, problem.shape[1])
    typed = {column.position for column, wish in wishes if wish.type}
    angles = [each for each in problem.description.columns if each.type == "angle" and each.position not in typed]
    for column, wish in [(each, ColumnSpec(type="angle")) for each in angles] + wishes:
        free = [-np.inf, np.inf, 0.0]
        if wish.bounds or wish.type == "angle":
            given = [
                end if bound is None else bound for bound, end in zip(wish.bounds or (None, None), free, strict=False)
            ]
            if column.index is not None:
                table = np.repeat(table, problem.shape[1] // table.shape[1], axis=1)
                table[:, column.index] = [*given, 0.0]
            elif column.role == "value" and not column.words:
                table = np.array([*given, 0.0])[:, None]
    table = table[:, :1] if (table == table[:, :1]).all() else table
    return Bounds(*table) if np.isfinite(table[:2]).any() else None


def outruns_codes(holdout: Holdout | None, codes: Array) -> bool:
    """Whether the fit is so exact that a fill which is none of these codes is news, and no error."""
    return holdout is not None and len(codes) > 1 and holdout.rmse < _SURE * np.diff(codes).min()


def _guess(problem: Completion, findings: Findings) -> Array:
    """Shape (3, n) or (3, 1): the parts of `Bounds`."""
    (m, n), values, outliers = problem.shape, problem.values, findings.outliers
    # A spike below zero says nothing of the sign.
    negative = problem.negative_count - np.count_nonzero(outliers.observed < 0)
    shared = np.array([[0.0 if problem.count >= _MANY_IN_ALL and not negative else -np.inf], [np.inf], [0.0]])
    description = problem.description
    by_rows = description.timeline is not None and description.timeline.axis == 1
    if (
        description.uniform
        or findings.estimate.is_uniform
        or by_rows
        or n > _MOST_COLUMNS
        or problem.count < _SPARSE * m * n * (not description.columns)
    ):
        codes = codes_in(thin(values, 100_000)) if problem.count >= _MANY_IN_ALL else None
        if codes is not None and not outruns_codes(findings.holdout, codes):
            shared[:2, 0] = problem.extremes
        return shared
    table = np.repeat(shared, n, axis=1)
    if negative:
        below = problem.over_rows(_count_negative, [], None)[1] - np.bincount(
            outliers.cols[outliers.observed < 0], minlength=n
        )
        table[0, (below == 0) & (problem.counts[1] >= _MANY)] = 0
    # Codes, saturation and dry spells all repeat values, and most matrices repeat none.
    if len(np.unique(sample := thin(values, 2000))) < len(sample) - 5:
        work = functools.partial(_tighten_columns, findings.holdout)
        table = problem.block_set().run(COLS, work, [table.T], None, False)[0][0].T
    return table


def _count_negative(lines: Lines, own: Sequence[Array], shared: None) -> tuple[list[Array], Array]:
    return [], np.bincount(lines.crossings[lines.values < 0], minlength=lines.crossing_count)


def _tighten_columns(
    holdout: Holdout | None, lines: Lines, own: Sequence[Array], shared: None
) -> tuple[list[Array], Array]:
    table = own[0].copy()
    for column, bounds in enumerate(table):
        _tighten(bounds, lines.values[lines.starts[column] : lines.starts[column + 1]], holdout)
    return [table], np.zeros(0)


def _tighten(bounds: Array, values: Array, holdout: Holdout | None) -> None:
    if len(values) < _MANY:
        return
    top = values.max()
    dry = bounds[0] == 0 and top > 0 and np.mean(values == 0) >= _DRY
    if top == values.min():
        bounds[:2] = top
    elif (codes := codes_in(values)) is not None and not (dry and (codes % 1).any()):
        if not outruns_codes(holdout, codes):
            bounds[:2] = max(bounds[0], values.min()), top
    elif top in _TOPS and np.count_nonzero(values == top) >= max(_SATURATED * len(values), 5):
        bounds[1] = top
    elif dry:
        low, usual = np.quantile(values[values > 0], [_DRIZZLE, 0.5])
        # A pump is off or near its full flow, and has no drizzle.
        bounds[2] = 0.999 * min(low, _SLIGHT * usual)
