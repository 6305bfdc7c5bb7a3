"""When an area's days are due. Each is cleared on the day before, between `schedule.run_at` and `schedule.deadline`."""

import datetime as dt
from zoneinfo import ZoneInfo

from lfm.settings import Settings

DAY = dt.timedelta(days=1)


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


def delivery_day(settings: Settings, scheduled: dt.datetime) -> dt.date:
    """The day after the one on which `scheduled` falls in the area's zone."""
    return scheduled.astimezone(ZoneInfo(settings.timezone)).date() + DAY


def opens(settings: Settings, date: dt.date) -> dt.datetime:
    return _on_eve(settings, date, settings.schedule.run_at)


def gate_closure(settings: Settings, date: dt.date) -> dt.datetime:
    """Offers count until then."""
    return _on_eve(settings, date, settings.market.gate_closure or settings.schedule.run_at)


def announces_gate(settings: Settings) -> bool:
    """Whether providers were told of a gate, so that a day cleared before it is provisional."""
    return settings.inputs.uses_portal or settings.market.gate_closure is not None


def clears_from(settings: Settings, date: dt.date) -> dt.datetime:
    """When the scheduled run may start: at `schedule.run_at`, or at gate closure if that is later."""
    return max(opens(settings, date), gate_closure(settings, date))


def deadline(settings: Settings, date: dt.date) -> dt.datetime:
    return _on_eve(settings, date, settings.schedule.deadline)


def cron(run_at: dt.time) -> str:
    """
    >>> cron(dt.time(14, 5)), cron(dt.time(14, 5, 30))
    ('5 14 * * *', '5 14 * * * 30')
    """
    return f"{run_at.minute} {run_at.hour} * * *" + (f" {run_at.second}" if run_at.second else "")


def _on_eve(settings: Settings, date: dt.date, time: dt.time) -> dt.datetime:
    local = dt.datetime.combine(date - DAY, time.replace(microsecond=0), ZoneInfo(settings.timezone))
    return local.astimezone(dt.UTC)
