"""What keeps other sites out: the Host header, a request's origin, and the headers that confine a page."""

import ipaddress
from collections.abc import Iterable
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import Message, Scope, Send

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
# Plotly makes empty style elements and attributes, and fills them by script. This is the hash of no text.
_EMPTY = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY}; "
    f"style-src-attr 'unsafe-hashes' {_EMPTY}; img-src 'self' data: blob:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def host_name(authority: str) -> str:
    """The name in a Host header, or "" if it is malformed.

    >>> host_name("LocalHost.:8050"), host_name("[::1]:80"), host_name("::1"), host_name("a@localhost")
    ('localhost', '::1', '::1', '')
    """
    if _is_address(authority):
        return authority.lower()
    try:
        parts = urlsplit(f"//{authority}")
        _ = parts.port  # raises unless it is a number
    except ValueError:
        return ""
    return "" if "@" in authority or parts.netloc != authority else (parts.hostname or "").rstrip(".")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def is_allowed_host(scope: Scope, allowed_hosts: Iterable[str]) -> bool:
    name = host_name(Headers(scope=scope).get("host", ""))
    # A name can be pointed at this machine by a stranger; the address that was really dialled cannot.
    dialled = _is_address(name) and name == (scope.get("server") or [None])[0]
    return dialled or name in {*_LOOPBACK, *map(host_name, allowed_hosts)} - {""}


def is_from_another_site(headers: Headers) -> bool:
    # Browsers send the first header only to loopback and over HTTPS.
    if site := headers.get("sec-fetch-site"):
        return site != "same-origin"
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")


def confining(send: Send) -> Send:
    """Adds `HEADERS` to an answer that does not set them itself."""

    async def confined(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            for name, value in HEADERS.items():
                headers.setdefault(name, value)
        await send(message)

    return confined
