"""The Rankmend service, its command line and its client."""

from typing import Any


def __getattr__(name: str) -> Any:
    """`Client` is imported on first use, so that the command line starts quickly."""
    if name == "Client":
        from rankmend_service.client import Client

        return Client
    raise AttributeError(name)
