"""Sends providers their orders. What is owed follows from the store, so it does not matter who approved, or when."""

import datetime as dt
import logging
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial

from filelock import Timeout

from flows.alerts.channels import post, quietly
from flows.alerts.letters import KEPT, Letter, Letters
from flows.alerts.links import portal_link
from flows.alerts.mail import mail_server
from flows.alerts.order_notice import OrderNotice
from lfm.errors import LfmError
from lfm.settings import Settings
from lfm.store import Store
from lfm.store.files import distinct_name
from lfm.workday import timetable
from lfm.workday.access import Access, Account
from lfm.workday.acknowledgements import Acknowledgement, acknowledgements
from lfm.workday.provider_day import orders_for
from lfm.workday.unacknowledged import acknowledge_by, provider_accounts

# Mail servers turn away a client that opens many connections at once.
_mail_connections = threading.BoundedSemaphore(3)
_log = logging.getLogger("lfm.notices")


class Courier:
    """One area's notices. Each goes in a thread of its own, so that a channel that hangs holds up nothing else."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._access = Access(store.home)
        self._letters = Letters(store.home / "service" / "notices" / distinct_name(settings.name))
        self._under_way: dict[str, threading.Thread] = {}
        self._logged: set[str] = set()
        self._tidied: dt.date | None = None

    def dispatch(self, now: dt.datetime) -> None:
        """Start what is due. Only the binding runs of today and later days are looked at, on a retry too."""
        self._under_way = {name: thread for name, thread in self._under_way.items() if thread.is_alive()}
        if not (accounts := provider_accounts(self._access, self._settings.name)):
            return
        approved = {approval.date for approval in self._store.approvals(self._settings.name)}
        for date in sorted(date for date in approved if not self._has_passed(date, now)):
            for owed in self._owed(date):
                for channel in _channels(accounts.get(owed.provider)):
                    self._start(date, owed, channel, now)
        if self._tidied != now.date():
            self._tidy(now)

    def wait(self, seconds: float) -> None:
        """A notice that is cut off between sending and noting would go out twice."""
        until = time.monotonic() + seconds
        for thread in list(self._under_way.values()):
            thread.join(max(0, until - time.monotonic()))

    def _has_passed(self, date: dt.date, now: dt.datetime) -> bool:
        return date < timetable.delivery_day(self._settings, now) - timetable.DAY

    def _owed(self, date: dt.date) -> list[Acknowledgement]:
        """A damaged day must not keep the next one's orders back."""
        try:
            return acknowledgements(self._store, self._settings.name, date)
        except LfmError as damage:
            if str(damage) not in self._logged:
                _log.error("%r: the orders for %s cannot be sent: %s", self._settings.name, date, damage)
                self._logged.add(str(damage))
            return []

    def _start(self, date: dt.date, owed: Acknowledgement, channel: str, now: dt.datetime) -> None:
        # A run that is approved again, after another, is news again.
        name = f"{owed.run_id}-{owed.approved_at:%Y%m%dT%H%M%S%f}-{distinct_name(owed.provider)}-{channel}"
        letter = self._letters.read(name)
        if name not in self._under_way and (letter is None or letter.is_due(now)):
            arguments = (name, date, owed, channel, now)
            self._under_way[name] = threading.Thread(target=self._try, args=arguments, daemon=True)
            self._under_way[name].start()

    def _try(self, name: str, date: dt.date, owed: Acknowledgement, channel: str, now: dt.datetime) -> None:
        what, started = f"the orders of {owed.provider!r} for {date}", time.monotonic()
        turn = _mail_connections if channel == "e-mail" else nullcontext()
        try:
            with turn, suppress(Timeout), self._letters.lock(name, wait_seconds=0):
                letter = self._letters.read(name) or Letter(raised_at=now, next_try=now)
                waited = dt.timedelta(seconds=time.monotonic() - started)
                if letter.is_due(now) and (send := self._sender(date, owed, channel, now + waited)):
                    self._letters.deliver(name, letter, {f"the {channel}": send}, what, now)
                    if letter.sent_to:
                        _log.info("%r: %s went out by %s", self._settings.name, what, channel)
        except Exception:
            _log.exception("%r: %s could not be sent", self._settings.name, what)

    def _sender(
        self, date: dt.date, owed: Acknowledgement, channel: str, now: dt.datetime
    ) -> Callable[[], None] | None:
        """None if the run was superseded, the account revoked or the day over while the notice waited its turn."""
        settings = self._settings
        own = orders_for(self._store, settings.name, date, owed.provider)
        address = _channels(provider_accounts(self._access, settings.name).get(owed.provider)).get(channel)
        if not address or own is None or own.approved_at != owed.approved_at or self._has_passed(date, now):
            return None
        due = acknowledge_by(owed, settings.market.acknowledge_minutes)
        url = portal_link(self._store.home, settings, date)
        notice = OrderNotice(settings.name, date, settings.timezone, owed.provider, own, due, url)
        return partial(quietly, partial(_mail if channel == "e-mail" else _post, address), notice)

    def _tidy(self, now: dt.datetime) -> None:
        """A letter's name starts with its delivery day."""
        for name in self._letters.names():
            if name[:10] < (now - KEPT).date().isoformat():
                self._letters.remove(name)
        self._tidied = now.date()


def _channels(account: Account | None) -> dict[str, str]:
    """The address for each."""
    addresses = {"webhook": account.webhook, "e-mail": account.email} if account else {}
    return {channel: address for channel, address in addresses.items() if address}


def _post(url: str, notice: OrderNotice) -> None:
    post(url, notice.as_json())


def _mail(recipient: str, notice: OrderNotice) -> None:
    server = mail_server()
    server.send(notice.as_mail(recipient, server.domain))
