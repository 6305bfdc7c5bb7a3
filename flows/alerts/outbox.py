"""An area's alerts: each is raised once for its day, sent until its channels have it, and acknowledged by staff."""

import datetime as dt
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from filelock import Timeout
from pydantic import BaseModel

from flows.alerts.alert import Alert
from flows.alerts.channels import channels, format_misfit
from flows.alerts.letters import KEPT, Letter, Letters
from lfm.errors import LfmError
from lfm.settings import Alerts
from lfm.store import files

_GIVEN_UP_AFTER = dt.timedelta(days=1)
_log = logging.getLogger("lfm.alerts")


class Outbox:
    def __init__(self, home: Path, area: str, settings: Alerts) -> None:
        self._letters = _letters(home, area)
        self._settings = settings
        self.folder = self._letters.folder

    def keys(self, date: dt.date | None) -> set[str]:
        """Those of the alerts that were raised for this day."""
        return {name.removeprefix(f"{date}-") for name in self._letters.names() if name.startswith(f"{date}-")}

    def raised_at(self, date: dt.date | None, key: str) -> dt.datetime | None:
        letter = self._letters.read(f"{date}-{key}")
        return letter.raised_at if letter else None

    def add(self, key: str, alert: Alert, now: dt.datetime, *, send: bool = True) -> None:
        """Does nothing if the alert's day already has one with this key."""
        name = f"{alert.date}-{key}"
        if self._letters.has(name):
            return
        with self._letters.lock("adding", wait_seconds=10):
            if not self._letters.has(name):
                self._letters.write(name, Letter(alert=alert, raised_at=now, next_try=now if send else None))
                if send:
                    _log.warning("alert: %s. %s", alert.subject, alert.body.replace("\n", " | "))

    def send(self, now: dt.datetime) -> None:
        """Try what is due, oldest first."""
        with suppress(Timeout), self._letters.lock("sending", wait_seconds=60):
            letters = [(name, letter) for name in self._letters.names() if (letter := self._letters.read(name))]
            for name, letter in sorted(letters, key=lambda pair: pair[1].raised_at):
                if letter.alert and letter.is_due(now):
                    self._deliver(name, letter, letter.alert, now)
                elif now - letter.raised_at > KEPT:
                    self._letters.remove(name)

    def _deliver(self, name: str, letter: Letter, alert: Alert, now: dt.datetime) -> None:
        if misfit := format_misfit(self._settings):
            _log.warning("%r: %s", alert.area, misfit)
        ways = {channel: partial(send, alert) for channel, send in channels(self._settings).items()}
        self._letters.deliver(name, letter, ways, f"the alert '{alert.subject}'", now)
        if letter.next_try and now - letter.raised_at > _GIVEN_UP_AFTER:
            self._letters.write(name, letter.model_copy(update={"next_try": None}))


@dataclass(frozen=True)
class RaisedAlert:
    key: str
    alert: Alert
    raised_at: dt.datetime
    acknowledged_by: str | None = None
    acknowledged_at: dt.datetime | None = None


class _Seen(BaseModel):
    """In a file of its own, since a letter is rewritten while it is being sent."""

    by: str
    at: dt.datetime


def raised_alerts(home: Path, area_name: str) -> list[RaisedAlert]:
    """Those of the last 90 days, newest first, whether or not a channel took them."""
    letters, raised = _letters(home, area_name), []
    for name in letters.names():
        letter = letters.read(name)
        # A letter that was never to be sent only keeps an alert from being raised.
        if letter and letter.alert and (letter.next_try or letter.tries):
            raised.append(_with_acknowledgement(RaisedAlert(name, letter.alert, letter.raised_at), letters))
    return sorted(raised, key=lambda each: (each.raised_at, each.key), reverse=True)


def acknowledge_alert(home: Path, area_name: str, key: str, by: str, now: dt.datetime) -> RaisedAlert:
    """Note that someone has seen to it. The first name stands. Raises `LfmError` for a key that is none."""
    letters = _letters(home, area_name)
    with files.lock(home, f"alerts-{files.distinct_name(area_name)}"):
        raised = next((each for each in raised_alerts(home, area_name) if each.key == key), None)
        if raised is None:
            raise LfmError(f"{area_name} has no such alert")
        if raised.acknowledged_by is None:
            files.keep(letters.folder / f"{key}.seen", _Seen(by=by, at=now).model_dump_json().encode())
    return _with_acknowledgement(raised, letters)


def _with_acknowledgement(raised: RaisedAlert, letters: Letters) -> RaisedAlert:
    try:
        seen = _Seen.model_validate_json((letters.folder / f"{raised.key}.seen").read_bytes())
    except (OSError, ValueError):
        return raised
    return replace(raised, acknowledged_by=seen.by, acknowledged_at=seen.at)


def _letters(home: Path, area_name: str) -> Letters:
    return Letters(home / "service" / "alerts" / files.distinct_name(area_name))
