"""Recover a low-rank matrix from incomplete and corrupted data, with no tuning."""

from rankmend.analysis import report, totals
from rankmend.errors import InputError, LimitError, MendWarning, OrderError, SolverError
from rankmend.feeds.feed import Feed
from rankmend.io.feeds.saving import load_feed, save_feed
from rankmend.io.saving import load_result, save_result
from rankmend.mend import mend
from rankmend.recover import recover
from rankmend.result import Prediction, Result
from rankmend.spec import Spec

__all__ = [
    "Feed",
    "InputError",
    "LimitError",
    "MendWarning",
    "OrderError",
    "Prediction",
    "Result",
    "SolverError",
    "Spec",
    "load_feed",
    "load_result",
    "mend",
    "recover",
    "report",
    "save_feed",
    "save_result",
    "totals",
]
