"""Links to the console and the portal: at the addresses in the area file, else at those that `lfm serve` listens on."""

import datetime as dt
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from lfm.settings import Settings
from lfm.store.files import replace_with


@contextmanager
def noted_addresses(home: Path, addresses: Mapping[str, str]) -> Iterator[None]:
    """Those of the `console` and the `portal`, on disk, since flow runs raise alerts from processes of their own."""
    path = _path(home)
    with suppress(OSError):
        replace_with(path, json.dumps(addresses).encode(), path.parent)
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()


def console_link(home: Path, settings: Settings, date: dt.date | None, run_id: str | None) -> str | None:
    """To the run if there is one, else to the day."""
    page = f"/runs/{run_id}" if run_id else f"/areas/{quote(settings.name, safe='')}/{date}" if date else "/"
    return _link(settings.alerts.console_url or _listening(home, "console"), page)


def portal_link(home: Path, settings: Settings, date: dt.date) -> str | None:
    page = f"/areas/{quote(settings.name, safe='')}/days/{date}"
    return _link(settings.market.portal_url or _listening(home, "portal"), page)


def _link(address: str | None, page: str) -> str | None:
    return address.rstrip("/") + page if address else None


def _listening(home: Path, server: str) -> str | None:
    try:
        return str(json.loads(_path(home).read_bytes())[server])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _path(home: Path) -> Path:
    return home / "service" / "addresses.json"
