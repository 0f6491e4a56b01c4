"""S3 with calls that end, even when the server hangs. This needs the extra `s3`."""

import asyncio
import logging
from typing import Any

import s3fs
from fsspec.asyn import sync_wrapper

CALL_SECONDS = 20
_SLOWEST_BYTES_A_SECOND = 1 << 18
# Joining a large file's parts may take minutes, during which the server keeps the connection busy.
_JOIN_SECONDS = 900


class BoundedS3(s3fs.S3FileSystem):  # type: ignore[misc]
    """The client's own timeouts multiply with its retries, and do not run while a body is being sent."""

    # botocore retries already.
    retries = 1

    async def _call_s3(self, method: str, *others: Any, **arguments: Any) -> Any:
        seconds = CALL_SECONDS + len(arguments.get("Body", b"")) / _SLOWEST_BYTES_A_SECOND
        async with asyncio.timeout(_JOIN_SECONDS if method == "complete_multipart_upload" else seconds):
            return await super()._call_s3(method, *others, **arguments)

    call_s3 = sync_wrapper(_call_s3)


def _is_news(record: logging.LogRecord) -> bool:
    """When a server hangs up, aiohttp tells the caller, and also leaves the error in the task that sent the body."""
    message, error = record.getMessage(), record.exc_info[1] if record.exc_info else None
    forgotten = message.startswith("Task exception was never retrieved") and "write_bytes" in message
    return not (forgotten and isinstance(error, ConnectionResetError))


# Here, so that it holds in every process that uses S3, a Dask worker too.
logging.getLogger("asyncio").addFilter(_is_news)
