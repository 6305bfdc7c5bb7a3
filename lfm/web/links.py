"""The addresses of days, providers and statements. A name may hold any printable text."""

import datetime as dt
from urllib.parse import quote, urlencode


def day_link(area: str, date: dt.date) -> str:
    """
    >>> day_link("North/East", dt.date(2026, 7, 15))
    '/areas/North%2FEast/2026-07-15'
    """
    if area in (".", ".."):  # a browser takes these for folders, however they are quoted
        return f"/areas/-/{date}?area={area}"
    return f"/areas/{quote(area, safe='')}/{date}"


def provider_link(provider: str, query: str = "") -> str:
    return f"/providers?{urlencode({'name': provider})}{'&' if query else ''}{query}"


def reasons_link(run_id: str, provider: str) -> str:
    return f"/runs/{run_id}/explain?{urlencode({'provider': provider})}"


def statement_link(month: str, provider: str, area: str | None = None, path: str = "/statements") -> str:
    return f"{path}?{urlencode({'month': month, 'provider': provider} | ({'area': area} if area else {}))}"
