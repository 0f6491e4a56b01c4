"""Logs: a JSON object on each line, or plain text on a terminal. Either way, users' text is escaped."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

_logger = logging.getLogger("rankmend")
_style = "auto"


def log(message: str, level: int = logging.INFO, error: BaseException | None = None, **fields: Any) -> None:
    _logger.log(level, message, exc_info=error, extra={"fields": fields})


def warn(message: str, error: BaseException, **fields: Any) -> None:
    """For a fault outside the service, which needs its reason and no stack trace."""
    cause = getattr(error, "orig", None) or error
    log(message, logging.WARNING, reason=f"{type(cause).__name__}: {str(cause)[:300]}", **fields)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time, fields = datetime.fromtimestamp(record.created, UTC), dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        if self.as_json:
            head = {"time": time.isoformat(timespec="milliseconds"), "level": record.levelname.lower()}
            return json.dumps(head | {"message": record.getMessage()} | fields, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([f"{time.astimezone():%H:%M:%S}", record.getMessage(), *pairs])


def style_in_use() -> str:
    return _style


def configure(style: str) -> None:
    global _style
    _style = style
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(style == "json" or (style == "auto" and not sys.stderr.isatty())))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _logger.setLevel(logging.INFO)
    # It warns of every malformed upload, which the answer already explains.
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)
