"""How a picture's local part is stored."""

from typing import Any

from rankmend.common.arrays import Array
from rankmend.io.saving.keys import restored, stored
from rankmend.modalities.images.estimate import PicturePart
from rankmend.modalities.images.frame import Frame

PICTURE = {"axis": "axis", "fills_steps": "fills_steps", "low_rank_weight": "low_rank_weight", "seed": "seed"}
FRAME = {"planes": "planes", "centre": "centre", "unit": "unit"}
PICTURE_ARRAYS = {
    "picture.units": "units",
    "picture.values": "values",
    "picture.spreads": "spreads",
    "picture.scores": "scores",
    "picture.depths": "depths",
    "picture.plane_correlation": "plane_correlation",
}


def store(part: PicturePart) -> tuple[dict[str, Any], dict[str, Array]]:
    return stored(PICTURE, part) | stored(FRAME, part.frame), stored(PICTURE_ARRAYS, part)


def restore(header: dict[str, Any], arrays: dict[str, Array]) -> PicturePart:
    frame = Frame(**restored(FRAME, header))
    return PicturePart(**restored(PICTURE, header), **restored(PICTURE_ARRAYS, arrays), frame=frame)
