"""What an analysis needs of a result besides its table: totals by period, and an account of the method."""

from typing import Any, Literal

from pydantic import ValidationError

from rankmend.errors import InputError
from rankmend.io.mending.methods_report import write_report
from rankmend.io.mending.totals import Every, TotalChoices, Totals
from rankmend.result import Result
from rankmend.spec import describe


def totals(
    result: Result,
    every: Every = "all",
    of: Literal["sum", "mean"] = "sum",
    *,
    observed: Literal["kept", "cleaned"] = "kept",
    coverage: float = 0.9,
) -> list[dict[str, Any]]:
    """Each series' sum or mean in each period, with an interval. `pandas.DataFrame` takes the list as it is.

    result: from `recover`, since it must hold its observations.
    observed: `cleaned` counts the outliers as gaps.
    """
    try:
        found = Totals(_checked(result), TotalChoices(every=every, of=of, observed=observed, coverage=coverage))
    except ValidationError as error:
        raise InputError(describe(error)) from None
    return list(found.listed(0, len(found)))


def report(result: Result) -> str:
    """Plain text for a methods section: what was missing, the models, the held-out error and the assumptions."""
    return write_report(_checked(result))


def _checked(result: Any) -> Result:
    if not isinstance(result, Result):
        raise InputError(f"result: expected what `rankmend.recover` returns, not a {type(result).__name__}.")
    return result
