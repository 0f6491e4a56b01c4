"""Addresses of this machine itself."""

import ipaddress


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def goes_direct(host: str) -> bool:
    """Whether a request must skip HTTP_PROXY, whose own machine it would reach. `serve` may print any of these."""
    return is_loopback(host) or host in ("0.0.0.0", "::") or host.endswith(".localhost")
