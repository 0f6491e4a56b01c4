"""What the user can choose of a mended table."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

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


class TableChoices(Choices):
    format: Format | None = None
    """By default the upload's own."""


def parse_choices(**fields: Any) -> TableChoices:
    try:
        return TableChoices.model_validate(fields)
    except ValidationError as error:
        raise InputError(describe(error)) from None
