"""What every request passes: the Host header, the password, and the headers that confine a page."""

import base64
import ipaddress
import secrets
from collections.abc import Iterable
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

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


class Guard:
    def __init__(self, app: ASGIApp, allowed_hosts: Iterable[str], password: str | None) -> None:
        self._app = app
        self._hosts = {*_LOOPBACK, *map(host_name, allowed_hosts)} - {""}
        self._password = password.encode(errors="surrogateescape") if password else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def confined(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, confined)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        name = host_name(headers.get("host", ""))
        # A name can be pointed at this machine by a stranger; the address that was really dialled cannot.
        dialled = _is_address(name) and name == (scope.get("server") or [None])[0]
        if name not in self._hosts and not dialled:
            return PlainTextResponse("This host name is not allowed. Start lfm with --allow-host NAME to add it.", 400)
        if self._password and scope["path"] != "/healthz" and not self._knows_password(headers):
            challenge = {"WWW-Authenticate": 'Basic realm="lfm", charset="UTF-8"'}
            return PlainTextResponse("Sign in with any user name and the password in LFM_PASSWORD.", 401, challenge)
        if scope["method"] not in ("GET", "HEAD") and _from_another_site(headers):
            return PlainTextResponse("Only the dashboard's own pages may send this.", 403)
        return None

    def _knows_password(self, headers: Headers) -> bool:
        scheme, _, encoded = headers.get("authorization", "").partition(" ")
        try:
            given = base64.b64decode(encoded).partition(b":")[2]
        except ValueError:
            return False
        return scheme.lower() == "basic" and secrets.compare_digest(given, self._password or b"")


def _from_another_site(headers: Headers) -> bool:
    # Browsers send the first header only to loopback and over HTTPS.
    if site := headers.get("sec-fetch-site"):
        return site != "same-origin"
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")
