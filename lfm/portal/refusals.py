"""What a provider is told when a request fails. The DSO's own faults go to the log, and nowhere else."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

from fastapi import Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from lfm.errors import LfmError, Problem
from lfm.portal.callers import NotSignedIn
from lfm.portal.own_day import Refused

_LOG = logging.getLogger(__name__)
ERRORS = (HTTPException, RequestValidationError, NotSignedIn, Refused, LfmError, OSError, Exception)


@dataclass(frozen=True)
class Refusal:
    status: int
    detail: str
    findings: tuple[Problem, ...] = ()
    headers: Mapping[str, str] = field(default_factory=dict)


def refusal_of(request: Request, error: Exception) -> Refusal:
    if isinstance(error, Refused):
        return Refusal(error.status, error.detail, error.findings)
    if isinstance(error, HTTPException):
        return Refusal(error.status_code, error.detail, headers=error.headers or {})
    if isinstance(error, NotSignedIn):
        message = "send a provider's token that is in force, as `Authorization: Bearer TOKEN`"
        return Refusal(401, message, headers={"WWW-Authenticate": "Bearer"})
    if isinstance(error, RequestValidationError):
        faults = [f"{fault['loc'][-1]}: {fault['msg'].removeprefix('Value error, ')}" for fault in error.errors()]
        return Refusal(422, "; ".join(faults), tuple(Problem("error", fault) for fault in faults))
    if isinstance(error, LfmError | OSError):  # their messages name the DSO's files, and may quote the register
        _LOG.error("%s %r was refused: %s", request.method, request.scope["path"], error)
        message = "a fault at the grid operator stopped this request, and nothing was taken; try again, or call them"
        return Refusal(503, message, headers={"Retry-After": "30"})
    return Refusal(500, "a fault in the portal stopped this request; the grid operator's log has the details")
