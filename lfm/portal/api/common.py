"""What the API's routes share: the token, the choice of format, and how their statuses are described."""

from collections.abc import AsyncIterator
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from lfm.portal.api.answers import Refusal
from lfm.portal.callers import Caller, NotSignedIn, ThePortal
from lfm.portal.own_day import OwnDay
from lfm.portal.parameters import AreaName, Date

_BEARER = HTTPBearer(scheme_name="token", description="The token that the grid operator gave you", auto_error=False)
_STATUSES = {
    400: "The connection ended before the body did",
    401: "The token is absent, unknown, revoked, or not a provider's",
    404: "You are registered in no such area for this day, or what you ask for does not exist yet",
    408: "The body did not arrive in time",
    409: "It is too late or too early for this, as after gate closure",
    413: "The body is too large",
    422: "The table or the address is faulty. Nothing was taken; `findings` says why",
    429: "A limit on rate was exceeded; `Retry-After` gives the seconds to wait",
    503: "A fault at the grid operator. Nothing was taken; try again",
}
ALWAYS = (401, 422, 429, 503)
WITH_BODY = (400, 408, 409, 413)


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Refusal, "description": _STATUSES[status]} for status in statuses}


AS_CSV_TOO: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}


async def _caller(
    request: Request, portal: ThePortal, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]
) -> AsyncIterator[Caller]:
    if credentials is None:
        raise NotSignedIn
    with portal.admitted(request, portal.account_with(request, credentials.credentials)) as caller:
        yield caller


Provider = Annotated[Caller, Depends(_caller)]


async def _day(caller: Provider, area: AreaName, date: Date) -> OwnDay:
    return await caller.day(area, date)


async def _format(
    request: Request,
    format: Annotated[Literal["json", "csv"] | None, Query(description="Goes over the `Accept` header")] = None,
) -> str | None:
    """None if the caller has no wish."""
    accepted = request.headers.get("accept", "")
    named = [name for name in ("json", "csv") if f"/{name}" in accepted]
    return format or min(named, key=lambda name: accepted.index(f"/{name}"), default=None)


Day = Annotated[OwnDay, Depends(_day)]
Format = Annotated[str | None, Depends(_format)]
