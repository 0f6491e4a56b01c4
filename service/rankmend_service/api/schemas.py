"""The bodies of requests and answers."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictInt, StrictStr

from rankmend import LimitError, Spec
from rankmend.modalities.operators.estimate import Component
from rankmend.spec import Number, Strict
from rankmend_service.jobs.answers import job_fields
from rankmend_service.jobs.names import LONGEST
from rankmend_service.jobs.tables import Row
from rankmend_service.service import Service

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Name = StrictInt | StrictStr | Annotated[float, Field(strict=True)]
Shape = Annotated[list[int], Field(min_length=2, max_length=2)]
Grid = list[list[float | None]]
MOST_CELLS = 2_000_000


class Answer(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


def _limited(most: int) -> tuple[Any, Any]:
    """Annotations for a list that is too large past that length, and not merely invalid."""

    def check(items: Any) -> Any:
        if isinstance(items, list) and len(items) > most:
            raise LimitError(f"it is past the limit of {most:,} entries. Split the request")
        return items

    return Field(max_length=most, fail_fast=True), BeforeValidator(check)


def _example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})


class OffendingCell(Answer):
    place: str
    text: str


class Remedy(Answer):
    label: str
    spec: dict[str, Any]
    """To be merged into the spec. Lists are added to."""


class Help(Answer):
    summary: str
    cells: list[OffendingCell]
    remedies: list[Remedy]


class Problem(Answer):
    """An RFC 9457 problem."""

    model_config = _example(
        type="urn:rankmend:problem:invalid_input", title="The input cannot be used", status=422, code="invalid_input",
        detail="observations: the value at row 0, column 5 is infinite. Make it a gap, or mask it.",
    )  # fmt: skip
    type: str
    title: str
    status: int
    detail: str
    """The field, line or cell, the cause and the remedy."""
    code: str
    help: Help | None = None
    """For the usual faults in a file: the same in plain words, for a form."""


class Message(Answer):
    code: str
    message: str


class Input(Answer):
    """How the upload was read. Each guess is a further property, named after the `input` field that overrides it."""

    model_config = ConfigDict(extra="allow")
    kind: Literal["completion", "sensing"]
    shape: Shape
    observed: int
    """The number of values."""
    warnings: list[Message] = []


class Holdout(Answer):
    """Errors on values that the fit had not seen. For a log they are those to expect in its real gaps."""

    rmse: float
    mae: float
    median_error: float
    count: int
    simple_mae: float | None = None
    """For a log, the mean absolute error of linear interpolation on the same cells."""


class Rule(Answer):
    rule: str
    """As the spec's `rules` take it."""
    kind: Literal["sum", "product", "order", "skip", "constant"]
    columns: list[str]
    declared: bool
    """Whether the spec gave it. The others were found."""
    tested: int
    """The measured rows that could break it."""
    broken: int
    broken_rows: list[str | int]
    """The first 100 that do."""


class Summary(Answer):
    rank: int
    loss: dict[str, str | float]
    """The loss as the fit ended, in the form that a spec takes."""
    converged: bool
    stop_reason: Literal["tolerance", "max_iterations", "time_limit", "stalled"]
    iterations: int
    solve_seconds: float
    noise_scale: float
    outliers: int
    outlier_threshold: float
    """The score past which a value is an outlier."""
    faults: dict[Literal["fail", "suspect"], int] | None = None
    """How many `/faults` lists with each verdict. Null in a job of an earlier release."""
    holdout: Holdout | None
    holdout_reason: str | None
    """Why there is no holdout, when there is none."""
    singular_values: list[float]
    choices: dict[str, Any]
    """What else the solver decided from the data."""
    rules: list[Rule] = []
    """The relations between columns that fills and draws obey."""
    warnings: list[Message]


class Progress(Answer):
    iteration: int
    objective: float
    seconds: float
    change: float
    scale: float
    phase: str


class Webhook(Answer):
    url: str
    status: Literal["waiting", "pending", "delivered", "failed"]
    """`waiting`: there is nothing to say yet. `pending`: a message is being sent, or will be sent again."""
    attempts: int
    error: str | None
    """Why the last attempt failed."""
    next_attempt_at: datetime | None


class Job(Answer):
    id: str
    name: str | None = None
    """By default that of the uploaded file."""
    input_key: str
    """The same for a job and its reruns."""
    status: Status
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    attempts: int
    waiting_for: str | None = None
    """Why a queued job cannot start, if something other than the queue holds it up."""
    progress: Progress | None
    """The latest entry of the trace."""
    spec: dict[str, Any]
    """The fields that the request gave."""
    input: Input
    result: Summary | None
    error: Message | None
    webhook: Webhook | None = None
    links: dict[str, str]

    @classmethod
    def of(cls, row: Row, service: Service) -> "Job":
        fields = job_fields(row, service.settings.prefix)
        if row.status == "queued":
            fields["waiting_for"] = service.supervisor.obstacle() or fields["waiting_for"]
        return cls.model_validate(fields)


class JobChange(Strict):
    name: Annotated[str | None, Field(max_length=LONGEST)]


class TicketRequest(Strict):
    model_config = _example(path="table", query="observed=cleaned")
    path: Annotated[str, Field(pattern=r"^[a-z]{1,20}$")]
    """A route under the job, such as `table`."""
    query: Annotated[str, Field(pattern=r"^[A-Za-z0-9_=&%.:-]{0,12000}$")] = ""


class Ticket(Answer):
    url: str
    """Answers a GET for a minute with no key."""


class Jobs(Answer):
    jobs: list[Job]
    next: str | None
    """Pass this as `cursor` for the next page."""


class JsonUpload(Strict):
    """Each data field is nested lists with null for a gap, or an object with `values` and labels."""

    model_config = _example(observations=[[1, 2, 3, 4], [2, 4, None, 8], [3, None, 9, 12], [4, 8, 12, 16]])
    observations: list[Any] | dict[str, Any]
    mask: list[Any] | dict[str, Any] | None = None
    weights: list[Any] | dict[str, Any] | None = None
    sensing: list[Any] | dict[str, Any] | None = None
    row_operator: list[Any] | dict[str, Any] | None = None
    col_operator: list[Any] | dict[str, Any] | None = None
    spec: Spec | None = None


class Matrix(Answer):
    model_config = _example(shape=[2, 2], row_labels=["a", "b"], col_labels=None, values=[[1, 2], [2, 4]])
    shape: Shape
    row_labels: list[str] | None
    col_labels: list[str] | None
    values: Grid


class Trace(Answer):
    """Lists of equal length, with an entry for each iteration."""

    iteration: list[int] = []
    objective: list[float] = []
    seconds: list[float] = []
    change: list[float] = []
    scale: list[float] = []
    phase: list[str] = []


class CellOutlier(Answer):
    row: int | str
    col: int | str
    cell: str | None = None
    """In a cube: its 0-based position on each axis of the upload, with spaces between."""
    observed: float
    fitted: float
    score: float
    """The residual's size, in noise scales of that cell."""


class MeasurementOutlier(Answer):
    index: int
    """The position in the observations, flattened in row-major order."""
    row: int | None = None
    col: int | None = None
    """With `row`, the 0-based cell of observations that came through operators."""
    part: Literal["real", "imag"] | None = None
    """The part of a complex observation that `observed` and `fitted` are."""
    observed: float
    fitted: float
    score: float


class Outliers(Answer):
    outliers: list[CellOutlier] | list[MeasurementOutlier]
    next: str | None


class PredictRequest(Strict):
    """The cells (rows[k], cols[k]): by label where the input had labels, else by 0-based position."""

    model_config = _example(rows=[1, 2], cols=[2, 1], coverage=0.9)
    rows: Annotated[list[Name], *_limited(MOST_CELLS)]
    cols: Annotated[list[Name], *_limited(MOST_CELLS)]
    coverage: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The share of new values that the intervals should hold."""
    part: Component | None = None
    """Of a complex matrix; by default `abs`."""


class Prediction(Answer):
    values: list[float]
    known: list[bool]
    """False where the row or the column had no values. The value is then a fallback, unless it is a step of a log."""
    lower: list[float] | None = None
    upper: list[float] | None = None


class FoldInRequest(Strict):
    """Each new row lists every column, with null for a gap, or is an object keyed by column."""

    model_config = _example(observations=[[5, None, 15, None]])
    observations: Annotated[list[list[Number | None] | dict[str, Number | None]], *_limited(10_000)]


class FoldIn(Answer):
    values: Grid
    col_labels: list[str] | None


class RerunRequest(Strict):
    model_config = _example(spec={"rank": 1, "loss": "huber"}, warm_start=True)
    spec: Spec = Spec()
    """It replaces the old spec whole. The input stays as it was read."""
    warm_start: bool = False
    """Start from this job's fit, which must have succeeded."""


class Method(Answer):
    name: str
    summary: str
    problems: list[str]
    default_loss: str
    losses: list[str]
    max_iterations: int
    options: dict[str, Any]
    """The JSON Schema of each option."""


class Loss(Answer):
    name: str
    summary: str
    options: dict[str, Any]


class Methods(Answer):
    methods: list[Method]
    losses: list[Loss]
    spec: dict[str, Any]
    """The JSON Schema of a spec."""
    formats: list[str]
    """Each may also be compressed with gzip or zip."""
    limits: dict[str, float | int]


class Health(Answer):
    status: Literal["ok"] = "ok"
