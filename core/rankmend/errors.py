"""The library's exceptions. Their messages are written for the person who sent the data."""

from collections.abc import Mapping, Sequence
from typing import Any, Self


class InputError(ValueError):
    """The data or the spec cannot be used. The message names the cause and the remedy."""

    # The same for a form, where it is known: `summary`, `cells` and `remedies`.
    help: dict[str, Any] | None = None

    def offering(
        self, summary: str, remedies: Mapping[str, dict[str, Any]], cells: Sequence[tuple[str, str]] = ()
    ) -> Self:
        """`summary` names no field of the spec. Each remedy is some words and what to add to the spec."""
        self.help = {
            "summary": summary,
            "cells": [{"place": place, "text": text} for place, text in cells],
            "remedies": [{"label": label, "spec": spec} for label, spec in remedies.items()],
        }
        return self


class LimitError(InputError):
    """The input is past one of the stated size limits."""


class OrderError(InputError):
    """A row is not later than a feed's last, and repeats none of its recent rows."""


class SolverError(RuntimeError):
    """A fit broke down."""


class MendWarning(UserWarning):
    """One of a fit's warnings, raised by `mend`, which returns no result to hold them."""
