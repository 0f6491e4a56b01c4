"""What a kind of data must provide for the one procedure in `rankmend.pipeline`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.data.dataset import Dataset
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.part import Part
from rankmend.faults.outliers import Outliers
from rankmend.lowrank.fit import FitPlan
from rankmend.lowrank.fitting import LowRankFit
from rankmend.validation.ensemble import Ensemble
from rankmend.validation.folds import NO_FOLD
from rankmend.validation.scoring import Difficulty
from rankmend.validation.table import OutOfFold

# A stack with this weight on the low-rank fit may be no better than that fit alone.
MOSTLY = 0.6
# The share of a time limit that a low-rank fit leaves to the other candidates.
LOCAL_TIME = 0.6


@dataclass(frozen=True)
class Imputation:
    """The winner's fit of all the values."""

    low_rank: LowRank
    part: Part | None
    outliers: Outliers
    notices: list[Notice] = field(default_factory=list)
    # For `choices.local`.
    choices: dict[str, Any] = field(default_factory=dict)
    # How hard the out-of-fold cells are, and any cells (rows, cols). Without them the errors are reported as they are.
    held: Difficulty | None = None
    difficulty: Callable[[Array, Array], Difficulty] | None = None
    # How much each out-of-fold cell counts in the stated error, if not as in the table.
    weights: Array | None = None
    # Along time: the absolute errors of interpolation in the out-of-fold cells.
    simple_errors: Array | None = None
    # The out-of-fold errors as a mended table has them, if it rounds its fills to codes.
    rounded_errors: Array | None = None


class Modality(ABC):
    """One dataset seen as one kind of data. Four methods are required, and the others have defaults that suit most."""

    # What `choices.local` calls it, and what a message does.
    kind: ClassVar[str]
    noun: ClassVar[str]
    # The stored form of what it adds to the low-rank estimate.
    part: ClassVar[type[Part]]
    # Whether it has candidates beyond the low-rank fit.
    is_local: ClassVar[bool] = True

    def __init__(self, data: Dataset, plan: FitPlan) -> None:
        self.data, self.plan, self.hidden = data, plan, NO_FOLD
        # Without a robust loss, outliers are named and stay in the estimate.
        self.robust = plan.loss is None or plan.loss.robust

    def hiding(self, positions: Array) -> Self:
        """A fresh one that treats these values as gaps."""
        other = type(self)(self.data, self.plan)
        other.hidden = positions
        return other

    @abstractmethod
    def applies(self) -> bool: ...

    def is_certain(self) -> bool:
        """Whether it applies so surely that the less specific modalities need not be tried."""
        return False

    def is_required(self) -> bool:
        """Whether the low-rank fit is its own model, so that it takes part whatever the spec or the time allows."""
        return False

    def obstacle(self) -> str | None:
        """The limit that keeps it from being fitted, as a sentence."""
        return None

    def describe(self) -> dict[str, Any]:
        """For `choices.local`, whether or not it wins."""
        return {"kind": self.kind}

    def fold(self) -> Array:
        """Values to hold out in the shapes of the real gaps; none for a random choice. Only the first is asked."""
        return NO_FOLD

    @property
    def iterations(self) -> int:
        """Those that the low-rank fit must leave to it."""
        return 0

    @property
    def time_share(self) -> float:
        """The same of a time limit."""
        return LOCAL_TIME

    def first_rank(self) -> int | None:
        """Where the other candidates can stand in for the low-rank fit: the most components of a first, rough one."""
        return None

    def is_promising(self, low_rank: LowRankFit) -> bool:
        """A quick screen, so that data with nothing to gain from it costs no more."""
        return True

    @abstractmethod
    def validate(self, low_rank: LowRankFit) -> OutOfFold | None:
        """The candidates' predictions for the `low_rank.fold`, and for any other cells. None if time runs out.

        It is called again if the low-rank part is fitted again.
        """

    @abstractmethod
    def errors(self, ensemble: Ensemble) -> Array:
        """The table's absolute errors in the data's unit, as users would get them."""

    def units(self, positions: Array) -> Array | float:
        """What makes errors at these values comparable, where the variables have different units."""
        return 1.0

    def supersedes_low_rank(self, ensemble: Ensemble) -> bool:
        """Whether the low-rank fit alone is no rival: it is among the candidates, or no fold can speak for its gaps."""
        return False

    def wins_ties(self) -> bool:
        """Whether it gives something that no error on held-out values shows."""
        return False

    def promised_rank(self, ensemble: Ensemble) -> int:
        """A rank at which a full low-rank fit promises to beat the ensemble; 0 for none."""
        return 0

    def refine(self, ensemble: Ensemble, low_rank: LowRankFit) -> Ensemble:
        """Work that only the winner is worth, such as further folds."""
        return ensemble

    @abstractmethod
    def impute(self, ensemble: Ensemble, low_rank: LowRankFit) -> Imputation: ...
