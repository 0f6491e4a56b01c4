"""Recover a low-rank matrix from incomplete and corrupted data, with no tuning."""

from rankmend.analysis import report, totals
from rankmend.errors import InputError, LimitError, MendWarning, SolverError
from rankmend.io.saving import load_result, save_result
from rankmend.mend import mend
from rankmend.recover import recover
from rankmend.result import Prediction, Result
from rankmend.spec import Spec

__all__ = [
    "InputError",
    "LimitError",
    "MendWarning",
    "Prediction",
    "Result",
    "SolverError",
    "Spec",
    "load_result",
    "mend",
    "recover",
    "report",
    "save_result",
    "totals",
]
