"""What the user can choose of a mended table."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from rankmend.errors import InputError
from rankmend.result import Result
from rankmend.spec import Strict, parse_fields

Format = Literal["csv", "tsv", "xlsx", "parquet", "json"]
_MOST_IDS = 100_000


def spelled_ids(ids: Any) -> Any:
    return (
        ids if ids is None or isinstance(ids, str) or not isinstance(ids, Iterable) else ",".join(map(str, ids)) or None
    )


_ID = r"[0-9]{1,9}(-[0-9]{1,9})?"
Ids = Annotated[
    Annotated[str, Field(pattern=rf"^{_ID}(,{_ID})*$", max_length=8000)] | None, BeforeValidator(spelled_ids)
]


class Review(Strict):
    """The user's own verdicts. Faults are named by their ids, as in `3,7,10-12`."""

    accept: Ids = None
    """Suspects that are to fail, so that `cleaned` repairs them."""
    reject: Ids = None
    """Faults that are to be only suspect, so that `cleaned` keeps their values."""

    def applied_to(self, result: Result) -> Result:
        lists = []
        for name, text in (("accept", self.accept), ("reject", self.reject)):
            ends = [list(map(int, part.split("-"))) for part in text.split(",")] if text else []
            spans = [range(min(pair), max(pair) + 1) for pair in ends]
            if sum(map(len, spans)) > _MOST_IDS:
                raise InputError(f"{name}: at most {_MOST_IDS:,} faults can be named.")
            lists.append([number for span in spans for number in span])
        return result.reviewed(*lists)


class Choices(Review):
    observed: Literal["kept", "cleaned"] = "kept"
    """`kept`: measured values stay. `cleaned`: outliers are replaced too."""
    absent: Literal["add"] | None = None
    """`add` gives a row to each time step that the file skips."""
    max_gap: Annotated[int, Field(ge=0, lt=2**31)] | None = None
    """Runs of more than this many steps are left unfilled."""
    draw: Annotated[int, Field(ge=0, lt=2**31)] | None = None
    """The number of a random draw of the gaps, in place of the best guess. The same number gives the same draw."""
    censored: Literal["fill"] | None = None
    """`fill` replaces a limit such as <0.5 by a value within it."""


class TableChoices(Choices):
    format: Format | None = None
    """By default the upload's own."""
    draws: Annotated[int, Field(ge=1, le=1000)] | None = None
    """The upload and so many draws in one table, with the columns `.imp` and `.id`: the long format of R's mice."""
    flags: Literal["qartod", "words"] | None = None
    """Adds NAME_flag after each fitted column. `qartod`: 1 good, 3 suspect, 4 fail, 9 missing. `words`: what was done
    to the value, and why."""

    @model_validator(mode="after")
    def _check_draws(self) -> "TableChoices":
        if self.draws and self.draw is not None:
            raise ValueError("draws: give either `draw`, for one table, or `draws`, for several in one")
        if self.draws and self.flags:
            raise ValueError("flags: the stacked draws take no flags. Ask for them in a table of its own")
        return self


def parse_choices(**fields: Any) -> TableChoices:
    return parse_fields(TableChoices, **fields)
