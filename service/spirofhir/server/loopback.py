"""While the service has no keys, tells a request from this machine's user from any other."""

from functools import lru_cache
from ipaddress import ip_address
from urllib.parse import urlsplit

from fastapi import Request

_PROXY_HEADERS = (
    "forwarded",
    "via",
    "x-real-ip",
    "x-forwarded-",
    "x-original-",
    "cf-connecting-ip",
)


@lru_cache(maxsize=16)
def is_loopback(host: str | None) -> bool:
    """Whether a host name or address means this machine."""
    try:
        address = ip_address(host or "")
    except ValueError:
        return (host or "").lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def why_not_local(request: Request) -> str | None:
    """Why a request cannot be trusted as the local user's, or None if it can."""
    headers = request.headers
    host = headers.get("host", "")
    if not is_loopback(request.client.host if request.client else None):
        return "it came from another machine"
    if any(name.startswith(_PROXY_HEADERS) for name in headers):
        return "it came through a proxy"
    if not is_loopback(_host_name(host)):
        return "its Host is not a loopback name"
    if headers.get("origin", f"http://{host}") != f"http://{host}":
        return "it came from another site's page"
    # A link on another site may open a page of ours, but nothing there may fetch one.
    opened = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
    if headers.get("sec-fetch-site") in ("cross-site", "same-site") and not opened:
        return "it came from another site's page"
    return None


def _host_name(host: str) -> str | None:
    try:
        return None if "@" in host else urlsplit(f"//{host}").hostname
    except ValueError:
        return None
