"""What a feed needs to know of the fit that it continues."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, thin
from rankmend.data.description import Column
from rankmend.data.meters import is_meter
from rankmend.data.problems import Completion
from rankmend.data.stamps import UNKNOWN
from rankmend.data.types import Rounding
from rankmend.data.wishes import column_types, columns_of, wishes_for
from rankmend.errors import InputError, LimitError
from rankmend.feeds.domains import Domain, by_place
from rankmend.feeds.layout import Layout
from rankmend.feeds.monitor import Monitor
from rankmend.feeds.window import LONGEST, Window
from rankmend.findings import Findings
from rankmend.lowrank import methods
from rankmend.rules.kinds import Relation
from rankmend.transforms.bounds import Bounds

FEWEST_ROWS = 8


@dataclass(frozen=True)
class History:
    """A fit of a time series. Tables have the shape (rows, series), in the order of time."""

    findings: Findings
    bounds: Bounds | None
    # Takes a slice of the matrix's rows, and gives them cleaned.
    cleaned: Callable[[slice], Array]
    # That of a DataFrame's index.
    index_name: str | None = None

    def __post_init__(self) -> None:
        findings, problem = self.findings, self.findings.problem
        if findings.kind != "completion":
            raise InputError("A feed continues a time series, and sensing has none.")
        if not isinstance(problem, Completion):
            raise InputError("A feed needs the observations, which a saved result does not hold.")
        description, timeline = problem.description, problem.description.timeline
        if description.origin.cells or (timeline and (timeline.axis or timeline.is_panel)):
            raise InputError(
                "A feed needs a table with one row for each time and a column for each series. Pivot a long table, "
                "and give each unit of a panel a feed of its own."
            )
        if not timeline and (findings.estimate.time_axis != 0 or "image" in findings.input):
            raise InputError(
                "A feed continues a time series, and these rows have no time and show no order. Use fold-in for new "
                "records, or name a column with the role `time`."
            )
        if problem.shape[1] > limits.FEED_SERIES:
            raise LimitError(f"A feed is limited to {limits.FEED_SERIES} series, and this has {problem.shape[1]:,}.")
        if len(self.rows) < FEWEST_ROWS:
            raise InputError(f"A feed needs at least {FEWEST_ROWS} rows to go on from.")

    @property
    def problem(self) -> Completion:
        assert isinstance(self.findings.problem, Completion)
        return self.findings.problem

    @property
    def series(self) -> list[Column]:
        columns = columns_of(self.problem.description, self.problem.shape[1])
        return [each for each in columns if each.role == "value" and each.index is not None]

    @property
    def cols(self) -> Array:
        return np.array([each.index for each in self.series], np.intp)

    @property
    def instants(self) -> Array:
        """For each of the matrix's rows. Without times, the last is 0."""
        timeline = self.problem.description.timeline
        return (
            np.arange(1 - self.problem.shape[0], 1) if not timeline or timeline.instants is None else timeline.instants
        )

    @property
    def rows(self) -> Array:
        """The matrix's rows that have a time, in its order."""
        order = np.argsort(self.instants, kind="stable")
        return order[self.instants[order] != UNKNOWN]

    def measured(self, rows: Array) -> Array:
        block = self.problem.by_row.block(first := int(rows.min()), stop := int(rows.max()) + 1)
        table = np.full((stop - first, self.problem.shape[1]), np.nan)
        table[block.owners(), block.crossings] = block.values
        return table[np.ix_(rows - first, self.cols)]

    def mended(self, rows: Array) -> tuple[Array, Array]:
        """The values, and which of them were measured and then kept or corrected."""
        first, cols, measured = int(rows.min()), self.cols, self.measured(rows)
        values = self.cleaned(slice(first, int(rows.max()) + 1))[np.ix_(rows - first, cols)]
        good = values == measured
        changed = np.nonzero(~good & ~np.isnan(measured))
        corrected = self.findings.sensor_faults.repaired(rows[changed[0]], np.take(cols, changed[1]))[0]
        good[changed[0][corrected], changed[1][corrected]] = True
        return values, good

    def layout(self) -> Layout:
        timeline, columns = self.problem.description.timeline, self.named_columns()
        time_format = timeline.time_format if timeline else None
        names = {each.position: name for name, each in columns.items()}
        series, markers = [names[each.position] for each in self.series], list(self.findings.spec.input.missing_numbers)
        times = [names[position] for position in time_format.positions] if time_format else []
        blank = [series[each] for each in np.flatnonzero(np.isnan(self.measured(self.rows[-LONGEST:])).all(axis=0))]
        return Layout(list(columns), series, times, time_format, markers, blank)

    def named_columns(self) -> dict[str, Column]:
        """A time with no heading is called `time`. Any other column without one of its own goes by its position."""
        problem, timeline = self.problem, self.problem.description.timeline
        columns = list(columns_of(problem.description, problem.shape[1]))
        positions = timeline.time_format.positions if timeline and timeline.time_format else []
        known = {each.position for each in columns}
        columns = [Column(self.index_name, each, "time", "text") for each in positions if each not in known] + columns
        named: dict[str, Column] = {}
        for column in columns:
            label = problem.col_labels[column.index] if problem.col_labels and column.index is not None else None
            name = column.heading or column.name or label or ("time" if column.position in positions else None)
            name = name or str(column.position)
            while name in named:
                name += f".{column.position}"
            named[name] = column
        return named

    def domains(self, measured: Array) -> list[Domain]:
        """`measured` has NaN for all but good values."""
        spec, domains = self.findings.spec, []
        kinds = column_types(self.problem.description, spec, self.problem.shape[1], guessed=True)
        for column, values in zip(self.series, measured.T, strict=True):
            index, values, bounds = column.index or 0, values[~np.isnan(values)], self.bounds
            parts = (bounds.low, bounds.high, bounds.dry) if bounds else ([-np.inf], [np.inf], [0.0])
            low, high, dry = (float(each[index % len(each)]) for each in parts)
            kind, rounding = kinds.get(index), Rounding.like(thin(values), kinds.get(index))
            domains.append(
                Domain(
                    max(low, spec.limits[0]), min(high, spec.limits[1]), dry, rounding.decimals,
                    None if rounding.codes is None else rounding.codes.tolist(),
                    (-180.0 if (values < 0).any() else 0.0) if kind == "angle" else None,
                    kind == "cumulative" and is_meter([values]),
                )
            )  # fmt: skip
        return domains

    def relations(self) -> list[Relation]:
        """Those between series. The other kinds of rule are about units and answers, which a feed does not fill."""
        if not (rules := self.findings.rule_set):
            return []
        cols = {each.index: place for place, each in enumerate(self.series)}
        places = {name: cols[each.col] for name, each in rules.variables.items() if each.col in cols}
        relations = (each for each in rules.rules if isinstance(each, Relation) and places.keys() >= set(each.names))
        return [by_place(each, places) for each in relations]

    def monitor(self, window: Window, domains: list[Domain]) -> Monitor:
        problem, spec = self.problem, self.findings.spec
        kinds = column_types(problem.description, spec, problem.shape[1], guessed=True)
        sensors = np.array([kinds.get(each.index or 0) not in ("cumulative", "code", "angle") for each in self.series])
        wishes = {each.position: wish.bounds for each, wish in wishes_for(problem.description, spec, problem.shape[1])}
        declared = np.array([wishes.get(each.position) or (None, None) for each in self.series], float).T
        declared = np.where(np.isnan(declared), [[-np.inf], [np.inf]], declared)
        measured = window.measured(len(window))
        extremes = np.array([np.fmin.reduce(measured, axis=1), np.fmax.reduce(measured, axis=1)])
        meters, former = np.array([each.is_meter for each in domains]), np.repeat([[1.0], [0.0]], len(domains), axis=1)
        is_searching = spec.method != "auto" or methods.options_of(spec).faults
        return Monitor(sensors, meters, declared, extremes, former, is_searching)
