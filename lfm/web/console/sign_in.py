"""Signing in and out."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from lfm.http.bodies import read_form
from lfm.web.console.forms import FORM_SECONDS, MAX_FORM_BYTES
from lfm.web.console.visitors import Door
from lfm.web.rendering import render

SIGN_IN = "/sign-in"
SIGN_OUT = "/sign-out"
# At the top level, since a browser sends a password only to the folder that asked for it.
PASSWORD = "/password"


def sign_in_routes(door: Door) -> APIRouter:
    pages = APIRouter(include_in_schema=False)

    def page(request: Request, to: str, status_code: int = 200, fault: str = "") -> HTMLResponse:
        values = {"to": own_address(to), "has_staff": door.staff_sign_in(), "has_password": door.has_password}
        return render(request, "console/sign_in.html", status_code, fault=fault, **values)

    @pages.get(SIGN_IN)
    def ask(request: Request, to: str = "/") -> HTMLResponse:
        return page(request, to)

    @pages.post(SIGN_IN)
    async def sign_in(request: Request) -> Response:
        form = await read_form(request, MAX_FORM_BYTES, FORM_SECONDS, max_fields=5)
        token, to = str(form.get("token", "")), str(form.get("to", "/"))
        await form.close()
        if (account := door.sessions.with_token(token)) is None:
            return page(request, to, 401, "This is no viewer's or operator's token, or it was revoked.")
        response = RedirectResponse(own_address(to), 303)
        door.sessions.sign_in(request, response, account)
        return response

    @pages.post(SIGN_OUT)
    def sign_out() -> RedirectResponse:
        response = RedirectResponse(SIGN_IN, 303)
        door.sessions.sign_out(response)
        return response

    @pages.get(PASSWORD)
    def with_password(to: str = "/") -> RedirectResponse:
        """The guard has asked for it by now."""
        return RedirectResponse(own_address(to), 303)

    return pages


def own_address(to: str) -> str:
    """A link must not send somebody on to another site.

    >>> own_address("/history?area=x"), own_address("//other.example"), own_address("https://other.example")
    ('/history?area=x', '/', '/')
    """
    return to if to.startswith("/") and to[1:2] not in ("/", "\\") and to.isprintable() else "/"
