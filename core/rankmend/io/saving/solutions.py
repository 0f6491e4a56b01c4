"""How the whole matrix of a fit through operators is stored."""

from typing import Any

from rankmend.common.arrays import Array
from rankmend.io.saving.keys import restored, stored
from rankmend.modalities.operators.estimate import Solution

SOLUTION = {"is_local": "is_local", "is_positive": "is_positive", "time_axis": "time_axis", "component": "component"}
SOLUTION_ARRAYS = {"solution.values": "values", "solution.spreads": "spreads", "solution.scores": "scores"}


def store(solution: Solution) -> tuple[dict[str, Any], dict[str, Array]]:
    return stored(SOLUTION, solution), stored(SOLUTION_ARRAYS, solution)


def restore(header: dict[str, Any], arrays: dict[str, Array]) -> Solution:
    return Solution(**restored(SOLUTION, header), **restored(SOLUTION_ARRAYS, arrays))
