"""What a table of out-of-fold predictions yields: the stack, its errors, and their calibrated scales."""

from dataclasses import dataclass
from functools import cached_property

from rankmend.common.arrays import Array
from rankmend.validation.calibration import ScaleModel
from rankmend.validation.stacking import Stack
from rankmend.validation.table import OutOfFold

# With this many cells for each variable, the errors of the stack in its own table are not noticeably too small.
_AMPLE = 500


@dataclass(frozen=True)
class Ensemble:
    """Arrays follow the table's cells, on its working scale. Each is made when it is first asked for."""

    table: OutOfFold
    stack: Stack

    @classmethod
    def fit(cls, table: OutOfFold) -> "Ensemble":
        return cls(table, Stack.fit(table))

    @cached_property
    def predictions(self) -> Array:
        """From weights that have not seen the cell's cluster, where a stack has few enough cells to overfit them."""
        table = self.table
        predictions, is_small = self.stack.predict(table), len(table) < _AMPLE * table.design.variable_count
        for theirs in table.folds() if is_small and len(table.design.candidates) > 1 else ():
            if theirs.any() and not theirs.all():
                predictions[theirs] = Stack.fit(table.at(~theirs)).predict(table.at(theirs))
        return predictions

    @cached_property
    def errors(self) -> Array:
        return self.table.truth - self.predictions

    @property
    def scale_model(self) -> ScaleModel:
        return self._calibration[0]

    @property
    def scales(self) -> Array:
        return self._calibration[1]

    def shares(self, strata: Array | None = None, variables: Array | None = None) -> dict[str, float]:
        """Each candidate's mean weight in such cells; in the table's own, if there are none."""
        if strata is None or not len(strata):
            strata, variables = self.table.context.strata, self.table.context.variables
        means = self.stack.weights[strata, variables].mean(axis=0).round(3).tolist()
        return dict(zip(self.table.design.candidates, means, strict=True))

    @cached_property
    def _calibration(self) -> tuple[ScaleModel, Array]:
        return ScaleModel.fit(self.table, self.errors)
