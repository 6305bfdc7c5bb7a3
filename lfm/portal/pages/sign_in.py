"""Signing in and out, and what every other page needs of it."""

import datetime as dt
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Request
from fastapi.responses import RedirectResponse, Response
from starlette.datastructures import FormData

from lfm.http.bodies import read_form
from lfm.http.sessions import FORM_FIELD
from lfm.portal.callers import Caller, NotSignedIn, ThePortal
from lfm.portal.own_day import OwnDay
from lfm.portal.pages.rendering import render
from lfm.portal.parameters import AreaName, Date
from lfm.portal.refusals import Refusal

# Anybody may send this form, so it gets little room and time.
_SIGN_IN_BYTES, _SIGN_IN_SECONDS = 4_000, 10.0
_OWN_PAGE = re.compile(r"/(areas|statements)(/[\w.~%/-]*)?", re.ASCII)
_TITLES = {
    404: "Not found",
    409: "Not now",
    413: "Too large",
    422: "This address is not right",
    429: "Too many requests",
}

router = APIRouter()


async def _caller(request: Request, portal: ThePortal) -> AsyncIterator[Caller]:
    if (account := portal.sessions.account(request)) is None:
        raise NotSignedIn
    with portal.admitted(request, account) as caller:
        yield caller


SignedIn = Annotated[Caller, Depends(_caller)]


async def _day(caller: SignedIn, area: AreaName, date: Date) -> OwnDay:
    return await caller.day(area, date)


Day = Annotated[OwnDay, Depends(_day)]


@asynccontextmanager
async def own_form(caller: Caller) -> AsyncIterator[tuple[FormData, dt.datetime]]:
    """The form that was posted, if it is from one of our pages, and when it arrived."""
    form, received_at = await caller.form()
    try:
        caller.portal.sessions.require_own_form(caller.request, caller.account.name, form.get(FORM_FIELD))
        yield form, received_at
    finally:
        await form.close()


def see_other(address: str) -> Response:
    return RedirectResponse(address, 303)


@router.get("/sign-in")
async def sign_in_page(next: str = "/") -> Response:
    return render(None, "sign_in.html", next=_own_page(next), failed=False)


@router.post("/sign-in")
async def sign_in(request: Request, portal: ThePortal) -> Response:
    form = await read_form(request, _SIGN_IN_BYTES, _SIGN_IN_SECONDS)
    await form.close()
    wanted = _own_page(str(form.get("next")))
    try:
        account = portal.account_with(request, str(form.get("token")))
    except NotSignedIn:
        return render(None, "sign_in.html", 401, next=wanted, failed=True)
    response = see_other(wanted)
    portal.sessions.sign_in(request, response, account)
    return response


@router.post("/sign-out")
async def sign_out(caller: SignedIn) -> Response:
    async with own_form(caller):
        response = see_other("/sign-in")
        caller.portal.sessions.sign_out(response)
        return response


def refusal_page(request: Request, refusal: Refusal) -> Response:
    if refusal.status == 401 and request.method == "GET":
        wanted = _own_page(request.scope["raw_path"].decode("latin-1"))
        return see_other("/sign-in" if wanted == "/" else f"/sign-in?{urlencode({'next': wanted})}")
    title, message = _TITLES.get(refusal.status, "This did not work"), refusal.detail
    if refusal.status == 401:
        title, message = "You are signed out", "nothing was taken; sign in, and send it again"
    response = render(None, "error.html", refusal.status, title=title, message=message)
    response.headers.update(refusal.headers)
    return response


def _own_page(address: str) -> str:
    """Signing in leads to no other site.

    >>> _own_page("/areas/a%2Fb/days/2026-07-01"), _own_page("//example.org"), _own_page("/\\\\example.org")
    ('/areas/a%2Fb/days/2026-07-01', '/', '/')
    """
    return address if _OWN_PAGE.fullmatch(address) else "/"
