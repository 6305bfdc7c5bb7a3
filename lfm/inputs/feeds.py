"""Fetching prices from ENTSO-E and weather from Open-Meteo. Tokens never leave this module but in the request."""

import datetime as dt
import logging
import os
import re
import time
from collections.abc import Callable
from urllib.parse import quote, quote_plus

import httpx

from lfm.day import DeliveryDay
from lfm.errors import InputRejected, LfmError
from lfm.inputs import entsoe, limits
from lfm.inputs.findings import Findings, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.text import decode
from lfm.inputs.weather import OPEN_METEO_VARIABLES
from lfm.settings import Settings

Secrets = Callable[[str], str | None]
# The names of the secrets. In the environment they are ENTSOE_API_TOKEN and OPEN_METEO_API_KEY.
ENTSOE_TOKEN, OPEN_METEO_KEY = "entsoe-api-token", "open-meteo-api-key"
_OPEN_METEO_URL = "https://{}api.open-meteo.com/v1/forecast"
_TOKEN_IN_URL = re.compile(r"(securityToken|apikey)=[^&\s\"']+")


class FeedUnavailable(LfmError):
    """A passing fault: a time-out, a broken connection, too many requests or a server error. Worth a retry."""


class FeedNotPublished(LfmError):
    """The service works but has no data for the day yet."""


def _hide_tokens(record: logging.LogRecord) -> bool:
    if _TOKEN_IN_URL.search(message := record.getMessage()):
        record.msg, record.args = _TOKEN_IN_URL.sub(r"\1=***", message), ()
    return True


# httpx logs each request's address, and httpcore a response's headers.
for _logger in ("httpx", "httpcore.http11"):
    logging.getLogger(_logger).addFilter(_hide_tokens)


def fetch(role: str, settings: Settings, day: DeliveryDay, secrets: Secrets | None) -> Source:
    start = day.times[0].to_pydatetime().astimezone(dt.UTC)
    end = start + dt.timedelta(hours=day.steps * day.step_hours)
    if role == "prices":
        return _fetch_prices(settings, day, start, end, _secret(ENTSOE_TOKEN, secrets))
    return _fetch_weather(settings, day, start, end, _secret(OPEN_METEO_KEY, secrets))


def _secret(name: str, secrets: Secrets | None) -> str:
    return (os.environ.get(name.upper().replace("-", "_")) or (secrets and secrets(name)) or "").strip()


def _fetch_prices(settings: Settings, day: DeliveryDay, start: dt.datetime, end: dt.datetime, token: str) -> Source:
    name = f"entsoe-{day.date}.xml"
    if not (zone := entsoe.zone_code(settings.prices.zone or "")):
        refuse(f"prices.zone {quoted(settings.prices.zone)} is not a known name; give the zone's EIC code", name)
    if not token:
        refuse(f"ENTSO-E needs a token: set ENTSOE_API_TOKEN, or save a Prefect Secret named {ENTSOE_TOKEN}", name)
    query = {
        "documentType": "A44",
        "in_Domain": zone,
        "out_Domain": zone,
        "contract_MarketAgreement.type": "A01",
        "periodStart": f"{start:%Y%m%d%H%M}",
        "periodEnd": f"{end:%Y%m%d%H%M}",
        "securityToken": token,
    }
    status, content = _get("ENTSO-E", settings.feeds.entsoe_url, query, token, settings.feeds.timeout_seconds, name)
    source = Source("prices", name, content)
    if status in (401, 403):
        refuse(f"ENTSO-E refused the token (HTTP {status}); check ENTSOE_API_TOKEN or the Secret {ENTSOE_TOKEN}", name)
    try:
        root = entsoe.parse_document(decode(source, Findings()), name)
    except InputRejected:
        root = None
    reason = None if root is None else entsoe.acknowledgement(root)
    # Reason 999 also stands for a wrong query, which waiting does not cure.
    if reason and (status == 200 or "no matching data" in reason.lower()):
        raise FeedNotPublished(f"ENTSO-E has no prices for {zone} on {day.date} yet: {quoted(reason)}")
    if status != 200:
        refuse(f"ENTSO-E answered HTTP {status}" + (f": {quoted(reason)}" if reason else ""), name)
    if root is None or not root.tag.endswith("MarketDocument"):
        raise FeedUnavailable("ENTSO-E sent something other than a market document, as it does during maintenance")
    if not entsoe.reaches(root, settings.prices, end):
        raise FeedNotPublished(
            f"ENTSO-E does not yet have all of sequence {settings.prices.sequence} for {zone} on {day.date}"
        )
    return source


def _fetch_weather(settings: Settings, day: DeliveryDay, start: dt.datetime, end: dt.datetime, key: str) -> Source:
    name = f"open-meteo-{day.date}.json"
    query = {
        "latitude": str(settings.weather.latitude),
        "longitude": str(settings.weather.longitude),
        "start_date": f"{start:%Y-%m-%d}",
        "end_date": f"{end - dt.timedelta(minutes=1):%Y-%m-%d}",
        "hourly": ",".join(OPEN_METEO_VARIABLES),
        "timezone": "UTC",
    } | ({"apikey": key} if key else {})
    url = settings.feeds.open_meteo_url or _OPEN_METEO_URL.format("customer-" if key else "")
    status, content = _get("Open-Meteo", url, query, key, settings.feeds.timeout_seconds, name)
    if status != 200:
        reason = re.search(r'"reason"\s*:\s*"([^"]{0,200})', content.decode(errors="replace"))
        hint = "; check OPEN_METEO_API_KEY" if status in (401, 403) else ""
        refuse(f"Open-Meteo answered HTTP {status}{f': {reason[1]!r}' if reason else ''}{hint}", name)
    return Source("weather", name, content)


def _get(service: str, url: str, query: dict[str, str], token: str, seconds: float, name: str) -> tuple[int, bytes]:
    """The status and the body, without the token. Redirects are not followed, since they would carry it elsewhere."""
    deadline, body, fault = time.monotonic() + seconds, bytearray(), None
    try:
        with httpx.stream("GET", url, params=query, timeout=seconds) as response:
            for chunk in response.iter_bytes():
                body += chunk
                limits.check_bytes(len(body), limits.MAX_FEED_BYTES, name, "the response")
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("the response trickles")
    except httpx.TimeoutException:
        fault = f"did not answer within {seconds:g} s"
    except httpx.HTTPError as error:
        fault = f"could not be reached ({type(error).__name__})"
    # Raised out here, so that no chained error holds the request's address.
    if fault or response.status_code in (408, 429) or response.status_code >= 500:
        raise FeedUnavailable(f"{service} {fault or f'answered HTTP {response.status_code}'}")
    content = bytes(body)
    for spelling in {token, quote(token, safe=""), quote_plus(token)} - {""}:
        # A token of a few letters is replaced only as a word, so that it cannot damage the document.
        edge = rb"\b" if len(spelling) < 8 else b""
        content = re.sub(edge + re.escape(spelling.encode()) + edge, b"***", content)
    return response.status_code, content
