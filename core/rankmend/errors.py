"""The library's exceptions. Their messages are written for the person who sent the data."""


class InputError(ValueError):
    """The data or the spec cannot be used. The message names the cause and the remedy."""


class LimitError(InputError):
    """The input is past one of the stated size limits."""


class SolverError(RuntimeError):
    """A fit broke down."""


class MendWarning(UserWarning):
    """One of a fit's warnings, raised by `mend`, which returns no result to hold them."""
