"""Which web requests the page answers: those of its own origin, and a visit by the user."""

import ipaddress
from collections.abc import Mapping

HEADERS = {
    "Content-Security-Policy": "frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def refusal(headers: Mapping[str, str], listen: str) -> str | None:
    """Return why a request is turned down, if it is. `listen` is the host that the user gave."""
    host = headers.get("Host", "").lower()
    if not _ours(host.partition(":")[0], listen):
        return "Open this page by its IP address, or as localhost."
    # An embedded script or image names no origin, but the browser says what it is for.
    foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    embedded = foreign and headers.get("Sec-Fetch-Dest") != "document"
    if embedded or headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
        return "Another web origin may not use this page."
    return None


def _ours(name: str, listen: str) -> bool:
    """Anyone can point a name of theirs at this host (DNS rebinding), but not an IP address."""
    try:
        ipaddress.IPv4Address(name)
    except ValueError:
        return name in ("localhost", listen.lower())
    return True
