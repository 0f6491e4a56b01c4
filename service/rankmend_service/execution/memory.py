"""How much memory a job may take when its operator has not said."""

# About what the API and its idle children hold.
_SERVICE_BYTES = 512 << 20
# The rest is for the system, for small jobs beside a large one, and for growth between two checks.
_SHARE = 0.8
# A child holds over half of this before it has read anything.
_LEAST_BYTES = 256 << 20


def default_job_bytes(memory_bytes: int) -> int:
    return max(int(_SHARE * (memory_bytes - _SERVICE_BYTES)), _LEAST_BYTES)
