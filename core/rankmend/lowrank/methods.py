"""The methods on offer, and what each can take."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import ValidationError

from rankmend.common import limits
from rankmend.data.problems import Problem
from rankmend.data.problems.base import Kind
from rankmend.errors import InputError, LimitError
from rankmend.losses import LOSSES
from rankmend.lowrank import default, named
from rankmend.lowrank.cp import solver as cp
from rankmend.lowrank.descent import Algorithm
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.papers import alt_nag, hq_asd, hq_pf, nsqmf, subgradient, svp
from rankmend.lowrank.second_order import solver as second_order
from rankmend.spec import LossName, LossSpec, Spec, Strict, describe

BOTH: tuple[Kind, ...] = ("completion", "sensing")
COMPLETION: tuple[Kind, ...] = ("completion",)


@dataclass(frozen=True)
class Method:
    summary: str
    solve: Callable[[Problem, FitPlan], Fit]
    options: type[Strict]
    problems: tuple[Kind, ...]
    default_loss: str
    losses: tuple[str, ...]
    max_iterations: int


def _named(
    summary: str,
    algorithm: Algorithm,
    options: type[Strict],
    problems: tuple[Kind, ...],
    losses: tuple[str, ...],
    max_iterations: int = 2000,
) -> Method:
    """The first loss is the default."""
    losses = tuple(dict.fromkeys(losses))
    return Method(summary, named.solver(algorithm), options, problems, losses[0], losses, max_iterations)


_SYMMETRIC = tuple(name for name, loss in LOSSES.items() if loss.symmetric)
_HALF_QUADRATIC = ("correntropy", *_SYMMETRIC)
_SPLITTING = ("auto", "hq-pf", "pf", "l1-pf")

METHODS: dict[str, Method] = {
    "auto": Method(
        "Chooses rank, loss, ridge and offsets from the data. Use it unless you need a particular algorithm.",
        default.solve,
        default.Options,
        BOTH,
        "auto",
        get_args(LossName),
        1000,
    ),
    "alt-nag": _named(
        "An SVP start, then alternating minimisation with Nesterov's momentum.",
        alt_nag.alt_nag,
        alt_nag.Options,
        BOTH,
        ("huber", *LOSSES),
    ),
    "svp": _named("Singular value projection.", svp.svp, svp.Options, BOTH, ("huber", *LOSSES)),
    "nsqmf": _named(
        "Quantile factorization with the Nesterov-smoothed check loss.",
        nsqmf.nsqmf,
        nsqmf.Options,
        BOTH,
        ("quantile", "l1"),
    ),
    "lsmf": _named("The solver of nsqmf with least squares.", nsqmf.nsqmf, nsqmf.Options, BOTH, ("l2",)),
    "rsqmf": _named(
        "The solver of nsqmf with √(x² + η) as the smoothing.",
        nsqmf.rsqmf,
        nsqmf.Options,
        BOTH,
        ("quantile", "l1"),
    ),
    "subgradient": _named(
        "Subgradient descent on the check loss, with no smoothing.",
        subgradient.subgradient,
        subgradient.Options,
        BOTH,
        ("quantile", "l1"),
        5000,
    ),
    "hq-pf": _named(
        "Half-quadratic power factorization with an adaptive kernel width.",
        hq_pf.hq_pf,
        hq_pf.Options,
        COMPLETION,
        _HALF_QUADRATIC,
        500,
    ),
    "pf": _named(
        "Power factorization: hq-pf with least squares.", hq_pf.hq_pf, hq_pf.Options, COMPLETION, ("l2",), 500
    ),
    "l1-pf": _named("hq-pf with absolute error.", hq_pf.hq_pf, hq_pf.Options, COMPLETION, ("l1",), 500),
    "hq-asd": _named(
        "Half-quadratic alternating steepest descent with an adaptive kernel width.",
        hq_asd.hq_asd,
        hq_asd.Options,
        COMPLETION,
        _HALF_QUADRATIC,
        5000,
    ),
    "asd": _named(
        "Alternating steepest descent: hq-asd with least squares.",
        hq_asd.hq_asd,
        hq_asd.Options,
        COMPLETION,
        ("l2",),
        5000,
    ),
    "ciht": _named(
        "Iterative hard thresholding: svp with correntropy and the adaptive kernel width.",
        svp.ciht,
        svp.ThresholdingOptions,
        COMPLETION,
        ("correntropy",),
    ),
    "second-order": _named(
        "Variable projection with damped Gauss-Newton steps, for few samples, bad conditioning and banded gaps.",
        second_order.second_order,
        second_order.Options,
        COMPLETION,
        ("l2", *LOSSES),
        4000,
    ),
    "cp": Method(
        "For three or more axes: a CP (PARAFAC) decomposition by variational Bayes, with no other candidate.",
        cp.solve,
        cp.Options,
        COMPLETION,
        "auto",
        ("auto", *_SYMMETRIC),
        1000,
    ),
}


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


def can_split(spec: Spec, kind: Kind) -> bool:
    return kind == "completion" and spec.method in _SPLITTING


def decomposes(spec: Spec) -> bool:
    """Whether a cube gets a CP decomposition. Any other spec fits its unfolding as a matrix."""
    is_plain = spec.ridge in (None, "auto") and spec.offsets in (None, "auto", False)
    return spec.method in ("auto", "cp") and is_plain and loss_of(spec).name in METHODS["cp"].losses


def check(
    spec: Spec, kind: Kind, shape: tuple[int, int], is_complex: bool = False, cube: Mapping[str, Any] | None = None
) -> None:
    """Refuse a spec that cannot be run on such a problem, and say what can. `cube` is its layout, if it is one."""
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
    if is_complex and (
        spec.bounds or (loss != "auto" and not LOSSES[loss].symmetric and loss_of(spec).tau not in (None, 0.5))
    ):
        raise InputError("spec: complex numbers have no order, so they take no `bounds` and no `tau`. Leave them out.")
    if (spec.partitions or 1) > 1 and not can_split(spec, kind):
        raise InputError(f"spec.partitions: only a completion by one of {', '.join(_SPLITTING)} splits into blocks.")
    if spec.method == "cp" and not cube:
        raise InputError("spec.method: cp needs an array of three or more axes. For a matrix, leave the method out.")
    if spec.method == "cp" and not decomposes(spec):
        raise InputError("spec: cp learns its own prior, and takes no `ridge` and no `offsets`. Leave them out.")
    if isinstance(spec.rank, int) and cube and decomposes(spec):
        if spec.rank > (largest := limits.largest_cp_rank(cube["shape"])):
            raise LimitError(f"spec.rank: the limit for an array of this shape is {largest}.")
    elif isinstance(spec.rank, int):
        if spec.rank > min(shape):
            raise InputError(
                f"spec.rank: a {shape[0]} × {shape[1]} matrix has a rank of at most {min(shape)}, not {spec.rank}. "
                "Lower it, or leave it out to have it chosen."
            )
        if spec.rank > limits.largest_rank(shape):
            raise LimitError(f"spec.rank: the limit for a matrix of this shape is {limits.largest_rank(shape)}.")
