"""How the tastes of a fit to ratings are stored."""

from typing import Any

from rankmend.common.arrays import Array
from rankmend.io.saving.keys import restored, stored
from rankmend.modalities.ratings.estimate import Tastes

TASTE_ARRAYS = {"tastes.loadings": "loadings", "tastes.expected": "expected"}


def store(tastes: Tastes) -> tuple[dict[str, Any], dict[str, Array]]:
    return {}, stored(TASTE_ARRAYS, tastes)


def restore(header: dict[str, Any], arrays: dict[str, Array]) -> Tastes:
    return Tastes(**restored(TASTE_ARRAYS, arrays))
