"""Temperatures from Open-Meteo: from its forecast host, or for older days from its archive of forecasts."""

import datetime as dt
import json
import re
from typing import Any, NoReturn

from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.inputs.feeds.transport import FeedNotPublished, FeedUnavailable, get
from lfm.inputs.findings import quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.weather import OPEN_METEO_VARIABLES
from lfm.settings import Feeds, Settings

# The secret's name. In the environment it is OPEN_METEO_API_KEY.
OPEN_METEO_KEY = "open-meteo-api-key"
_ALLOWED_RANGE = re.compile(r"out of allowed range from (\d{4}-\d\d-\d\d) to (\d{4}-\d\d-\d\d)")
_ABOUT_KEY = re.compile(r"api ?key", re.IGNORECASE)


class _TooOld(Exception):
    """The host does not keep the day. The text is its reason."""


def addresses(feeds: Feeds, has_key: bool) -> list[str]:
    """Where to ask, in order. Whoever names a host of their own is never sent on to a public one."""
    prefix = "https://customer-" if has_key else "https://"
    forecast = feeds.open_meteo_url or f"{prefix}api.open-meteo.com/v1/forecast"
    if feeds.open_meteo_history_url:
        return [forecast, feeds.open_meteo_history_url]
    if feeds.open_meteo_url:
        return [forecast]
    return [forecast, f"{prefix}historical-forecast-api.open-meteo.com/v1/forecast"]


def fetch_weather(settings: Settings, day: DeliveryDay, key: str) -> Source:
    name = f"open-meteo-{day.date}.json"
    query = {
        "latitude": str(settings.weather.latitude),
        "longitude": str(settings.weather.longitude),
        "start_date": f"{day.start_utc:%Y-%m-%d}",
        "end_date": f"{day.end_utc - dt.timedelta(minutes=1):%Y-%m-%d}",
        "hourly": ",".join(OPEN_METEO_VARIABLES),
        "timezone": "UTC",
    } | ({"apikey": key} if key else {})
    urls = addresses(settings.feeds, bool(key))
    # The host's answer decides, not a count of days: it may send nulls before its 93 days are over.
    for url in urls:
        status, content = get("Open-Meteo", url, query, key, settings.feeds.timeout_seconds, name)
        try:
            _expect_weather(status, content, day, name)
        except _TooOld as too_old:
            reason = str(too_old)
        else:
            return Source("weather", name, content)
    remedy = "give inputs.weather a file"
    if len(urls) == 1:
        remedy = f"its forecast host reaches back 93 days at most, so set feeds.open_meteo_history_url or {remedy}"
    message = f"Open-Meteo has no weather as old as {day.date} ({reason}); {remedy}"
    raise InputRejected([Problem("error", message, name)])


def _expect_weather(status: int, content: bytes, day: DeliveryDay, name: str) -> None:
    response = _json_object(content)
    if status != 200 or response.get("error"):
        _raise_fault(status, str(response.get("reason") or "")[:200], day, name)
    try:
        air_c = _air_during(day, response["hourly"])
    except (KeyError, TypeError, ValueError):
        # The status is sent before the data is read, so a later fault shows only in the body.
        ending = quoted(content[-60:].decode(errors="replace"))
        raise FeedUnavailable(f"Open-Meteo answered HTTP 200 without whole data; it ends in {ending}") from None
    if air_c and None not in air_c:
        return
    if day.end_utc < dt.datetime.now(dt.UTC):
        raise _TooOld("hours are empty")
    raise FeedNotPublished(f"Open-Meteo does not yet have every hour of {day.date}")


def _json_object(content: bytes) -> dict[str, Any]:
    """Empty if the body is anything else."""
    try:
        response = json.loads(content)
    except (RecursionError, ValueError):
        return {}
    return response if isinstance(response, dict) else {}


def _air_during(day: DeliveryDay, hourly: Any) -> list[float | None]:
    first, end = f"{day.start_utc:%Y-%m-%dT%H:00}", f"{day.end_utc:%Y-%m-%dT%H:%M}"
    hours = zip(hourly["time"], hourly[OPEN_METEO_VARIABLES[0]], strict=True)
    return [value for time, value in hours if first <= time < end]


def _raise_fault(status: int, reason: str, day: DeliveryDay, name: str) -> NoReturn:
    answer = f"Open-Meteo answered HTTP {status}" + (f": {reason!r}" if reason else "")
    # A bad key gets 400, like any other bad parameter.
    if status in (401, 403) or _ABOUT_KEY.search(reason):
        refuse(f"{answer}; check OPEN_METEO_API_KEY or the Secret {OPEN_METEO_KEY}", name)
    if allowed := _ALLOWED_RANGE.search(reason):
        if f"{day.start_utc:%Y-%m-%d}" < allowed[1]:
            raise _TooOld(f"it starts at {allowed[1]}")
        raise FeedNotPublished(f"Open-Meteo's forecast does not yet cover {day.date}; it ends at {allowed[2]} UTC")
    # The service gives a reason for a wrong path, so a bare 404 is from a gateway in front of it.
    if status == 200 or (status == 404 and not reason):
        raise FeedUnavailable(answer)
    refuse(answer, name)
