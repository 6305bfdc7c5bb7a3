"""What every request passes: the Host header and, for the pages, its origin."""

from collections.abc import Iterable

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from lfm.http.confinement import confining, is_allowed_host, is_from_another_site


def is_for_api(scope: Scope) -> bool:
    return scope["path"] == "/v1" or scope["path"].startswith("/v1/")


class Guard:
    def __init__(self, app: ASGIApp, allowed_hosts: Iterable[str]) -> None:
        self._app = app
        self._hosts = tuple(allowed_hosts)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, confining(send))

    def _refusal(self, scope: Scope) -> Response | None:
        if not is_allowed_host(scope, self._hosts):
            return PlainTextResponse("This host name is not allowed. Start lfm with --allow-host NAME to add it.", 400)
        # The API ignores cookies, so another site gains nothing by calling it.
        changes_by_cookie = scope["method"] not in ("GET", "HEAD") and not is_for_api(scope)
        if changes_by_cookie and is_from_another_site(Headers(scope=scope)):
            return PlainTextResponse("Only the portal's own pages may send this.", 403)
        return None
