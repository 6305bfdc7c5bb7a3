"""Letters on disk, so that each goes out once on each channel, whichever process posts it and when."""

import datetime as dt
import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import BaseModel

from flows.alerts.alert import Alert
from flows.alerts.channels import NotSent
from lfm.store.files import replace_with

KEPT = dt.timedelta(days=90)
_FIRST_RETRY = dt.timedelta(seconds=15)
_LONGEST_RETRY = dt.timedelta(minutes=15)
_log = logging.getLogger("lfm.alerts")


class Letter(BaseModel):
    """One without an `alert` is a notice, whose content is read from the store whenever it is tried."""

    alert: Alert | None = None
    raised_at: dt.datetime
    next_try: dt.datetime | None
    sent_to: list[str] = []
    tries: int = 0

    def is_due(self, now: dt.datetime) -> bool:
        return self.next_try is not None and self.next_try <= now


class Letters:
    """One folder of them, by name."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # On a full disk, when letters matter most, they are kept here instead.
        self._unwritten: dict[str, Letter] = {}

    def names(self) -> list[str]:
        return sorted({*(path.stem for path in self.folder.glob("*.json")), *self._unwritten})

    def has(self, name: str) -> bool:
        return name in self._unwritten or self._path(name).exists()

    def read(self, name: str) -> Letter | None:
        try:
            return self._unwritten.get(name) or Letter.model_validate_json(self._path(name).read_bytes())
        except (OSError, ValueError):
            return None

    def write(self, name: str, letter: Letter) -> None:
        try:
            replace_with(self._path(name), letter.model_dump_json().encode(), self.folder)
            self._unwritten.pop(name, None)
        except OSError:
            self._unwritten[name] = letter

    def remove(self, name: str) -> None:
        """With the files that are named after it."""
        for path in self.folder.glob(f"{name}.*"):
            path.unlink(missing_ok=True)

    def deliver(
        self, name: str, letter: Letter, ways: Mapping[str, Callable[[], None]], what: str, now: dt.datetime
    ) -> None:
        """Try the channels that have not taken it yet. One that fails is due again later, at growing intervals."""
        for channel in [channel for channel in ways if channel not in letter.sent_to]:
            try:
                ways[channel]()
            except NotSent as fault:
                _log.warning("%s did not take %s: %s", channel, what, fault)
            else:
                letter.sent_to.append(channel)
                self.write(name, letter)
        pause = min(_FIRST_RETRY * 2 ** min(letter.tries, 10), _LONGEST_RETRY)
        letter.next_try = None if set(ways) <= set(letter.sent_to) else now + pause
        letter.tries += 1
        self.write(name, letter)

    def lock(self, name: str, wait_seconds: float) -> ExitStack:
        """Raises filelock's `Timeout`."""
        held = ExitStack()
        try:
            held.enter_context(FileLock(self.folder / f"{name}.lock", timeout=wait_seconds))
        except Timeout:
            raise
        except OSError:  # better a letter twice than none
            pass
        return held

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.json"
