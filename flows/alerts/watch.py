"""Which alerts an area's days call for. They follow from the store, so any process can check at any time."""

import datetime as dt
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flows.alerts.channels import Alert, Kind
from flows.alerts.outbox import Outbox
from lfm.errors import InputRejected, LfmError
from lfm.inputs.area import Area, missing_inputs
from lfm.inputs.findings import listed
from lfm.settings import Alerts
from lfm.store import RunRecord, Store
from lfm.store.files import replace_with
from lfm.summary import Summary, Violation
from lfm.workday import timetable
from lfm.workday.timetable import DAY

_LOOK_BACK_DAYS = 30
# A service that first starts after a deadline gets this long to clear that day.
_FIRST_START_GRACE = dt.timedelta(minutes=10)
_HEADLINES = {"rejected": "the inputs were rejected", "failed": "the run failed"}
_log = logging.getLogger("lfm.alerts")


class Watch:
    """One area's alerts. No method raises: a fault in alerting must not stop a run or the service."""

    def __init__(self, store: Store, area: Area) -> None:
        self._store, self._area, self._settings = store, area, area.settings
        self._outbox = Outbox(store.home, area.settings.name, area.settings.alerts)
        self._since: dt.datetime | None = None

    def since(self, now: dt.datetime) -> dt.datetime:
        """When this area was first watched. Nobody is told about the days before."""
        if self._since is None:
            path = self._outbox.folder / "since"
            try:
                self._since = dt.datetime.fromisoformat(path.read_text().strip())
            except (OSError, ValueError):
                self._since = now
                with suppress(OSError):
                    replace_with(path, now.isoformat().encode(), path.parent)
        return self._since

    def check(self, now: dt.datetime) -> None:
        """Tomorrow's and today's runs and deadlines, and the days that passed while nothing was watching."""
        with self._sending(now):
            since = self.since(now)
            first, tomorrow = (timetable.delivery_day(self._settings, time) for time in (since, now))
            earlier = [tomorrow - back * DAY for back in range(_LOOK_BACK_DAYS, 1, -1)]
            self._missed([date for date in earlier if date >= first], now)
            for date in (date for date in (tomorrow - DAY, tomorrow) if date >= first):
                with suppress(LfmError, OSError):  # a store that cannot be read still misses its deadline
                    self._runs(date, now)
                due = timetable.deadline(self._settings, date)
                if now >= (due if due > since else since + _FIRST_START_GRACE):
                    self._overdue(date, now)

    def ran(self, summary: Summary, now: dt.datetime) -> None:
        """A scheduled flow run's own outcome, which a full disk may have kept out of the store."""
        with self._sending(now):
            assert summary.date
            on_time = now >= timetable.opens(self._settings, summary.date)
            self._outcome(summary, len(summary.remaining), on_time, now)

    def gave_up(self, date: dt.date, now: dt.datetime) -> None:
        with self._sending(now):
            self._overdue(date, now)

    def broke(self, date: dt.date, cause: str, now: dt.datetime) -> None:
        """A flow run that crashed, or failed outside the seven stages."""
        with self._sending(now):
            details = (cause, f"To clear the day, start the deployment again, or use lfm run with --date {date}.")
            self._outbox.add("failed", self._alert("failed", date, "the flow run crashed", details), now)

    @contextmanager
    def _sending(self, now: dt.datetime) -> Iterator[None]:
        try:
            try:
                yield
            finally:
                self._outbox.send(now)
        except Exception:
            _log.exception("the alerts of %r could not be checked", self._settings.name)

    def _runs(self, date: dt.date, now: dt.datetime) -> None:
        """Runs by hand count from `run_at` on. Before that they are trials, unless one is the day's current run."""
        opens = timetable.opens(self._settings, date)
        for run in reversed(self._store.runs(self._settings.name, date, date)):
            if run.current or not (run.study or run.summary.cleared or run.started_at < opens):
                self._outcome(run.summary, run.remaining_count, True, now)

    def _outcome(self, summary: Summary, remaining: int, on_time: bool, now: dt.datetime) -> None:
        date, run_id = summary.date, summary.run_id
        if summary.status in ("rejected", "failed"):
            errors = [str(problem)[:500] for problem in summary.problems if problem.severity == "error"]
            alert = self._alert(summary.status, date, _HEADLINES[summary.status], tuple(errors[:5]), run_id)
            # A trial must not use up the one alert of its kind that the day has.
            self._outbox.add(summary.status if on_time else f"trial-{run_id}", alert, now)
        elif summary.status == "cleared_with_violations":
            details = (f"Limits are passed {remaining:,} times after buying.", *map(_violation, summary.remaining[:3]))
            alert = self._alert("violations", date, "violations remain", details, run_id)
            self._outbox.add(f"violations-{run_id}", alert, now)
        elif (raised := self._outbox.keys(date)) and self._supersedes_trouble(summary, raised):
            bought = f"Bought {summary.activated_kwh:,.1f} kWh for {summary.payments_eur:,.2f} EUR."
            self._outbox.add(
                "recovered", self._alert("recovered", date, "now cleared and safe", (bought,), run_id), now
            )

    def _supersedes_trouble(self, summary: Summary, raised: set[str]) -> bool:
        """A run that cleared before the trouble began is no news, and neither is one that does not count."""
        current = self._current(summary.date)
        if current is None or current.run_id != summary.run_id:
            return False
        if "deadline" in raised:
            return True
        troubles = [self._outbox.raised_at(summary.date, key) for key in raised]
        return any(at and at < current.finished_at for at in troubles) or self._follows_bad_run(current)

    def _follows_bad_run(self, current: RunRecord) -> bool:
        date = current.summary.date
        assert date
        opens = timetable.opens(self._settings, date)
        return any(
            not (run.study or run.summary.cleared) and opens <= run.started_at < current.started_at
            for run in self._store.runs(self._settings.name, date, date)
        )

    def _overdue(self, date: dt.date, now: dt.datetime) -> None:
        if self._current(date) is None:
            due = f"The deadline was {date - DAY} {self._settings.schedule.deadline:%H:%M} ({self._settings.timezone})."
            absent = missing_inputs(self._area, date)
            details = (due, f"Missing inputs: {listed(absent)}") if absent else (due,)
            self._outbox.add("deadline", self._alert("deadline", date, "no cleared run by the deadline", details), now)

    def _missed(self, dates: list[dt.date], now: dt.datetime) -> None:
        """One alert for all of them."""
        missed = [date for date in dates if self._current(date) is None and "deadline" not in self._outbox.keys(date)]
        for date in missed:
            details = (f"Days: {listed(missed)}.", f"Use lfm backfill with --from {missed[0]} --to {missed[-1]}.")
            alert = self._alert("deadline", date, "no cleared run by the deadline", details)
            self._outbox.add("deadline", alert, now, send=date == missed[-1])

    def _current(self, date: dt.date | None) -> RunRecord | None:
        try:
            return self._store.current_run(self._settings.name, date) if date else None
        except (LfmError, OSError):
            return None

    def _alert(
        self, kind: Kind, date: dt.date | None, headline: str, details: tuple[str, ...], run_id: str | None = None
    ) -> Alert:
        return Alert(kind=kind, area=self._settings.name, date=date, headline=headline, details=details, run_id=run_id)


def unknown_area(store: Store, area_file: Path, rejected: InputRejected, now: dt.datetime) -> None:
    """An area file that was never readable names no channels, so this goes to the default webhook, once a day."""
    details = (str(area_file), *str(rejected).splitlines()[:5])
    alert = Alert(kind="rejected", area=area_file.stem, date=None, headline="the area file is wrong", details=details)
    outbox = Outbox(store.home, str(area_file.absolute()), Alerts())
    outbox.add(f"rejected-{now.date()}", alert, now)
    outbox.send(now)


def _violation(violation: Violation) -> str:
    unit = "pu" if violation.element == "bus" else "%"
    place = f"{violation.element} {violation.element_index} in step {violation.step}"
    return f"{place}: {violation.value:.4g} {unit}, limit {violation.limit:g} {unit}"
