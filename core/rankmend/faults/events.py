"""Faults: runs of bad values in one series, each with a kind, a size and a verdict."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from rankmend.common.arrays import ONE_DEVIATION, Array, cell_keys
from rankmend.data.labels import Axis
from rankmend.errors import InputError
from rankmend.estimates.estimate import Estimate
from rankmend.faults.outliers import Outliers

FaultKind = Literal["spike", "stuck", "noise", "offset", "drift", "scale", "range"]
# Stored results hold a kind's place here, so a new one goes last.
KINDS: tuple[FaultKind, ...] = get_args(FaultKind)
FAULT_FIELDS = "kind", "col", "first", "last", "cells", "size", "verdict", "id"
FAULT_ARRAYS = "kinds", "sizes", "fails"
CELL_ARRAYS = "owners", "rows", "cols", "observed", "repairs", "errors"


@dataclass(frozen=True)
class Fault:
    """As a detector reports it, in a table of shape (series, steps)."""

    kind: FaultKind
    series: int
    # Shape (count,), rising.
    steps: Array
    size: float
    fails: bool = True
    # Shape (count,): the values without the fault and their standard errors; NaN where the fit's estimate is to serve.
    repairs: Array | float = np.nan
    errors: Array | float = np.nan

    def in_units(self, unit: float) -> "Fault":
        size = self.size if self.kind == "scale" else float(f"{self.size * unit:.13g}")
        return replace(self, size=size, repairs=self.repairs * unit, errors=self.errors * unit)


@dataclass(frozen=True)
class Faults:
    """All of a result's faults. No cell belongs to two."""

    # The axis along which a fault runs.
    axis: int
    # Shape (faults,): the place of each one's kind among the KINDS, its size, and whether its verdict is `fail`.
    kinds: Array
    sizes: Array
    fails: Array
    # Shape (cells,), by fault and then in the order of time: the cell's fault, and the rest as in `Fault`.
    owners: Array
    rows: Array
    cols: Array
    observed: Array
    repairs: Array
    errors: Array

    def __len__(self) -> int:
        return len(self.kinds)

    @classmethod
    def of_cells(cls, kind: FaultKind, rows: Array, cols: Array, observed: Array, sizes: Array) -> "Faults":
        """Each cell is a fault of its own, and fails."""
        count, unknown = len(rows), np.broadcast_to(np.nan, len(rows))
        kinds, fails = np.full(count, KINDS.index(kind), np.uint8), np.ones(count, bool)
        return cls(0, kinds, sizes, fails, np.arange(count), rows, cols, observed, unknown, unknown)

    def with_spikes(self, outliers: Outliers) -> "Faults":
        """With a fault for each of these outliers that is in none."""
        new = outliers.where(self.find(outliers.rows, outliers.cols) < 0)
        return self.joined(Faults.of_cells("spike", new.rows, new.cols, new.observed, new.observed - new.fitted))

    def joined(self, other: "Faults") -> "Faults":
        other = replace(other, owners=other.owners + len(self))
        arrays = {name: np.append(getattr(self, name), getattr(other, name)) for name in FAULT_ARRAYS + CELL_ARRAYS}
        return Faults(self.axis, **arrays)

    def at(self, cells: Array) -> "Faults":
        """Only these cells, which stay in the order of their faults. A fault that is left with none goes."""
        arrays: dict[str, Any] = {name: getattr(self, name)[cells] for name in CELL_ARRAYS}
        left, arrays["owners"] = np.unique(arrays["owners"], return_inverse=True)
        return replace(self, **arrays, **{name: getattr(self, name)[left] for name in FAULT_ARRAYS})

    @cached_property
    def starts(self) -> Array:
        """Shape (faults + 1,): where each fault's cells begin."""
        return np.searchsorted(self.owners, np.arange(len(self) + 1))

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        """The cells' keys and their places. Both end in -1, so that there is always one to compare with."""
        order = np.argsort(keys := cell_keys(self.rows, self.cols), kind="stable")
        return np.append(keys[order], -1), np.append(order, -1)

    def find(self, rows: Array, cols: Array) -> Array:
        """The place of each of these cells among the faults' cells, or -1."""
        (keys, order), wanted = self._sorted, cell_keys(rows, cols)
        places = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[places] == wanted, order[places], -1)

    def repaired(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """Which of these cells have a repair of their own, and its place."""
        if not len(self) or np.isnan(self.repairs).all():
            return np.zeros(0, np.intp), np.zeros(0, np.intp)
        places = self.find(rows, cols)
        asked = np.flatnonzero((places >= 0) & ~np.isnan(self.repairs[places]))
        return asked, places[asked]

    def draw(self, number: int, places: Array) -> Array:
        """Random repairs for these cells. Those of one fault err together, since its size is all that is unknown."""
        normals = np.random.default_rng([number, 11]).standard_normal(len(self))
        return np.asarray(self.repairs[places] + self.errors[places] * normals[self.owners[places]])

    def in_order(self) -> "Faults":
        """By each fault's first step, and then by its series."""
        cells = (self.rows, self.cols)[:: 1 if self.axis else -1]
        order = np.lexsort([lines[self.starts[:-1]] for lines in cells])
        owners = np.argsort(order)[self.owners]
        moved: dict[str, Any] = {name: getattr(self, name)[order] for name in FAULT_ARRAYS}
        return replace(self, owners=owners, **moved).at(np.argsort(owners, kind="stable"))

    def as_outliers(self, known: Outliers, estimate: Estimate) -> Outliers:
        """The cells of the faults that fail, and the `known` outliers that are in none. These keep their scores."""
        places, failing = self.find(known.rows, known.cols), self.fails[self.owners]
        known = replace(known, observed=np.where(places < 0, known.observed, np.append(self.observed, 0)[places]))
        known = known.where(np.append(failing, True)[places])
        failing[places[places >= 0]] = False
        cells, fitted, errors = (self.rows[failing], self.cols[failing]), self.repairs[failing], self.errors[failing]
        if (lost := np.isnan(fitted)).any():
            fitted[lost] = estimate.at(cells[0][lost], cells[1][lost])
            errors[lost] = np.ptp(estimate.interval(cells[0][lost], cells[1][lost], ONE_DEVIATION), axis=0) / 2
        sizes = np.abs(self.observed[failing] - fitted)
        scores = np.maximum(sizes / np.maximum(errors, 1e-6 * sizes + 1e-300), known.threshold)
        return known.joined(Outliers(*cells, self.observed[failing], fitted, scores, known.threshold, known.scale))

    def with_verdicts(self, accepted: Sequence[int], rejected: Sequence[int]) -> "Faults":
        for name, numbers in (("accept", accepted), ("reject", rejected)):
            if wrong := [
                each for each in numbers if not isinstance(each, int | np.integer) or not 0 <= each < len(self)
            ]:
                raise InputError(f"{name}: there is no fault {wrong[0]!r}. There are {len(self):,}, with ids from 0.")
        if both := set(accepted) & set(rejected):
            raise InputError(f"accept and reject both name the fault {min(both)}.")
        fails = self.fails.copy()
        fails[list(accepted)], fails[list(rejected)] = True, False
        return replace(self, fails=fails)

    def counts(self, outliers: Outliers) -> dict[str, int]:
        """Those `with_spikes`, which are not made here: a large fit has millions."""
        spikes = np.count_nonzero(self.find(outliers.rows, outliers.cols) < 0) if len(self) else len(outliers)
        return {"fail": int(self.fails.sum() + spikes), "suspect": int((~self.fails).sum())}

    def listed(self, numbers: Iterable[int], axes: tuple[Axis, Axis] | None) -> Iterator[dict[str, Any]]:
        """With no `axes`, the rows are a sensing job's measurements."""

        def name(side: int, cell: int) -> str | int | None:
            line = int((self.rows, self.cols)[side][cell])
            return axes[side].name(line) if axes else None if side else line

        for number in numbers:
            first, stop = self.starts[number : number + 2].tolist()
            place = name(1 - self.axis, first), name(self.axis, first), name(self.axis, stop - 1), stop - first
            verdict = "fail" if self.fails[number] else "suspect"
            entry = KINDS[self.kinds[number]], *place, float(self.sizes[number]), verdict, number
            yield dict(zip(FAULT_FIELDS, entry, strict=True))


NO_FAULTS = Faults.of_cells("spike", np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
