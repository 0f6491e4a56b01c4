"""Save problems and results, and open them again. Nothing saved is a pickle.

What one release saved, every later one must open: add keys that older readers pass over, or raise VERSION and keep
the old reader.
"""

from rankmend.io.saving.inputs import copy_original, load_block, load_problem, open_problem, save_block, save_problem
from rankmend.io.saving.keys import VERSION
from rankmend.io.saving.results import format_of, load_factors, load_result, save_factors, save_factors_npz, save_result

__all__ = [
    "VERSION",
    "copy_original",
    "format_of",
    "load_block",
    "load_factors",
    "load_problem",
    "load_result",
    "open_problem",
    "save_block",
    "save_factors",
    "save_factors_npz",
    "save_problem",
    "save_result",
]
