"""The spec: what to fit and when to stop. One model serves the library, the API, the command line and the page."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from rankmend.common import limits
from rankmend.errors import InputError, LimitError

MethodName = Literal[
    "auto",
    "alt-nag",
    "svp",
    "nsqmf",
    "lsmf",
    "rsqmf",
    "subgradient",
    "hq-pf",
    "pf",
    "l1-pf",
    "hq-asd",
    "asd",
    "ciht",
    "second-order",
    "cp",
]
LossName = Literal["auto", "l2", "l1", "huber", "quantile", "expectile", "correntropy", "student-t", "logcosh"]
Role = Literal["value", "time", "id", "label", "ignored"]
ColumnType = Literal["real", "integer", "code", "text", "cumulative", "angle"]
_STEP = r"^([0-9]{1,9}(?:\.[0-9]{1,6})?) ?(ms|s|min|h|d|D|w|W)?$"
_MICROSECONDS = {"ms": 1e3, "s": 1e6, "min": 6e7, "h": 3.6e9, "d": 8.64e10, "w": 6.048e11}


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(ge=1, lt=2**31), BeforeValidator(_not_boolean)]
Position = Annotated[int, Field(ge=0, lt=2**31), BeforeValidator(_not_boolean)]


class Strict(BaseModel):
    """Refuses unknown fields, so that a typing slip is never ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True)


_Model = TypeVar("_Model", bound=Strict)


class LossSpec(Strict):
    name: LossName
    width: Positive | None = None
    """In the data's unit. It follows the noise unless given."""
    tau: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The level of `quantile` and `expectile`; 0.5 unless given."""
    nu: Annotated[float, Field(ge=0.1, le=1e6)] | None = None
    """The degrees of freedom of `student-t`; 4 unless given."""
    contamination: Annotated[float, Field(ge=0, lt=0.5)] | None = None
    """For `student-t`: the share of gross errors; 0 unless given."""
    reach: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """For `student-t`: the typical size of a gross error, in widths."""

    @property
    def parameters(self) -> dict[str, float]:
        return self.model_dump(exclude={"name"}, exclude_none=True)

    @model_validator(mode="after")
    def _check_parameters(self) -> "LossSpec":
        if extra := sorted(set(self.parameters) - set(loss_parameters(self.name))):
            raise ValueError(f"the loss {self.name} takes no {', '.join(extra)}")
        return self


def loss_parameters(name: str) -> list[str]:
    own = {"quantile": ["tau"], "expectile": ["tau"], "student-t": ["nu", "contamination", "reach"]}.get(name, [])
    return own if name in ("auto", "l2", "expectile") else ["width", *own]


def _microseconds(step: str) -> int:
    found = re.match(_STEP, step)
    return round(float(found[1]) * _MICROSECONDS[(found[2] or "s").lower()]) if found else 0


def _ordered(bounds: Any) -> Any:
    if bounds and None not in bounds and bounds[0] > bounds[1]:
        raise ValueError("the low bound is above the high one")
    return bounds


Bounds = Annotated[tuple[Number | None, Number | None] | None, AfterValidator(_ordered)]


class ColumnSpec(Strict):
    """Overrides what is guessed of one column."""

    role: Role | None = None
    """Only a `value` is fitted and filled. A `time` orders the rows."""
    type: ColumnType | None = None
    """What its fills must be like. An `angle` is in degrees."""
    bounds: Bounds = None
    """Its fills are clipped to [low, high], and a measured value outside them is a fault. These replace the guessed
    bounds, so [null, null] lifts them."""
    calibrated: list[Annotated[str, Field(max_length=200)] | Position] = Field(default=[], max_length=2000)
    """Times at which its sensor was calibrated. The jump at each is spread back, linearly, to the one before."""

    @property
    def reading(self) -> tuple[Role | None, bool]:
        """What decides how the column is read."""
        return self.role, self.type == "text"


class InputSpec(Strict):
    """How to read the upload. Whatever is left out is guessed, and the guess is reported."""

    layout: Literal["dense", "triplets", "cube"] | None = None
    """`dense`: the table is the matrix. `triplets`: each line is a row id, a column id and a value. `cube`: each line
    is three or more ids and then a value."""
    missing: list[Number | str] = Field(default=[], max_length=100)
    """Values that mark a gap, besides NaN and empty cells."""
    invert_mask: bool = False
    """The mask marks the gaps, with 1 or white, and not the observed cells."""
    shape: tuple[Count, Count] | None = None
    """The matrix's shape. Triplet ids are then 0-based positions. Needed for flattened sensing matrices."""
    variable: str | None = None
    """The array to read from a file that holds several."""
    first_axis: Annotated[str, Field(max_length=200)] | Position | None = None
    """Of three or more axes, the one to put first, by name or 0-based position. By default that of time, if the file
    says which it is. A place with no value along it stays empty."""
    duplicates: Literal["error", "mean", "last", "keep"] = "error"
    """What to do with a cell given twice. `keep` fits both values."""
    sheet: str | Position | None = None
    """The workbook's sheet, by name or 0-based position."""
    encoding: Annotated[str, Field(max_length=40)] | None = None
    """The text's encoding, such as `cp1250` or `shift_jis`."""
    separator: Annotated[str, Field(pattern=r'^([^"\r\n\x00]|::)$')] | None = None
    """One character or `::`. A space stands for any run of spaces and tabs."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one may then group thousands."""
    skip_rows: Position | None = None
    """The number of lines above the table."""
    header: bool | Position | None = None
    """Whether the first row holds the column labels, or how many rows do."""
    label_columns: Position | list[str | Position] | None = None
    """How many of the first columns hold labels; or a list of those that do, by heading or 0-based position.
    For triplets, the list gives the row id and the column id."""
    ignore_columns: list[str | Position] = []
    """Columns to leave out, by heading or 0-based position."""
    keep_blank: bool = False
    """Keep empty rows and columns at the table's end as gaps. By default they are dropped."""
    step: Annotated[str, Field(max_length=24)] | None = None
    """Snaps the times to a grid, such as `10min`. The units are ms, s, min, h, d and w; a plain number takes none."""

    @field_validator("step")
    @classmethod
    def _check_step(cls, step: str | None) -> str | None:
        if step is not None and not 0 < _microseconds(step) < 2**60:
            raise ValueError("expected a number above 0 with one of the units ms, s, min, h, d and w, such as 10min")
        return step

    @property
    def step_microseconds(self) -> int | None:
        return _microseconds(self.step) if self.step else None

    @property
    def missing_numbers(self) -> list[float]:
        numbers = []
        for marker in self.missing:
            with contextlib.suppress(ValueError):
                numbers.append(float(marker))
        return numbers


class TableOptions(InputSpec):
    """All of a spec that bears on how a table is read."""

    columns: dict[str, ColumnSpec] = {}
    fourier: tuple[int, int] | None = None


RuleText = Annotated[str, Field(min_length=1, max_length=5000)]


class RulesSpec(Strict):
    """Relations between the columns, which fills and draws obey."""

    add: list[RuleText] = Field(default=[], max_length=200)
    """Rules to declare, such as `total = a + b`, `low <= high` or `packs is blank if smoker = "no"`."""
    lift: list[RuleText] = Field(default=[], max_length=300)
    """Rules that are not to be found, as the result writes them; or columns, about which none is then found."""
    find: bool = True
    """Whether to look for rules at all."""


class NamedOperator(Strict):
    fourier: tuple[Count, Count]
    """[h, w]: each row of the matrix is an h × w picture, and the observations are its unitary 2-D transform."""


def _text_keys(columns: Any) -> Any:
    return {str(key): value for key, value in columns.items()} if isinstance(columns, dict) else columns


def _expand_rules(rules: Any) -> Any:
    return {"find": rules} if isinstance(rules, bool) else {"add": rules} if isinstance(rules, list) else rules


class Spec(Strict):
    """Every field is optional."""

    method: MethodName = "auto"
    rank: Count | Literal["auto"] = "auto"
    """Offsets do not count."""
    loss: LossSpec | LossName | None = None
    """A name, or an object with the loss's parameters. Each method has its own default."""
    ridge: Annotated[float, Field(ge=0), BeforeValidator(_not_boolean)] | Literal["auto"] | None = None
    """λ of the penalty λ(‖left‖² + ‖right‖²)/2. The default is `auto` for the method `auto`, else 0."""
    offsets: bool | Literal["auto"] | None = None
    """Whether rows and columns get offsets. The default is `auto` for the method `auto`, else false."""
    bounds: Bounds = None
    """Every returned value is clipped to [low, high]."""
    tolerance: Annotated[float, Field(ge=0, lt=1), BeforeValidator(_not_boolean)] | None = None
    """Stop when an iteration changes the fit by less than this share of its size; 0 never stops early.
    By default a fit stops when its changes are small beside the noise."""
    max_iterations: Count | None = None
    time_limit: Positive | None = None
    """Seconds. A fit that reaches a limit is returned as it stands, with `converged` false."""
    seed: Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_not_boolean)] = 0
    holdout: bool = True
    """Whether to measure the error on held-out values before the final fit."""
    options: dict[str, Any] = {}
    """The method's own parameters."""
    partitions: Annotated[Count, Field(le=4096)] | None = None
    """Blocks for a completion spread over Dask; by default from its size. Without a cluster it has no effect."""
    input: InputSpec = InputSpec()
    columns: Annotated[dict[str, ColumnSpec], BeforeValidator(_text_keys)] = {}
    """Overrides the guesses for some columns, each named by its heading or its 0-based position in the file."""
    col_operator: NamedOperator | None = None
    """An operator on the columns that needs no upload."""
    rules: Annotated[RulesSpec, BeforeValidator(_expand_rules)] = RulesSpec()
    """A list stands for `add`, and false for `find: false`."""

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds, with infinities for those not given."""
        low, high = self.bounds or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    @property
    def table_options(self) -> TableOptions:
        more: dict[str, Any] = {"columns": self.columns, "fourier": self.col_operator and self.col_operator.fourier}
        return TableOptions.model_construct(self.input.model_fields_set, **dict(self.input), **more)

    def reading_like(self, earlier: "Spec") -> "Spec":
        """This spec for a rerun, whose input has been read already."""
        if "input" in self.model_fields_set and self.input != earlier.input:
            raise InputError("spec.input: a rerun uses the input as it was first read. Upload it again to change that.")
        if self.col_operator not in (None, earlier.col_operator):
            raise InputError("spec.col_operator: a rerun keeps its operator. Upload the input again to change that.")
        kept: dict[str, Any] = {"input": earlier.input}
        kept |= {"col_operator": earlier.col_operator} if earlier.col_operator else {}
        kept |= {"rules": earlier.rules} if "rules" in earlier.model_fields_set - self.model_fields_set else {}
        if "columns" not in self.model_fields_set:
            return self.model_copy(update=kept | ({"columns": earlier.columns} if earlier.columns else {}))
        for name in self.columns | earlier.columns:
            if self.columns.get(name, ColumnSpec()).reading != earlier.columns.get(name, ColumnSpec()).reading:
                raise InputError(
                    f"spec.columns: a rerun keeps the role of {name[:60]!r}, and whether it is text. "
                    "Upload it again to change that."
                )
        return self.model_copy(update=kept)

    @field_validator("loss", mode="before")
    @classmethod
    def _expand_loss(cls, loss: Any) -> Any:
        """Validated here, so that a mistake is reported once and not for each member of the union."""
        if loss is None:
            return None
        try:
            return LossSpec.model_validate({"name": loss} if isinstance(loss, str) else loss)
        except ValidationError as error:
            raise ValueError(describe(error)) from None

    @field_validator("rank")
    @classmethod
    def _check_rank(cls, rank: int | str) -> int | str:
        if isinstance(rank, int) and rank > limits.RANK:
            raise LimitError(f"the limit is {limits.RANK}")
        return rank


def parse_fields(model: type[_Model], **fields: Any) -> _Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(describe(error)) from None


def describe(error: ValidationError, prefix: str = "") -> str:
    """A validation error as one line that names each field and its fault."""
    return describe_faults(error.errors(), prefix)


def describe_faults(errors: Sequence[Any], prefix: str = "") -> str:
    faults: dict[str, list[str]] = {}
    for fault in errors[:12]:
        # Pydantic adds the name of each member of a union to the path; they are not the user's fields.
        path = [str(part) for part in fault["loc"] if fault["type"] == "extra_forbidden" or not _is_member(part)]
        message = "unknown field" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, ")
        faults.setdefault(".".join(filter(None, [prefix, *path]))[:80], []).append(message[0].lower() + message[1:])
    return "; ".join(f"{path}: {', or '.join(dict.fromkeys(texts))}".lstrip(": ") for path, texts in faults.items())


def _is_member(part: str | int) -> bool:
    return isinstance(part, str) and (
        "[" in part or part in ("bool", "int", "float", "str") or part.startswith(("constrained-", "function-"))
    )


def parse_spec(fields: Any) -> Spec:
    try:
        return Spec.model_validate(fields)
    except ValidationError as error:
        too_large = any(isinstance(fault.get("ctx", {}).get("error"), LimitError) for fault in error.errors())
        raise (LimitError if too_large else InputError)(describe(error, "spec")) from None


def with_named_operator(fields: Any, col_operator: Any) -> tuple[Any, Any]:
    """The spec's fields and the operator's data, from a `col_operator` that may be either."""
    if isinstance(col_operator, dict) and "values" not in col_operator and isinstance(fields, dict):
        return fields | {"col_operator": col_operator}, None
    return fields, col_operator
