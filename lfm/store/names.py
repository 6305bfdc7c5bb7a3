"""The names that a run answers to: its id or a part of it, `latest`, and AREA/DATE."""

import datetime as dt
from collections.abc import Sequence
from zoneinfo import ZoneInfo

from lfm.store.entries import RunEntry
from lfm.store.errors import RunNotFound, StoreError
from lfm.store.files import slug
from lfm.store.records import Index

LATEST = "latest"
_DAYS_FROM_TODAY = {"yesterday": -1, "today": 0, "tomorrow": 1}


def named(name: str, index: Index, entries: Sequence[RunEntry], now: dt.datetime) -> RunEntry | None:
    """`entries` are the runs that have ended, newest first. Raises where more can be said than that there is none."""
    if name in index.runs:
        return index.runs[name]
    if name == LATEST:
        return entries[0] if entries else None
    if "/" in name:
        return _of_day(name, index, entries, now)
    matches = [each for each in entries if name and (each.run_id.startswith(name) or each.run_id.endswith(f"-{name}"))]
    if len(matches) > 1:
        some = ", ".join(entry.run_id for entry in matches[:3])
        raise RunNotFound(f"{len(matches)} runs match {name!r}, such as {some}; give more of the id")
    return matches[0] if matches else None


def require_beyond_doubt(name: str, run: RunEntry, index: Index) -> None:
    """`latest` is whatever ended last, and others start runs too. Money is spent on it only if no other is meant."""
    if name != LATEST:
        return
    area, date = run.summary.area, run.summary.date
    advice = f"name it by its id, {run.run_id}, or name the day's run as {area}/{date}"
    if run.study:
        raise StoreError(f"the latest run is a study; {advice}")
    waiting = sorted(day[0] for day in index.current.keys() - index.approved.keys() if day[1] == date)
    if others := [other for other in waiting if other != area]:
        raise StoreError(f"the latest run is of {area}, but {others[0]} waits for approval too; {advice}")


def _of_day(name: str, index: Index, entries: Sequence[RunEntry], now: dt.datetime) -> RunEntry:
    """The day's current run, else its latest attempt. A study is neither, until it is approved."""
    area_name, _, day_name = name.rpartition("/")
    area = _area(area_name, entries)
    own = [entry for entry in entries if entry.summary.area == area]
    date = _date(day_name, next((entry.timezone for entry in own if entry.timezone), "UTC"), now)
    if (current := index.current.get((area, date))) in index.runs:
        return index.runs[current]
    of_day = [entry for entry in own if entry.summary.date == date]
    if attempt := next((entry for entry in of_day if not entry.study), None):
        return attempt
    if of_day:
        raise RunNotFound(f"{area} has only studies for {date}; name one by its id, such as {of_day[0].run_id}")
    raise RunNotFound(f"{area} has no run for {date}; `lfm runs` lists them")


def _area(name: str, entries: Sequence[RunEntry]) -> str:
    """By its name, or by the form that the name has in a run's id."""
    areas = sorted({entry.summary.area for entry in entries})
    matches = [name] if name in areas else [area for area in areas if name.lower() in (area.lower(), slug(area))]
    if len(matches) != 1:
        raise RunNotFound(f"there is no run of an area {name!r}; the store has {', '.join(areas) or 'none'}")
    return matches[0]


def _date(name: str, timezone: str, now: dt.datetime) -> dt.date:
    if name in _DAYS_FROM_TODAY:
        return now.astimezone(ZoneInfo(timezone)).date() + dt.timedelta(days=_DAYS_FROM_TODAY[name])
    try:
        return dt.date.fromisoformat(name)
    except ValueError:
        raise RunNotFound(f"{name!r} is no day; write YYYY-MM-DD, yesterday, today or tomorrow") from None
