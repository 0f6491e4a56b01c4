"""The stored form of a table's records part. An attribute may be renamed; a key never is."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.modalities.records.committee import Committee
from rankmend.modalities.records.forest import Forest
from rankmend.modalities.records.judge import Judge
from rankmend.modalities.records.law import Law
from rankmend.modalities.records.mixture import Mixture
from rankmend.modalities.records.neighbours import Neighbours
from rankmend.modalities.records.panel import Member, Panel
from rankmend.modalities.records.part import RecordsPart
from rankmend.modalities.records.reader import Reader
from rankmend.modalities.records.scales import Bend, Scales

# The arrays of each class: the end of the key, and the attribute that it holds.
_ARRAYS: dict[type, dict[str, str]] = {
    RecordsPart: {
        "units": "units", "snapping": "snapping", "values": "values", "missing": "missing", "centres": "centres",
        "spreads": "spreads", "copied": "copied", "scores": "scores",
    },
    Law: {
        "edges": "edges", "starts": "starts", "scores": "scores", "atoms": "atoms", "limits": "limits",
        "extents": "extents",
    },
    Judge: {"units": "units", "floors": "floors", "middles": "middles", "atoms": "atoms"},
    Committee: {"weights": "weights", "slopes": "slopes", "usual_signs": "usual_signs"},
    Forest: {"roots": "roots", "features": "features", "numbers": "numbers", "children": "children"},
    Neighbours: {"positions": "positions", "values": "values", "misses": "misses", "relevance": "relevance"},
    Panel: {"weights": "weights"},
    Mixture: {"weights": "weights", "means": "means", "precisions": "precisions"},
    Scales: {"knots": "knots", "binary": "binary"},
    Bend: {"origins": "origins", "widths": "widths", "centres": "centres", "units": "units"},
}  # fmt: skip


def store(part: RecordsPart) -> tuple[dict[str, Any], dict[str, Array]]:
    committee = part.reader.committee
    header = {
        "least_evidence": part.least_evidence if np.isfinite(part.least_evidence) else None,
        "twin_trust": part.twin_trust,
        "threshold": part.reader.judge.threshold,
        "groups": committee.panel.groups,
        "members": [{"view": member.view, "folds": len(member.folds)} for member in committee.panel.members],
        "caution": committee.caution,
        "forests": list(committee.forests),
        "neighbours": committee.neighbours is not None,
    }
    return header, {
        f"records.{place}.{key}": getattr(owner, attribute)
        for place, owner in _owners(part)
        for key, attribute in _ARRAYS[type(owner)].items()
    }


def _owners(part: RecordsPart) -> Iterable[tuple[str, Any]]:
    reader, committee, panel = part.reader, part.reader.committee, part.reader.committee.panel
    yield from {"part": part, "law": part.law, "judge": reader.judge, "guard": reader.guard}.items()
    yield from {"guard_judge": reader.guard_judge, "committee": committee, "panel": panel}.items()
    yield from {"scales": panel.scales, "working": panel.scales.working, "plain": panel.scales.plain}.items()
    yield from ((f"forest.{col}", forest) for col, forest in committee.forests.items())
    for index, member in enumerate(panel.members):
        yield from ((f"member.{index}.{fold}", mixture) for fold, mixture in enumerate(member.folds))
    if committee.neighbours:
        yield "neighbours", committee.neighbours


def restore(header: dict[str, Any], arrays: dict[str, Array]) -> RecordsPart:
    def build(cls: type, place: str, **rest: Any) -> Any:
        return cls(**{name: arrays[f"records.{place}.{key}"] for key, name in _ARRAYS[cls].items()}, **rest)

    scales = build(Scales, "scales", working=build(Bend, "working"), plain=build(Bend, "plain"))
    members = tuple(
        Member(each["view"], tuple(build(Mixture, f"member.{index}.{fold}") for fold in range(each["folds"])))
        for index, each in enumerate(header["members"])
    )
    committee = build(
        Committee,
        "committee",
        panel=build(Panel, "panel", scales=scales, groups=tuple(map(tuple, header["groups"])), members=members),
        forests={col: build(Forest, f"forest.{col}") for col in header["forests"]},
        neighbours=build(Neighbours, "neighbours") if header["neighbours"] else None,
        caution=header["caution"],
    )
    judge, guard_judge = (build(Judge, place, threshold=header["threshold"]) for place in ("judge", "guard_judge"))
    part: RecordsPart = build(
        RecordsPart,
        "part",
        reader=Reader(committee, judge, build(Mixture, "guard"), guard_judge),
        law=build(Law, "law", bend=scales.working),
        least_evidence=np.inf if header["least_evidence"] is None else header["least_evidence"],
        twin_trust=header["twin_trust"],
    )
    return part
