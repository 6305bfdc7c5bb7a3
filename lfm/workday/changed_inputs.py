"""Whether a day that has been cleared should be cleared again."""

import datetime as dt

from lfm.errors import InputRejected
from lfm.inputs.area import Area
from lfm.inputs.digest import digest_of_files
from lfm.store import Store
from lfm.workday import timetable
from lfm.workday.day_state import stored_day
from lfm.workday.gate import offers_that_count


def reason_to_clear_again(store: Store, area: Area, date: dt.date, now: dt.datetime) -> str | None:
    """From `run_at` and gate closure on. The same text for as long as neither the files nor the runs change.

    Before approval the new run replaces the old. After it, the new run judges the binding dispatch on the new inputs.
    """
    settings = area.settings
    day = stored_day(store, settings.name, date, settings, now)
    attempts = [run for run in store.runs(settings.name, date, date) if not run.study]
    if not day.cleared or not attempts or now < timetable.clears_from(settings, date) or not area.source.content:
        return None
    last = attempts[0].summary
    known, digest = last.context.inputs_digest, _digest_now(store, area, date, now)
    if known and digest and known != digest:
        return f"the files are no longer those of run {last.run_id}, but {digest[:12]}"
    if day.trouble == "unchecked" and last.cleared and day.run:
        return f"run {last.run_id} has not judged the dispatch of run {day.run.run_id}"
    return None


def _digest_now(store: Store, area: Area, date: dt.date, now: dt.datetime) -> str | None:
    """That which a run would store, so that one run answers each change."""
    try:
        return digest_of_files(area, date, offers_that_count(store, area, date, now))
    except InputRejected:
        return None
