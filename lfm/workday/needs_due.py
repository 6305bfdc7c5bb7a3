"""When a day's needs are to be published, and from which inputs. Light to import, so that a scheduler can use it."""

import datetime as dt
from dataclasses import replace
from zoneinfo import ZoneInfo

from lfm.inputs.area import Area, files_of, input_files, missing_inputs
from lfm.inputs.digest import digest_of_files
from lfm.settings import Settings
from lfm.store import Store, StoreError
from lfm.workday import timetable
from lfm.workday.needs import published_needs

_LEAD_TIME = dt.timedelta(hours=3)
_STILL_SECONDS = 5.0
_NO_MARKET = {"offers": (), "prices": None, "resources": None, "providers": None, "nominations": None}


def needs_time(settings: Settings) -> dt.time | None:
    """The local time on the day before delivery. None for an area that publishes no needs by itself."""
    if settings.market.needs_at is not None or not settings.inputs.uses_portal:
        return settings.market.needs_at
    gate = settings.market.gate_closure or settings.schedule.run_at
    midnight = dt.datetime(2000, 1, 1)
    return max(dt.datetime.combine(midnight, gate, None) - _LEAD_TIME, midnight).time()


def needs_window(settings: Settings, date: dt.date) -> tuple[dt.datetime, dt.datetime] | None:
    """From the first publication to gate closure."""
    if (time := needs_time(settings)) is None:
        return None
    first = dt.datetime.combine(date - timetable.DAY, time.replace(microsecond=0), ZoneInfo(settings.timezone))
    return first.astimezone(dt.UTC), timetable.gate_closure(settings, date)


def without_market(area: Area) -> Area:
    """The area with only the inputs that describe its grid and its day: no prices, and nothing of providers."""
    inputs = area.settings.inputs.model_copy(update=_NO_MARKET)
    return replace(area, settings=area.settings.model_copy(update={"inputs": inputs}))


def missing_forecasts(area: Area, date: dt.date) -> list[str]:
    return missing_inputs(without_market(area), date)


def unpublished_inputs(store: Store, area: Area, date: dt.date, now: dt.datetime) -> str | None:
    """The digest of the files, if the needs are due and have not been published from just these."""
    window = needs_window(area.settings, date)
    if window is None or not window[0] <= now < window[1] or not area.source.content:
        return None
    if missing_forecasts(area, date) or _is_being_copied(without_market(area), date, now):
        return None
    digest = digest_of_files(without_market(area), date) or "unreadable"  # the flow run will say why
    try:
        published = published_needs(store, area.settings.name, date)
    except StoreError:
        return digest
    return None if published and published.inputs_digest == digest else digest


def _is_being_copied(area: Area, date: dt.date, now: dt.datetime) -> bool:
    still_seconds = min(_STILL_SECONDS, area.settings.schedule.poll_seconds)
    paths = [file for role, _, path in input_files(area, date) for file in files_of(role, path)]
    try:
        return any(abs(now.timestamp() - path.stat().st_ctime) < still_seconds for path in paths)
    except OSError:
        return True
