"""The threads of `lfm serve` that watch the clock and the store: alerts, providers' notices and gate closure."""

import datetime as dt
import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from flows.alerts.channels import NotSent, channels, format_misfit
from flows.alerts.courier import Courier
from flows.alerts.mail import mail_server
from flows.alerts.watch import Watch
from flows.known_areas import known_area
from lfm.errors import LfmError
from lfm.inputs.area import Area
from lfm.store import Store
from lfm.workday import timetable
from lfm.workday.access import Access
from lfm.workday.gate import close_gate_if_due
from lfm.workday.timetable import now
from lfm.workday.unacknowledged import provider_accounts

_WATCH_SECONDS = 10
_CLOSING_SECONDS = 60
_log = logging.getLogger("lfm.serve")


@contextmanager
def watching(store: Store, areas: Mapping[Path, Area]) -> Iterator[None]:
    """A thread for each area and duty, so that a channel that hangs holds up no other area, notice or gate."""
    done, threads, couriers = threading.Event(), [], []

    def start(duty: Callable[[], float | None], pause_seconds: float) -> None:
        threads.append(threading.Thread(target=_repeat, args=(duty, pause_seconds, done), daemon=True))
        threads[-1].start()

    for path, area in areas.items():
        for warning in _warnings(store, area):
            _log.warning("%r: %s", area.settings.name, warning)
        watch, courier = Watch(store, known_area(store.home, path), notices=False), Courier(store, area.settings)
        watch.since(now())
        couriers.append(courier)
        pause_seconds = max(1, min(_WATCH_SECONDS, area.settings.schedule.poll_seconds))
        start(partial(_at_present, watch.check), pause_seconds)
        start(partial(_at_present, courier.dispatch), pause_seconds)
        start(partial(_keep_gate, store, path), pause_seconds)
    try:
        yield
    finally:
        done.set()
        until = time.monotonic() + _WATCH_SECONDS
        # A letter that is cut off between sending and noting would go out twice.
        for wait in (*(thread.join for thread in threads), *(courier.wait for courier in couriers)):
            wait(max(0, until - time.monotonic()))


def _repeat(duty: Callable[[], float | None], pause_seconds: float, done: threading.Event) -> None:
    """A duty may ask to be called again sooner. A fault that lasts is logged once."""
    last_fault = None
    while not done.is_set():
        sooner_seconds = None
        try:
            sooner_seconds, last_fault = duty(), None
        except Exception as error:
            if repr(error) != last_fault:
                _log.error("the watch has a fault: %s", error, exc_info=not isinstance(error, LfmError | OSError))
            last_fault = repr(error)
        done.wait(min(pause_seconds, sooner_seconds or pause_seconds))


def _at_present(duty: Callable[[dt.datetime], None]) -> None:
    duty(now())


def _keep_gate(store: Store, area_file: Path) -> float | None:
    """Close tomorrow's gate if it is due. Returns the seconds until that is next worth trying."""
    area, present = known_area(store.home, area_file), now()
    date = timetable.delivery_day(area.settings, present)
    close_gate_if_due(store, area, date, present)
    open_seconds = (timetable.gate_closure(area.settings, date) - present).total_seconds()
    # Closing waits a few seconds for submissions and copies that are under way.
    return max(open_seconds, 1) if open_seconds > -_CLOSING_SECONDS else None


def _warnings(store: Store, area: Area) -> Iterator[str]:
    """What would otherwise be found out only when an alert or a notice does not arrive."""
    alerts = area.settings.alerts
    if not channels(alerts):
        yield f"alerts go only to this log; put a webhook's address in {alerts.webhook_env}, or name alerts.blocks"
    if misfit := format_misfit(alerts):
        yield misfit
    accounts = provider_accounts(Access(store.home), area.settings.name).values()
    if any(account.email or account.webhook for account in accounts) and not area.settings.market.portal_url:
        yield "set market.portal_url to the address at which providers reach the portal, for the link in their notices"
    if any(account.email for account in accounts):
        try:
            mail_server()
        except NotSent as fault:
            yield f"providers cannot be sent their orders by e-mail: {fault}"
