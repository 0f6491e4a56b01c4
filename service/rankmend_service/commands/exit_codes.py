"""What an error means to a script."""

from rankmend_service import errors

FAILED, BAD_INPUT, NO_SERVICE = 1, 2, 3


def describe_failure(error: Exception) -> tuple[int, str] | None:
    """The exit code and the message. None for an error that is a bug."""
    if isinstance(error, errors.ServiceError):
        refused = isinstance(error, errors.InvalidInput | errors.TooLarge | errors.NotFound)
        return BAD_INPUT if refused else FAILED if isinstance(error, errors.JobFailed) else NO_SERVICE, error.detail
    if isinstance(error, OSError | MemoryError):
        return FAILED, str(error) or "out of memory"
    from rankmend import InputError, SolverError

    if isinstance(error, InputError | SolverError):
        return BAD_INPUT if isinstance(error, InputError) else FAILED, str(error)
    return None
