"""Pages from templates."""

import datetime as dt
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from fastapi.responses import HTMLResponse

from lfm.http.sessions import FORM_FIELD
from lfm.http.static import StaticFiles
from lfm.portal.callers import Caller
from lfm.portal.parameters import day_address
from lfm.report import page
from lfm.words import ABSENT, number

STATIC = StaticFiles(page.STATIC, Path(__file__).parents[1] / "static")


def moment(time: dt.datetime, timezone: str) -> str:
    """
    >>> moment(dt.datetime(2026, 7, 14, 10, tzinfo=dt.UTC), "Europe/Berlin")
    'Tue 14 Jul, 12:00 CEST'
    """
    local = time.astimezone(ZoneInfo(timezone))
    return f"{local:%a} {local.day} {local:%b, %H:%M %Z}"


def amount(value: float | None) -> str:
    """
    >>> amount(1200.0), amount(0.125), amount(None)
    ('1,200', '0.125', '–')
    """
    return ABSENT if value is None else number(value, 3).rstrip("0").rstrip(".")


def render(caller: Caller | None, template: str, status_code: int = 200, **values: Any) -> HTMLResponse:
    """Without a `caller`, the page is one for somebody who is not signed in."""
    values |= {"provider": None, "form_token": None}
    if caller:
        name = caller.account.name
        values |= {"provider": name, "form_token": caller.portal.sessions.form_token(caller.request, name)}
    html = _TEMPLATES.get_template(template).render(**values)
    return HTMLResponse(html.encode(errors="replace"), status_code)


_TEMPLATES = page.environment("lfm.portal")
_TEMPLATES.globals |= {"static": STATIC.address, "day_address": day_address, "form_field": FORM_FIELD}
_TEMPLATES.filters |= {"moment": moment, "amount": amount}
