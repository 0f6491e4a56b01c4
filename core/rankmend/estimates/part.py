"""What a fit keeps beyond its low-rank part, such as the model of a time series."""

from typing import ClassVar

from rankmend.common.keys import Arrays, Header
from rankmend.estimates.estimate import Estimate
from rankmend.estimates.low_rank import LowRank


class Part:
    # Its name in a saved result, and the field of the result that holds it.
    kind: ClassVar[str]
    field: ClassVar[str] = "part"

    def added_to(self, low_rank: LowRank) -> Estimate:
        raise NotImplementedError

    def store(self) -> tuple[Header, Arrays]:
        raise NotImplementedError

    @classmethod
    def restore(cls, header: Header, arrays: Arrays) -> "Part":
        raise NotImplementedError
