"""What every request passes: the Host header, the password, and its origin."""

import base64
import secrets
from collections.abc import Iterable

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from lfm.http.confinement import confining, is_allowed_host, is_from_another_site


class Guard:
    def __init__(self, app: ASGIApp, allowed_hosts: Iterable[str], password: str | None) -> None:
        self._app = app
        self._hosts = tuple(allowed_hosts)
        self._password = password.encode(errors="surrogateescape") if password else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, confining(send))

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if not is_allowed_host(scope, self._hosts):
            return PlainTextResponse("This host name is not allowed. Start lfm with --allow-host NAME to add it.", 400)
        if self._password and scope["path"] != "/healthz" and not self._knows_password(headers):
            challenge = {"WWW-Authenticate": 'Basic realm="lfm", charset="UTF-8"'}
            return PlainTextResponse("Sign in with any user name and the password in LFM_PASSWORD.", 401, challenge)
        if scope["method"] not in ("GET", "HEAD") and is_from_another_site(headers):
            return PlainTextResponse("Only the dashboard's own pages may send this.", 403)
        return None

    def _knows_password(self, headers: Headers) -> bool:
        scheme, _, encoded = headers.get("authorization", "").partition(" ")
        try:
            given = base64.b64decode(encoded).partition(b":")[2]
        except ValueError:
            return False
        return scheme.lower() == "basic" and secrets.compare_digest(given, self._password or b"")
