"""An area's alerts on disk, so that each goes out once on each channel, whichever process raises it and when."""

import datetime as dt
import logging
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import BaseModel

from flows.alerts.channels import Alert, NotSent, channels
from lfm.errors import LfmError
from lfm.settings import Alerts
from lfm.store.files import distinct_name, keep, lock, replace_with

_FIRST_RETRY = dt.timedelta(seconds=15)
_LONGEST_RETRY = dt.timedelta(minutes=15)
_GIVEN_UP_AFTER = dt.timedelta(days=1)
_KEPT = dt.timedelta(days=90)
_log = logging.getLogger("lfm.alerts")


class _Letter(BaseModel):
    alert: Alert
    raised_at: dt.datetime
    next_try: dt.datetime | None
    sent_to: list[str] = []
    tries: int = 0


class _Seen(BaseModel):
    by: str
    at: dt.datetime


@dataclass(frozen=True)
class RaisedAlert:
    key: str
    alert: Alert
    raised_at: dt.datetime
    acknowledged_by: str | None
    acknowledged_at: dt.datetime | None


def raised_alerts(home: Path, area_name: str) -> list[RaisedAlert]:
    """Those of the last 90 days, newest first, whether or not a channel took them."""
    raised = []
    for path in _folder(home, area_name).glob("*.json"):
        with suppress(OSError, ValueError):
            letter = _Letter.model_validate_json(path.read_bytes())
            if letter.next_try or letter.tries:  # the others only keep an alert from being raised
                seen = _seen(path)
                by, at = (seen.by, seen.at) if seen else (None, None)
                raised.append(RaisedAlert(path.stem, letter.alert, letter.raised_at, by, at))
    return sorted(raised, key=lambda each: (each.raised_at, each.key), reverse=True)


def acknowledge_alert(home: Path, area_name: str, key: str, by: str, now: dt.datetime) -> RaisedAlert:
    """Note that someone has seen to it. The first name stands. Raises `LfmError` for a key that is none."""
    with lock(home, f"alerts-{distinct_name(area_name)}"):
        raised = next((each for each in raised_alerts(home, area_name) if each.key == key), None)
        if raised is None:
            raise LfmError(f"{area_name} has no such alert")
        if raised.acknowledged_by is not None:
            return raised
        # In a file of its own, since the letter is rewritten while it is being sent.
        keep(_folder(home, area_name) / f"{key}.seen", _Seen(by=by, at=now).model_dump_json().encode())
    return RaisedAlert(key, raised.alert, raised.raised_at, by, now)


def _folder(home: Path, area_name: str) -> Path:
    return home / "service" / "alerts" / distinct_name(area_name)


def _seen(letter_path: Path) -> _Seen | None:
    try:
        return _Seen.model_validate_json(letter_path.with_suffix(".seen").read_bytes())
    except (OSError, ValueError):
        return None


class Outbox:
    def __init__(self, home: Path, area: str, settings: Alerts) -> None:
        self.folder = _folder(home, area)
        self._settings = settings
        # On a full disk, when alerts matter most, they are kept here instead.
        self._unwritten: dict[Path, _Letter] = {}

    def keys(self, date: dt.date | None) -> set[str]:
        """Those of the alerts that were raised for this day."""
        return {path.stem.removeprefix(f"{date}-") for path in self._paths() if path.stem.startswith(f"{date}-")}

    def raised_at(self, date: dt.date | None, key: str) -> dt.datetime | None:
        letter = self._read(self.folder / f"{date}-{key}.json")
        return letter.raised_at if letter else None

    def add(self, key: str, alert: Alert, now: dt.datetime, *, send: bool = True) -> None:
        """Does nothing if the alert's day already has one with this key."""
        path = self.folder / f"{alert.date}-{key}.json"
        if path.exists() or path in self._unwritten:
            return
        with self._lock("adding", wait_seconds=10):
            if not path.exists():
                self._write(path, _Letter(alert=alert, raised_at=now, next_try=now if send else None))
                if send:
                    _log.warning("alert: %s. %s", alert.subject, alert.body.replace("\n", " | "))

    def send(self, now: dt.datetime) -> None:
        """Try what is due, oldest first. A channel that fails is tried again later, at growing intervals."""
        with suppress(Timeout), self._lock("sending", wait_seconds=60):
            letters = [(path, letter) for path in self._paths() if (letter := self._read(path))]
            for path, letter in sorted(letters, key=lambda pair: pair[1].raised_at):
                if letter.next_try and letter.next_try <= now:
                    self._deliver(path, letter, now)
                elif now - letter.raised_at > _KEPT:
                    path.unlink(missing_ok=True)

    def _deliver(self, path: Path, letter: _Letter, now: dt.datetime) -> None:
        ways = channels(self._settings)
        for name in [name for name in ways if name not in letter.sent_to]:
            try:
                ways[name](letter.alert)
            except NotSent as fault:
                _log.warning("%s did not take the alert '%s': %s", name, letter.alert.subject, fault)
            else:
                letter.sent_to.append(name)
                self._write(path, letter)
        over = set(ways) <= set(letter.sent_to) or now - letter.raised_at > _GIVEN_UP_AFTER
        letter.next_try = None if over else now + min(_FIRST_RETRY * 2 ** min(letter.tries, 10), _LONGEST_RETRY)
        letter.tries += 1
        self._write(path, letter)

    def _paths(self) -> list[Path]:
        return sorted({*self.folder.glob("*.json"), *self._unwritten})

    def _read(self, path: Path) -> _Letter | None:
        try:
            return self._unwritten.get(path) or _Letter.model_validate_json(path.read_bytes())
        except (OSError, ValueError):
            return None

    def _write(self, path: Path, letter: _Letter) -> None:
        try:
            replace_with(path, letter.model_dump_json().encode(), self.folder)
            self._unwritten.pop(path, None)
        except OSError:
            self._unwritten[path] = letter

    def _lock(self, name: str, wait_seconds: float) -> ExitStack:
        held = ExitStack()
        try:
            held.enter_context(FileLock(self.folder / f"{name}.lock", timeout=wait_seconds))
        except Timeout:
            raise
        except OSError:  # better an alert twice than none
            pass
        return held
