"""Short-lived permission for one GET, since a browser's own download cannot carry a key in a header.

A ticket is signed with a key of its owner, so any replica can check it, and it ends when that key is withdrawn.
"""

import hmac
import time

SECONDS = 60


def _signature(secret: bytes, target: bytes, expiry: bytes) -> bytes:
    return hmac.new(secret, b"ticket\0" + expiry + b"\0" + target, "sha256").hexdigest().encode()


def issue(secret: bytes, path: str, query: str) -> str:
    """The query with the ticket as its last parameter."""
    expiry = str(int(time.time()) + SECONDS).encode()
    return f"{query}&ticket={expiry.decode()}.{_signature(secret, f'{path}?{query}'.encode(), expiry).decode()}"


def redeem(secrets: list[tuple[str, bytes]], path: str, query: bytes) -> tuple[str, bytes] | None:
    """The owner, and the query without its ticket. None if there is no valid one."""
    rest, _, ticket = query.rpartition(b"&ticket=")
    expiry, _, offered = ticket.partition(b".")
    if not (expiry.isdigit() and len(expiry) < 12 and int(expiry) >= time.time()):
        return None
    target = path.encode(errors="replace") + b"?" + rest
    names = [name for name, secret in secrets if hmac.compare_digest(offered, _signature(secret, target, expiry))]
    return (names[0], rest) if names else None
