"""What every request passes: the Host header, who is asking, its origin, and whether they may act."""

import re
from collections.abc import Callable, Iterable
from urllib.parse import urlencode

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from lfm.errors import LfmError
from lfm.http.confinement import confining, is_allowed_host, is_from_another_site
from lfm.web.console.forms import ONLY_OPERATORS
from lfm.web.console.sight import limited_to
from lfm.web.console.sign_in import PASSWORD, SIGN_IN, SIGN_OUT
from lfm.web.console.visitors import SCOPE_KEY, Door, visitor_of

_READING = ("GET", "HEAD")
# Posts that change nothing in the store. Any other needs an operator, also that of a route which is added later.
_HARMLESS = re.compile(rf"{SIGN_IN}|{SIGN_OUT}|/runs/[^/]+/replay")
_BASIC = 'Basic realm="lfm", charset="UTF-8"'


class Guard:
    """`explain` turns a refusal into a page, or into JSON."""

    def __init__(
        self, app: ASGIApp, allowed_hosts: Iterable[str], door: Door, explain: Callable[[Request, Exception], Response]
    ) -> None:
        self._app = app
        self._hosts = tuple(allowed_hosts)
        self._door = door
        self._explain = explain

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request = Request(scope)
        if request.headers.get("x-forwarded-proto") == "https":
            scope["scheme"] = "https"  # for the addresses in redirects
        try:
            refusal = self._refusal(request)
        except (LfmError, OSError):  # the cause would tell paths to a stranger
            refusal = PlainTextResponse("The accounts cannot be read. `lfm access list` says why.", 503)
        visitor = visitor_of(request)
        with limited_to(visitor.areas if visitor else ()):
            await (refusal or self._app)(scope, receive, confining(send))

    def _refusal(self, request: Request) -> Response | None:
        path = request.scope["path"]
        if not is_allowed_host(request.scope, self._hosts):
            return PlainTextResponse("This host name is not allowed. Start lfm with --allow-host NAME to add it.", 400)
        if path == "/healthz" and request.method in _READING:
            return None
        request.scope[SCOPE_KEY] = visitor = self._door.admit(request)
        if visitor is None and not self._serves_signing_in(path):
            return self._to_stranger(request)
        if request.method in _READING:
            return None
        if is_from_another_site(request.headers):
            return PlainTextResponse("Only the dashboard's own pages may send this.", 403)
        if not _HARMLESS.fullmatch(path) and not (visitor and visitor.may_act):
            return self._explain(request, HTTPException(403, ONLY_OPERATORS))
        return None

    def _serves_signing_in(self, path: str) -> bool:
        return (path in (SIGN_IN, SIGN_OUT) or path.startswith("/static/")) and self._door.staff_sign_in()

    def _to_stranger(self, request: Request) -> Response:
        door, path = self._door, request.scope["path"]
        if door.has_password and (path == PASSWORD or not door.staff_sign_in()):
            message = "Sign in with any user name and the password in LFM_PASSWORD."
            return PlainTextResponse(message, 401, {"WWW-Authenticate": _BASIC})
        if name := door.named_by_proxy(request):
            return self._explain(request, HTTPException(403, f"{name} has no access to this console."))
        is_browser = "text/html" in request.headers.get("accept", "")
        if is_browser and request.method == "GET" and door.staff_sign_in():
            query = request.scope["query_string"].decode("latin-1")
            to = request.scope.get("raw_path", b"/").decode("latin-1") + (f"?{query}" if query else "")
            return RedirectResponse(f"{SIGN_IN}?{urlencode({'to': to})}", 303)
        # A browser answers a challenge for the password with a dialog, which is of no use to staff with a token.
        asks_password = door.has_password and "sec-fetch-mode" not in request.headers and not is_browser
        challenge = {"WWW-Authenticate": _BASIC if asks_password else 'Bearer realm="lfm"'}
        message = "Sign in first, or send a viewer's or operator's token as a bearer token."
        return self._explain(request, HTTPException(401, message, challenge))
