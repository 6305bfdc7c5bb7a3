"""Which alerts an area's days call for. They follow from the store, so any process can check at any time."""

import datetime as dt
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flows.alerts.alert import Alert, Kind
from flows.alerts.courier import Courier
from flows.alerts.links import console_link
from flows.alerts.outbox import Outbox
from lfm.errors import InputRejected, LfmError
from lfm.inputs.area import Area, missing_inputs
from lfm.inputs.findings import listed
from lfm.inputs.model import Source
from lfm.settings import Alerts
from lfm.store import RunRecord, Store
from lfm.store.files import replace_with
from lfm.summary import Summary
from lfm.words import counted, local_time
from lfm.workday import timetable
from lfm.workday.day_state import DayState, stored_day
from lfm.workday.gate import offers_that_count
from lfm.workday.needs import published_needs
from lfm.workday.needs_due import missing_forecasts, needs_window
from lfm.workday.timetable import DAY
from lfm.workday.verdict import RunVerdict, verdict_of

_LOOK_BACK_DAYS = 30
# A service that first starts after a deadline gets this long to clear that day.
_FIRST_START_GRACE = dt.timedelta(minutes=10)
# Automatic approval follows the sealing of a run at once. A check in between must not ask for a person.
_APPROVAL_GRACE = dt.timedelta(minutes=1)
_NOTICE_SECONDS = 30
# Keys of alerts that no all-clear answers, since they do not say that the day is unsafe or not cleared.
_NO_TROUBLE = ("ready", "recovered", "needs", "unacknowledged")
_HEADLINES = {"rejected": "the inputs were rejected", "failed": "the run failed"}
_log = logging.getLogger("lfm.alerts")


class Watch:
    """One area's alerts. No method raises: a fault in alerting must not stop a run or the service.

    It also sends providers the `notices` that are due. `lfm serve` has a thread of its own for those.
    """

    def __init__(self, store: Store, area: Area, *, notices: bool = True) -> None:
        self._courier = Courier(store, area.settings) if notices else None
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
            with suppress(LfmError, OSError):
                self._late_needs(tomorrow, now)
                for date in {each.date for each in self._store.approvals(self._settings.name)}:
                    if date >= tomorrow - DAY:
                        self._unacknowledged(date, now)
        self._send_notices(now)

    def ran(self, summary: Summary, now: dt.datetime) -> None:
        """A scheduled flow run's own outcome, which a full disk may have kept out of the store."""
        with self._sending(now):
            assert summary.date
            on_time = now >= timetable.clears_from(self._settings, summary.date)
            if summary.cleared:
                self._day(summary.date, now)
            else:
                self._stopped(summary, on_time, now)
        self._send_notices(now)

    def gave_up(self, date: dt.date, now: dt.datetime) -> None:
        with self._sending(now):
            self._overdue(date, now)

    def broke(self, date: dt.date, cause: str, now: dt.datetime) -> None:
        """A flow run that crashed, or failed outside the seven stages."""
        with self._sending(now):
            details = (cause, f"Clear the day in the console, or use lfm run with --date {date}.")
            self._outbox.add("failed", self._alert("failed", date, "the flow run crashed", details), now)

    def needs_failed(self, date: dt.date, cause: str, now: dt.datetime) -> None:
        with self._sending(now):
            causes = [line[:500] for line in cause.splitlines()[:5]]
            details = (*causes, "Providers see no needs, or earlier ones. The day is cleared all the same.")
            self._outbox.add("needs-failed", self._alert("needs", date, "the needs were not published", details), now)

    def _send_notices(self, now: dt.datetime) -> None:
        """After the alerts, which a provider's dead webhook must not delay."""
        try:
            if self._courier:
                self._courier.dispatch(now)
                self._courier.wait(_NOTICE_SECONDS)
        except Exception:
            _log.exception("the notices of %r could not be sent", self._settings.name)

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
        """Runs by hand count from `run_at` and the gate on. Before, they are trials, unless one is the current run."""
        opens = timetable.clears_from(self._settings, date)
        for run in reversed(self._store.runs(self._settings.name, date, date)):
            if not (run.study or run.summary.cleared or run.started_at < opens):
                self._stopped(run.summary, True, now)
        self._day(date, now)

    def _stopped(self, summary: Summary, on_time: bool, now: dt.datetime) -> None:
        kind: Kind = "rejected" if summary.status == "rejected" else "failed"
        errors = [notice.text[:500] for notice in verdict_of(summary).notices]
        alert = self._alert(kind, summary.date, _HEADLINES[kind], tuple(errors[:5]), summary.run_id)
        # A trial must not use up the one alert of its kind that the day has.
        self._outbox.add(kind if on_time else f"trial-{summary.run_id}", alert, now)

    def _day(self, date: dt.date, now: dt.datetime) -> None:
        """What the day's state calls for, once it has a cleared run."""
        day = stored_day(self._store, self._settings.name, date, self._settings, now)
        if not day.cleared or (run := day.run) is None or (verdict := day.verdict) is None:
            return
        raised = self._outbox.keys(date)
        kind: Kind
        if day.trouble == "unapproved":
            kind, key, headline = "deadline", f"unapproved-{run.run_id}", verdict.reason
        elif day.trouble and day.latest:
            kind = "risk" if day.trouble == "risky" else "violations"
            key, headline = f"{day.trouble}-{day.latest.run_id}", verdict.reason
        elif not verdict.safe:
            kind = "risk" if run.summary.status == "cleared" else "violations"
            key, headline = f"{kind}-{run.run_id}", verdict.reason
        elif self._supersedes_trouble(day, run, raised):
            kind, key, headline = "recovered", f"recovered-{len(_troubles(raised))}", "now cleared and safe"
            if day.waits_for_approval:  # its details say so
                self._outbox.add(f"ready-{run.run_id}", self._alert("ready", date, ""), now, send=False)
        elif day.waits_for_approval and not day.too_late_to_approve and not self._is_being_approved(run, now):
            kind, key, headline = "ready", f"ready-{run.run_id}", "ready to approve"
        else:
            return
        self._outbox.add(key, self._alert(kind, date, headline, _details(day, run, verdict), run.run_id), now)

    def _unacknowledged(self, date: dt.date, now: dt.datetime) -> None:
        """Again for a provider whose time runs out after the last such alert, but not for one that it named."""
        day = stored_day(self._store, self._settings.name, date, self._settings, now)
        if day.run is None or (silence := day.unacknowledged_in_words()) is None:
            return
        keys = [key for key in self._outbox.keys(date) if key.startswith("unacknowledged-")]
        told = [at for key in keys if (at := self._outbox.raised_at(date, key))]
        if not told or max(told) < max(each.due for each in day.unacknowledged):
            headline = f"{counted(len(day.unacknowledged), 'provider has', 'providers have')} not acknowledged"
            alert = self._alert("unacknowledged", date, headline, (silence,), day.run.run_id)
            self._outbox.add(f"unacknowledged-{len(keys) + 1}", alert, now)

    def _late_needs(self, date: dt.date, now: dt.datetime) -> None:
        """Missing files are told of halfway to the gate, in time to chase them; other causes at the gate."""
        if (window := needs_window(self._settings, date)) is None:
            return
        first, gate = window
        halfway = first + (gate - first) / 2
        told = any(key.startswith("needs-") for key in self._outbox.keys(date))
        if now < halfway or self.since(now) > halfway or told:
            return
        absent = missing_forecasts(self._area, date)
        if (absent or now >= gate) and published_needs(self._store, self._settings.name, date) is None:
            closing = f"Gate closure: {local_time(gate, self._settings.timezone)}."
            details = (f"Missing inputs: {listed(absent)}", closing) if absent else (closing,)
            self._outbox.add("needs-late", self._alert("needs", date, "no needs are published", details), now)

    def _is_being_approved(self, run: RunRecord, now: dt.datetime) -> bool:
        automatic = self._settings.approval.automatic and not run.summary.context.held_back
        return automatic and abs(now - run.finished_at) < _APPROVAL_GRACE

    def _supersedes_trouble(self, day: DayState, run: RunRecord, raised: set[str]) -> bool:
        """A run that cleared before the trouble began is no news, unless that trouble was about its own dispatch.

        An all-clear's key counts the troubles that it answers, so each later one can earn another.
        """
        troubles = _troubles(raised)
        answered = max(
            (int(key.removeprefix("recovered-")) for key in raised if key.startswith("recovered-")), default=0
        )
        new = sorted((at, key) for key in troubles if (at := self._outbox.raised_at(day.date, key)))[answered:]
        if any(not key.startswith(("rejected", "failed", "trial")) or at < run.finished_at for at, key in new):
            return True
        return bool(new) and not answered and self._follows_bad_run(run)

    def _follows_bad_run(self, current: RunRecord) -> bool:
        date = current.summary.date
        assert date
        opens = timetable.clears_from(self._settings, date)
        return any(
            not (run.study or run.summary.cleared) and opens <= run.started_at < current.started_at
            for run in self._store.runs(self._settings.name, date, date)
        )

    def _overdue(self, date: dt.date, now: dt.datetime) -> None:
        if self._current(date) is None:
            due = f"The deadline was {date - DAY} {self._settings.schedule.deadline:%H:%M} ({self._settings.timezone})."
            absent = missing_inputs(self._area, date, self._offers(date, now))
            details = (due, f"Missing inputs: {listed(absent)}") if absent else (due,)
            self._outbox.add("deadline", self._alert("deadline", date, "no cleared run by the deadline", details), now)

    def _offers(self, date: dt.date, now: dt.datetime) -> list[Source]:
        """A file that was kept at gate closure is not missing, wherever it has gone since."""
        try:
            return offers_that_count(self._store, self._area, date, now)
        except (LfmError, OSError):
            return []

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
        self, kind: Kind, date: dt.date | None, headline: str, details: tuple[str, ...] = (), run_id: str | None = None
    ) -> Alert:
        area, url = self._settings.name, console_link(self._store.home, self._settings, date, run_id)
        return Alert(kind=kind, area=area, date=date, headline=headline, details=details, run_id=run_id, url=url)


def unknown_area(store: Store, area_file: Path, rejected: InputRejected, now: dt.datetime) -> None:
    """An area file that was never readable names no channels, so this goes to the default webhook, once a day."""
    details = (str(area_file), *str(rejected).splitlines()[:5])
    alert = Alert(kind="rejected", area=area_file.stem, date=None, headline="the area file is wrong", details=details)
    outbox = Outbox(store.home, str(area_file.absolute()), Alerts())
    outbox.add(f"rejected-{now.date()}", alert, now)
    outbox.send(now)


def _troubles(raised: set[str]) -> set[str]:
    return {key for key in raised if not key.startswith(_NO_TROUBLE)}


def _details(day: DayState, run: RunRecord, verdict: RunVerdict) -> tuple[str, ...]:
    bought = f"Bought {run.summary.activated_kwh or 0:,.1f} kWh for {run.summary.payments_eur or 0:,.2f} EUR."
    notices = (*verdict.notices, *day.notices())
    return f"{verdict.headline}. {verdict.detail}", bought, *(notice.text for notice in notices)
