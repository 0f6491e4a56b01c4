"""Losses: value, slope and reweighting weight, with widths that follow the data."""

from rankmend.losses.base import Loss
from rankmend.losses.convex import Absolute, Expectile, Huber, LogCosh, Quantile, Squared
from rankmend.losses.redescending import Correntropy, StudentT

LOSSES: dict[str, type[Loss]] = {
    loss.name: loss for loss in (Squared, Absolute, Huber, Quantile, Expectile, Correntropy, StudentT, LogCosh)
}

__all__ = [
    "LOSSES",
    "Absolute",
    "Correntropy",
    "Expectile",
    "Huber",
    "LogCosh",
    "Loss",
    "Quantile",
    "Squared",
    "StudentT",
]
