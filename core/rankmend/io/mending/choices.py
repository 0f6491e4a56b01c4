"""What the user can choose of a mended table."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, model_validator

from rankmend.errors import InputError
from rankmend.spec import Strict, describe

Format = Literal["csv", "tsv", "xlsx", "parquet", "json"]


class Choices(Strict):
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

    @model_validator(mode="after")
    def _check_draws(self) -> "TableChoices":
        if self.draws and self.draw is not None:
            raise ValueError("draws: give either `draw`, for one table, or `draws`, for several in one")
        return self


def parse_choices(**fields: Any) -> TableChoices:
    try:
        return TableChoices.model_validate(fields)
    except ValidationError as error:
        raise InputError(describe(error)) from None
