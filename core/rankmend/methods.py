"""The methods on offer, and what each can take."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import ValidationError

from rankmend import limits
from rankmend.errors import InputError, LimitError
from rankmend.losses import LOSSES
from rankmend.problems import Problem
from rankmend.problems.base import Kind
from rankmend.solvers import default
from rankmend.solvers.fit import Fit, Task
from rankmend.spec import LossName, LossSpec, Spec, Strict, describe

BOTH: tuple[Kind, ...] = ("completion", "sensing")
EVERY_LOSS = tuple(LOSSES)


@dataclass(frozen=True)
class Method:
    summary: str
    solve: Callable[[Problem, Task], Fit]
    options: type[Strict]
    problems: tuple[Kind, ...]
    default_loss: str
    losses: tuple[str, ...]
    max_iterations: int


METHODS: dict[str, Method] = {
    "auto": Method(
        "Chooses rank, loss, ridge and offsets from the data. Use it unless you need a particular algorithm.",
        default.solve, default.Options, BOTH, "auto", get_args(LossName), 500,
    ),
}  # fmt: skip


def loss_of(spec: Spec) -> LossSpec:
    if isinstance(spec.loss, LossSpec):
        return spec.loss
    return LossSpec.model_validate({"name": spec.loss or METHODS[spec.method].default_loss})


def options_of(spec: Spec) -> Any:
    model = METHODS[spec.method].options
    try:
        return model.model_validate(spec.options)
    except ValidationError as error:
        known = ", ".join(model.model_fields) or "none"
        raise InputError(f"{describe(error, 'spec.options')}. The options of {spec.method} are: {known}.") from None


def check(spec: Spec, kind: Kind, shape: tuple[int, int]) -> None:
    """Refuse a spec that cannot be run on such a problem, and say what can."""
    method, loss = METHODS[spec.method], loss_of(spec).name
    if kind not in method.problems:
        able = ", ".join(name for name, other in METHODS.items() if kind in other.problems)
        raise InputError(f"spec.method: {spec.method} cannot solve a {kind} problem. These can: {able}.")
    if loss not in method.losses:
        able = ", ".join(name for name, other in METHODS.items() if loss in other.losses and kind in other.problems)
        raise InputError(
            f"spec.loss: the method {spec.method} takes {', '.join(method.losses)}, not {loss}. "
            f"These methods take {loss}: {able}."
        )
    options_of(spec)
    if isinstance(spec.rank, int):
        if spec.rank > min(shape):
            raise InputError(
                f"spec.rank: a {shape[0]} × {shape[1]} matrix has a rank of at most {min(shape)}, not {spec.rank}. "
                "Lower it, or leave it out to have it chosen."
            )
        if spec.rank > limits.largest_rank(shape):
            raise LimitError(f"spec.rank: the limit for a matrix of this shape is {limits.largest_rank(shape)}.")
