"""Fetching prices from ENTSO-E and weather from Open-Meteo.

A fault is of one of three kinds: `FeedUnavailable` is worth a retry, `FeedNotPublished` is worth waiting for, and
`InputRejected` needs the user.
"""

import os
from collections.abc import Callable

from lfm.day import DeliveryDay
from lfm.inputs.feeds.open_meteo import OPEN_METEO_KEY, fetch_weather
from lfm.inputs.feeds.transparency import ENTSOE_TOKEN, fetch_prices
from lfm.inputs.feeds.transport import FeedNotPublished, FeedUnavailable
from lfm.inputs.model import Source
from lfm.settings import Settings

__all__ = ["ENTSOE_TOKEN", "OPEN_METEO_KEY", "FeedNotPublished", "FeedUnavailable", "Secrets", "fetch"]

Secrets = Callable[[str], str | None]


def fetch(role: str, settings: Settings, day: DeliveryDay, secrets: Secrets | None) -> Source:
    if role == "prices":
        return fetch_prices(settings, day, _secret(ENTSOE_TOKEN, secrets))
    return fetch_weather(settings, day, _secret(OPEN_METEO_KEY, secrets))


def _secret(name: str, secrets: Secrets | None) -> str:
    return (os.environ.get(name.upper().replace("-", "_")) or (secrets and secrets(name)) or "").strip()
