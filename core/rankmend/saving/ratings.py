"""How the tastes of a fit to ratings are stored."""

from typing import Any

from rankmend.arrays import Array
from rankmend.model.ratings import Tastes
from rankmend.saving.keys import restored, stored

TASTE_ARRAYS = {"tastes.loadings": "loadings", "tastes.expected": "expected"}


def store(tastes: Tastes) -> tuple[dict[str, Any], dict[str, Array]]:
    return {}, stored(TASTE_ARRAYS, tastes)


def restore(header: dict[str, Any], arrays: dict[str, Array]) -> Tastes:
    return Tastes(**restored(TASTE_ARRAYS, arrays))
