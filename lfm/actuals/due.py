"""Which past days have a file under `inputs.measured` that has not been looked at, or are outdated."""

import datetime as dt
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from lfm.actuals.delivery import is_outdated
from lfm.actuals.versions import latest_of
from lfm.inputs.area import Area, input_path
from lfm.store import Store
from lfm.store.files import distinct_name, replace_with

LOOK_BACK_DAYS = 31
_COPYING_SECONDS = 5.0


@dataclass(frozen=True)
class Due:
    """`file` is a name and a path, if there is one. `signature` changes when another try could end otherwise."""

    date: dt.date
    file: tuple[str, Path] | None
    signature: str


def due_days(store: Store, area: Area, now: dt.datetime) -> list[Due]:
    """The earliest first, since temperatures carry over. Looking reads no table."""
    settings, index, tried = area.settings, store.index(), _tried(store, area)
    today = now.astimezone(ZoneInfo(settings.timezone)).date()
    due = []
    for date in (today - dt.timedelta(days) for days in range(LOOK_BACK_DAYS, 0, -1)):
        if (run_id := index.current.get((settings.name, date))) is None:
            continue
        file, stamp = _whole_file(area, date, now)
        latest = latest_of(store, settings.name, date)
        settlements = len(index.settlements.get(run_id, []))
        standing = run_id, run_id in index.once_approved, settlements
        signature = repr((stamp, standing, settings.files.model_dump_json()))
        if (file or (latest and is_outdated(store, latest))) and tried.get(str(date)) != signature:
            due.append(Due(date, file, signature))
    return due


def note_tried(store: Store, area: Area, due: Due) -> None:
    """So that a bad file is reported once, and a good one read once."""
    oldest = str(due.date - dt.timedelta(LOOK_BACK_DAYS))
    tried = {date: signature for date, signature in _tried(store, area).items() if date >= oldest}
    path = _notes(store, area)
    replace_with(path, json.dumps(tried | {str(due.date): due.signature}).encode(), path.parent)


def _whole_file(area: Area, date: dt.date, now: dt.datetime) -> tuple[tuple[str, Path] | None, tuple[int, int] | None]:
    """The day's file with its size and time, unless it is empty or may still be growing."""
    if pattern := area.settings.inputs.measured:
        name, path = input_path(area, pattern, date)
        with suppress(OSError):
            status = path.stat()
            pause_seconds = min(_COPYING_SECONDS, area.settings.schedule.poll_seconds)
            if status.st_size and abs(now.timestamp() - status.st_mtime) > pause_seconds:
                return (name, path), (status.st_size, status.st_mtime_ns)
    return None, None


def _notes(store: Store, area: Area) -> Path:
    return store.home / "service" / "measured" / f"{distinct_name(area.settings.name)}.json"


def _tried(store: Store, area: Area) -> dict[str, str]:
    try:
        return dict(json.loads(_notes(store, area).read_bytes()))
    except (OSError, ValueError, TypeError):  # looking again does no harm
        return {}
