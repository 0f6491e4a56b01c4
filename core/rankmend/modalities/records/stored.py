"""The stored form of a model of records. An attribute may be renamed; a key never is."""

from typing import Any

import numpy as np

from rankmend.common.keys import Arrays, Header, Keys, keyed
from rankmend.modalities.mixtures.mixture import Mixture
from rankmend.modalities.records.candidates import Candidates
from rankmend.modalities.records.distribution import ErrorDistribution
from rankmend.modalities.records.forest import Forest
from rankmend.modalities.records.mixture_stack import CrossFitted, MixtureStack
from rankmend.modalities.records.model import RecordsModel
from rankmend.modalities.records.neighbours import Neighbours
from rankmend.modalities.records.outliers import OutlierScorer
from rankmend.modalities.records.transforms import Transform, Views
from rankmend.validation.calibration import ScaleModel
from rankmend.validation.stacking import Stack

# The arrays of each class, by the ends of their keys.
_KEYS: dict[type, Keys] = {
    ErrorDistribution: keyed("", "edges", "starts", "scores", "atoms", "limits", "extents"),
    OutlierScorer: keyed("", "units", "floors", "middles", "atoms"),
    Forest: keyed("", "roots", "features", "numbers", "children"),
    Neighbours: keyed("", "positions", "values", "relevance", misses="residuals"),
    MixtureStack: keyed("", "weights"),
    Mixture: keyed("", "weights", "means", "precisions"),
    Views: keyed("", "knots", "binary"),
    Transform: keyed("", "origins", "widths", "centres", "units"),
}
# Earlier releases learn no metric.
_MISMATCH = "records.neighbours.mismatch"
# The release 91ed2bb takes a scale for a sum of five features, shape (5, columns), with these slopes and usual values.
# The second feature is the mixtures' deviation.
_WEIGHTS, _SLOPES, _USUAL = (f"records.committee.{key}" for key in ("weights", "slopes", "usual_signs"))
_DONORS = "records.law.donors"


def store_model(model: RecordsModel, distribution: ErrorDistribution) -> tuple[Header, Arrays]:
    candidates, mixtures = model.candidates, model.candidates.mixtures
    owners: dict[str, Any] = {"law": distribution, "judge": model.scorer, "guard": model.screen}
    owners |= {"guard_judge": model.screen_scorer, "panel": mixtures, "scales": mixtures.views}
    owners |= {"working": mixtures.views.working, "plain": mixtures.views.plain}
    owners |= {f"forest.{col}": forest for col, forest in candidates.forests.items()}
    owners |= {"neighbours": candidates.neighbours} if candidates.neighbours else {}
    for index, member in enumerate(mixtures.members):
        owners |= {f"member.{index}.{fold}": mixture for fold, mixture in enumerate(member.folds)}
    arrays = {
        f"records.{place}.{key}": getattr(owner, attribute)
        for place, owner in owners.items()
        for key, attribute in _KEYS[type(owner)].items()
    }
    if candidates.neighbours and candidates.neighbours.is_learned:
        arrays[_MISMATCH] = candidates.neighbours.mismatch
    if distribution.donors is not None:
        arrays[_DONORS] = distribution.donors
    slopes = np.outer(np.eye(5)[1], model.scale_model.usual_factors)
    header = {
        "threshold": model.scorer.threshold,
        "groups": mixtures.groups,
        "members": [{"view": member.view, "folds": len(member.folds)} for member in mixtures.members],
        "caution": 1.0,
        "forests": list(candidates.forests),
        # The release 91ed2bb would misread a learned metric, and does better with the mixtures in its place.
        "neighbours": candidates.neighbours is not None and _MISMATCH not in arrays,
    }
    arrays |= {_WEIGHTS: model.stack.weights[0].T, _SLOPES: slopes, _USUAL: np.ones(slopes.shape)}
    return header, arrays | model.scale_model.store()


def restore_model(header: Header, arrays: Arrays) -> tuple[RecordsModel, ErrorDistribution]:
    def build(cls: type, place: str, **rest: Any) -> Any:
        return cls(**{name: arrays[f"records.{place}.{key}"] for key, name in _KEYS[cls].items()}, **rest)

    views = build(Views, "scales", working=build(Transform, "working"), plain=build(Transform, "plain"))
    members = tuple(
        CrossFitted(each["view"], tuple(build(Mixture, f"member.{index}.{fold}") for fold in range(each["folds"])))
        for index, each in enumerate(header["members"])
    )
    is_learned = _MISMATCH in arrays
    metric = {"mismatch": arrays.get(_MISMATCH, np.zeros((len(views.binary),) * 2, np.float32))}
    candidates = Candidates(
        build(MixtureStack, "panel", views=views, groups=tuple(map(tuple, header["groups"])), members=members),
        {col: build(Forest, f"forest.{col}") for col in header["forests"]},
        build(Neighbours, "neighbours", **metric, is_learned=is_learned)
        if is_learned or header["neighbours"]
        else None,
    )
    factors = np.sum(arrays[_SLOPES] * arrays[_USUAL], axis=0) / arrays[_USUAL][1]
    scale_model = ScaleModel.restore(arrays) or ScaleModel.proportional(factors)
    scorer, screen_scorer = (
        build(OutlierScorer, each, threshold=header["threshold"]) for each in ("judge", "guard_judge")
    )
    stack, screen = Stack(arrays[_WEIGHTS].T[None]), build(Mixture, "guard")
    model = RecordsModel(candidates, stack, scale_model, scorer, screen, screen_scorer)
    return model, build(ErrorDistribution, "law", transform=views.working, donors=arrays.get(_DONORS))
