"""The one thing that the rest of the program knows of a fit."""

from typing import ClassVar, Protocol

from rankmend.common.arrays import Array
from rankmend.common.random_streams import Draw
from rankmend.estimates.cp import CP
from rankmend.estimates.factors import Factors
from rankmend.estimates.uncertainty import Uncertainty


class Estimate(Protocol):
    """A matrix of shape (m, n), and how sure each cell is.

    Cells are named by `rows` and `cols`, both of shape (count,). One past the last line stands for an unknown label,
    which gets a fallback, as a line that is not `filled` does.
    """

    # Whether all cells share one scale, as pixels do.
    is_uniform: ClassVar[bool] = False

    @property
    def is_nonnegative(self) -> bool:
        return False

    @property
    def is_complex(self) -> bool:
        return False

    @property
    def time_axis(self) -> int | None:
        """The axis along which neighbouring cells filled the gaps."""
        return None

    @property
    def on_time_grid(self) -> "Estimate | None":
        """The estimate with a line for every step of time, if the table skips some or is out of order."""
        return None

    @property
    def decomposition(self) -> CP | None:
        """Of a cube: the CP decomposition whose unfolding is the low-rank part."""
        return None

    @property
    def rank(self) -> int:
        """Of the low-rank part."""

    @property
    def singular_values(self) -> Array:
        """Of the low-rank part over the lines with values, largest first."""

    @property
    def filled(self) -> tuple[Array, Array]:
        """Whether each row, and each column, has more than a fallback."""

    def at(self, rows: Array, cols: Array) -> Array: ...

    def window(self, rows: slice, cols: slice) -> Array:
        """A new array, with fallbacks in the lines that are not filled."""

    def block_means(self, row_starts: Array, col_starts: Array) -> Array:
        """The means of the filled cells in the blocks that begin at these lines; NaN for a block with none."""

    def interval(self, rows: Array, cols: Array, coverage: float) -> tuple[Array, Array]:
        """The ends that hold that share of new values."""

    def draw(self, number: int) -> Draw:
        """The number-th random draw of new values, with the model's uncertainty and the noise.

        A cell's value depends on the number alone, and not on which other cells are asked for.
        """

    def draw_as_intervals(self, number: int) -> Draw:
        """A draw from the distribution that gives the intervals, where `draw` has another that is dearer to fit."""
        return self.draw(number)

    def fold_in(self, rows: Array) -> Array:
        """Fitted values for new rows of shape (count, n), NaN for gaps. NaN where there is nothing to go on."""

    def fill_rows(self, rows: Array) -> tuple[Array, Array | None]:
        """`fold_in` of each row on its own, with fallbacks for NaN; and their outliers, if it knows them."""
        return self.fold_in(rows), None

    def category_scores(self, text: int, rows: Array, draw: int | None = None) -> Array | None:
        """Shape (count, categories): how likely each category of the `text`-th text column is, if that was fitted."""
        return None

    def as_factors(self) -> tuple[Factors, Uncertainty]:
        """The whole estimate as one factorization with a row for every line. The first `rank` columns are low-rank."""
