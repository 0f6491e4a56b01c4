"""Saved results and checkpoints."""

import contextlib
from os import PathLike
from typing import IO, Any, cast

import numpy as np

from rankmend.common.arrays import Array
from rankmend.common.keys import restored, stored
from rankmend.common.notices import Notice
from rankmend.errors import InputError
from rankmend.estimates.factors import Factors
from rankmend.estimates.uncertainty import Between, Uncertainty
from rankmend.faults.outliers import Outliers
from rankmend.findings import Findings
from rankmend.io.formats.archive import write_archive
from rankmend.io.saving import keys
from rankmend.io.saving.arrangements import restore_arrangement, store_arrangement
from rankmend.io.saving.constraints import restore_constraints, store_constraints
from rankmend.io.saving.keys import read
from rankmend.losses import LOSSES
from rankmend.lowrank.monitor import Trace
from rankmend.modalities import MODALITIES
from rankmend.result import Result
from rankmend.spec import Spec
from rankmend.transforms.bounds import Bounds
from rankmend.transforms.estimate import Arrangement
from rankmend.validation.scoring import Holdout

_PARTS = {each.part.kind: each.part for each in MODALITIES}
Target = str | PathLike[str] | IO[bytes]


def _opened(target: Target, mode: str) -> contextlib.AbstractContextManager[Any]:
    return open(target, mode) if isinstance(target, str | PathLike) else contextlib.nullcontext(target)


def save_factors(factors: Factors, file: IO[bytes], trace: Trace | None = None) -> None:
    """A start for a fit. With `trace` it is a checkpoint, from which the same fit carries on."""
    notes = {} if trace is None else {"trace": stored(keys.TRACE, trace)}
    write_archive(file, {"content": "checkpoint", "version": 1, "notes": notes}, stored(keys.FACTOR_ARRAYS, factors))


def load_factors(file: IO[bytes]) -> tuple[Factors, Trace | None]:
    header, arrays = read(file, "checkpoint")
    trace = Trace(**restored(keys.TRACE, header["notes"]["trace"])) if header["notes"] else None
    return Factors(**restored(keys.FACTOR_ARRAYS, arrays)), trace


def save_factors_npz(result: Result, file: IO[bytes]) -> None:
    """The factors alone, for any program that reads npz."""
    arrays: dict[str, Any] = {name: getattr(result, name) for name in ("left", "right", "row_offsets", "col_offsets")}
    if result.estimate.decomposition:
        arrays["cp_weights"], factors = result.cp
        arrays |= {f"cp_factor_{axis}": each for axis, each in enumerate(factors)}
    np.savez(file, **arrays)


def format_of(result: Result) -> int:
    """The oldest format that holds the result whole."""
    spec = _spec_of(result)
    is_constrained = result.column_bounds or result.rule_set or result.censored or len(result.sensor_faults)
    has_errors = result.column_errors is not None or result.row_errors is not None
    if is_constrained or has_errors or spec != _for_older_readers(spec):
        return 3
    return _format_of_estimate(result)


def _spec_of(findings: Findings) -> dict[str, Any]:
    return findings.spec.model_dump(mode="json", exclude_unset=True)


def _for_older_readers(spec: dict[str, Any]) -> dict[str, Any]:
    known = {name: value for name, value in spec.items() if name in keys.OLDER_SPEC}
    if known.get("method") == "cp":
        known |= {"method": "auto", "options": {}}
    if "input" in spec:
        known["input"] = {name: value for name, value in spec["input"].items() if name in keys.OLDER_INPUT}
    return known


def _format_of_estimate(findings: Findings) -> int:
    return 3 if findings.part else 2 if findings.local or findings.low_rank.is_compact else 1


def save_result(result: Result, target: Target, version: int = keys.VERSION) -> None:
    """Write a result to a path or a binary file. A local part holds the table's values; a low-rank fit only outliers.

    `version` is the newest format that the reader knows. The oldest one that holds the result whole is used.
    """
    if version not in range(1, keys.VERSION + 1):
        raise InputError(f"version: expected a format from 1 to {keys.VERSION}, not {version!r}.")
    if version < 3 and np.iscomplexobj(result.factors.left):
        raise InputError("version: a complex result needs format 3. Ask for version=3, or for the matrix as npy.")
    if version < 3 or format_of(result) < 3:
        # A reader that does not know the estimate's own format gets it as one factorization.
        version = own if (own := _format_of_estimate(result)) <= version else 1
    header, arrays = _store(result, version)
    if (bounds := result.column_bounds) and version > 2:
        arrays |= stored(keys.BOUND_ARRAYS, bounds)
    elif bounds and not result.spec.bounds:
        # An older reader knows only bounds that all columns share.
        ends = bounds.low.min(), bounds.high.max()
        header["spec"]["bounds"] = [float(end) if np.isfinite(end) else None for end in ends]
    with _opened(target, "wb") as file:
        write_archive(file, header, arrays)


def _store(result: Findings, version: int = keys.VERSION) -> tuple[dict[str, Any], dict[str, Array]]:
    factors, uncertainty = result.estimate.as_factors() if version == 1 else (result.factors, result.uncertainty)
    loss = result.fitted_loss
    header: dict[str, Any] = stored(keys.RESULT, result) | {
        "content": "result",
        "version": version,
        "release": result.release,
        "spec": _spec_of(result) if version > 2 else _for_older_readers(_spec_of(result)),
        "loss": {"name": loss.name}
        | {key: getattr(loss, name) for key, name in keys.LOSS.items() if hasattr(loss, name)},
        "holdout": result.holdout and stored(keys.HOLDOUT, result.holdout),
        "warnings": [stored(keys.NOTICE, notice) for notice in result.warnings],
        "trace": stored(keys.TRACE, result.trace),
        "outliers": stored(keys.OUTLIERS, result.outliers),
        "uncertainty": {key: float(value) for key, value in stored(keys.UNCERTAINTY, uncertainty).items()},
    }
    arrays = stored(keys.RESULT_ARRAYS, result) | stored(keys.FACTOR_ARRAYS, factors)
    arrays |= stored(keys.OUTLIER_ARRAYS, result.outliers) | stored(keys.UNCERTAINTY_ARRAYS, uncertainty)
    arrays |= stored(keys.DEVIATION_ARRAYS, uncertainty.deviations)
    arrays |= stored(keys.BETWEEN_ARRAYS, uncertainty.between) if uncertainty.between else {}
    if version == 1:
        # There a line is filled only if it is known, and the first release's reader must get the whole matrix.
        arrays |= dict(zip(keys.RESULT_ARRAYS, result.estimate.filled, strict=True))
    header |= stored(keys.HOLDOUT_EXTRAS, result.holdout) if result.holdout else {}
    if (local := result.local) and version > 1:
        header["local"], more = local.store()
        arrays |= more
    if result.part and version > 2:
        if result.part.kind == Arrangement.kind:
            header["arrangement"], more = store_arrangement(cast(Arrangement, result.part), _store)
        else:
            own, more = result.part.store()
            header["part"] = own | {"kind": result.part.kind}
        arrays |= more
    if result.column_errors is not None and version > 2:
        arrays[keys.COLUMN_ERRORS] = result.column_errors
    if result.row_errors is not None and version > 2:
        arrays[keys.ROW_ERRORS] = result.row_errors
    if version > 2:
        # The first reader of format 3 refuses a spec with these fields.
        columns = header["spec"].get("columns", {})
        if calibrated := {name: wish.pop("calibrated") for name, wish in columns.items() if "calibrated" in wish}:
            header["spec_calibrated"] = calibrated
        header |= {"spec_rules": header["spec"].pop("rules")} if "rules" in header["spec"] else {}
        own, more = store_constraints(result)
        header, arrays = header | own, arrays | more
    return header, arrays


def load_result(target: Target) -> Result:
    with _opened(target, "rb") as file:
        return _restore(*read(file, "result"))


def _restore_spec(header: dict[str, Any]) -> Spec:
    spec = header["spec"] | ({"rules": header["spec_rules"]} if "spec_rules" in header else {})
    for name, times in header.get("spec_calibrated", {}).items():
        spec["columns"][name]["calibrated"] = times
    return Spec.model_validate(spec)


def _restore(header: dict[str, Any], arrays: dict[str, Array]) -> Result:
    part = _PARTS[header["part"]["kind"]].restore(header["part"], arrays) if "part" in header else None
    if "arrangement" in header:
        part = restore_arrangement(header["arrangement"], arrays, _restore)
    # Earlier releases kept a time series' periods only among the choices.
    local = _PARTS["log"].restore(header["choices"]["local"] | header["local"], arrays) if "local" in header else None
    loss = header["loss"]
    extras: dict[str, Any] = {name: header.get(key) for key, name in keys.HOLDOUT_EXTRAS.items()}
    return Result(
        **restored(keys.RESULT, header),
        **restored(keys.RESULT_ARRAYS, arrays),
        **restore_constraints(header, arrays),
        spec=_restore_spec(header),
        factors=Factors(**restored(keys.FACTOR_ARRAYS, arrays)),
        fitted_loss=LOSSES[loss["name"]](**{name: loss[key] for key, name in keys.LOSS.items() if key in loss}),
        uncertainty=Uncertainty(
            **restored(keys.UNCERTAINTY, header["uncertainty"]),
            **restored(keys.UNCERTAINTY_ARRAYS, arrays),
            deviations=Factors(**restored(keys.DEVIATION_ARRAYS, arrays)),
            between=Between(**restored(keys.BETWEEN_ARRAYS, arrays)) if "between.doubts" in arrays else None,
        ),
        outliers=Outliers(**restored(keys.OUTLIER_ARRAYS, arrays), **restored(keys.OUTLIERS, header["outliers"])),
        holdout=header["holdout"] and Holdout(**restored(keys.HOLDOUT, header["holdout"]), **extras),
        warnings=[Notice(**restored(keys.NOTICE, notice)) for notice in header["warnings"]],
        trace=Trace(**restored(keys.TRACE, header["trace"])),
        release=header.get("release"),
        local=local,
        part=part,
        column_errors=arrays.get(keys.COLUMN_ERRORS),
        row_errors=arrays.get(keys.ROW_ERRORS),
        column_bounds=Bounds(**restored(keys.BOUND_ARRAYS, arrays)) if "bounds.low" in arrays else None,
    )
