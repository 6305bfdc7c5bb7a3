"""Taking in the files of `inputs.measured` as they arrive."""

import datetime as dt
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from lfm.actuals.delivery import is_outdated
from lfm.actuals.due import due_days, note_tried
from lfm.actuals.versions import latest_of, versions_of
from lfm.errors import LfmError
from lfm.inputs.area import Area, input_path
from lfm.inputs.findings import refuse
from lfm.inputs.measured import ROLE
from lfm.inputs.sources import read_source
from lfm.pipeline.actuals import Recorded, judge_again, read_day, store_day
from lfm.store import Store, files

CHANGED_STANDING = "the day was approved or settled since"


def take_in(store: Store, area: Area, now: dt.datetime) -> Iterator[tuple[dt.date, Recorded | LfmError]]:
    """Each due day with what was stored, or why nothing was. One day's fault does not stop the others."""
    with files.lock(store.home, f"measured-{files.distinct_name(area.settings.name)}"):
        for due in due_days(store, area, now):
            steps = [partial(_new_loads, store, area, due.date, *due.file)] if due.file else []
            for step in (*steps, partial(refresh, store, area.settings.name, due.date)):
                try:
                    if recorded := step():
                        yield due.date, recorded
                except LfmError as fault:
                    yield due.date, fault
            note_tried(store, area, due)


def take_in_day(store: Store, area: Area, date: dt.date, reason: str | None = None) -> Recorded:
    """The day's file under `inputs.measured` if its values are new, else the stored loads once more."""
    pattern, latest = area.settings.inputs.measured, latest_of(store, area.settings.name, date)
    if pattern:
        name, path = input_path(area, pattern, date)
        if (latest is None or path.exists()) and (recorded := _new_loads(store, area, date, name, path, reason)):
            return recorded
    if latest is None:
        refuse(f"{date} has no measured loads yet; give a FILE, or set inputs.measured", None)
    return judge_again(store, latest, reason or "judged again")


def _new_loads(
    store: Store, area: Area, date: dt.date, name: str, path: Path, reason: str | None = None
) -> Recorded | None:
    """Values that any version has had are not taken again: they would undo a correction made by hand."""
    settings = area.settings
    day = read_day(store, settings.name, date, read_source(ROLE, path, name), settings.files)
    if not day.measured.dated and "{date}" not in (settings.inputs.measured or ""):
        refuse("nothing shows which day the rows are for; give them timestamps, or put {date} in the path", name)
    versions = versions_of(store, settings.name, date)
    if any(version.loads_digest == day.digest for version in versions):
        return None
    return store_day(store, day, reason or ("the file has changed" if versions else None))


def refresh(store: Store, area: str, date: dt.date) -> Recorded | None:
    """Judge a measured day again, if it was approved or settled since."""
    latest = latest_of(store, area, date)
    return judge_again(store, latest, CHANGED_STANDING) if latest and is_outdated(store, latest) else None
