"""Taking in the files of `inputs.measured` as they arrive."""

import datetime as dt
from collections.abc import Iterator

from lfm.actuals.delivery import is_outdated
from lfm.actuals.due import Due, due_days, note_tried
from lfm.actuals.versions import latest_of, versions_of
from lfm.errors import LfmError
from lfm.inputs.area import Area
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
            for step in (_new_loads, _outdated):
                try:
                    if recorded := step(store, area, due):
                        yield due.date, recorded
                except LfmError as fault:
                    yield due.date, fault
            note_tried(store, area, due)


def _new_loads(store: Store, area: Area, due: Due) -> Recorded | None:
    """Values that any version has had are not taken again: they would undo a correction made by hand."""
    if due.file is None:
        return None
    settings, (name, path) = area.settings, due.file
    day = read_day(store, settings.name, due.date, read_source(ROLE, path, name), settings.files)
    if not day.measured.dated and "{date}" not in (settings.inputs.measured or ""):
        refuse("nothing shows which day the rows are for; give them timestamps, or put {date} in the path", name)
    versions = versions_of(store, settings.name, due.date)
    if any(version.loads_digest == day.digest for version in versions):
        return None
    return store_day(store, day, "the file has changed" if versions else None)


def _outdated(store: Store, area: Area, due: Due) -> Recorded | None:
    return refresh(store, area.settings.name, due.date)


def refresh(store: Store, area: str, date: dt.date) -> Recorded | None:
    """Judge a measured day again, if it was approved or settled since."""
    latest = latest_of(store, area, date)
    return judge_again(store, latest, CHANGED_STANDING) if latest and is_outdated(store, latest) else None
