"""One provider's part of one day in one area: all that a request can reach.

The rules are in `lfm.workday`. This only names the provider in every question, and sorts the refusals that are meant
for it from the faults that are the DSO's.
"""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Literal
from zoneinfo import ZoneInfo

import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.portal.areas import ServedArea
from lfm.portal.rows import SUBMITTED, RegistrationRow, columns_of
from lfm.settings import Settings
from lfm.settlement.rule import EARLY
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import Store, database
from lfm.store.journal import GateClosed, Receipt
from lfm.workday import timetable
from lfm.workday.acknowledgements import NothingToAcknowledge, acknowledge, acknowledgements
from lfm.workday.desk import MAX_DAYS_AHEAD, DeskUnavailable
from lfm.workday.needs import Needs, published_needs, zones_of
from lfm.workday.provider_day import ProviderOrders, has_offers_left_out, orders_for, outcomes_for
from lfm.workday.results import public_results
from lfm.workday.submitted import Submitted
from lfm.workday.submitted_readings import NotApproved, standing_readings, submit_readings
from lfm.workday.unacknowledged import acknowledge_by

BeforeGate = Literal["offers", "resources", "baseline"]
TableKind = Literal["offers", "resources", "baseline", "readings"]
MEND_IT = "nothing was changed; mend what the findings name, and send it again"


class Refused(Exception):
    """Its words are meant for the provider, unlike those of any `LfmError` that reaches the application."""

    def __init__(self, status: int, detail: str, findings: tuple[Problem, ...] = ()) -> None:
        super().__init__(detail)
        self.status, self.detail, self.findings = status, detail, findings


def next_open_day(settings: Settings, now: dt.datetime) -> dt.date:
    tomorrow = timetable.delivery_day(settings, now)
    return tomorrow if now < timetable.gate_closure(settings, tomorrow) else tomorrow + timetable.DAY


class OwnDay:
    """Made anew for each request, and used in a worker thread."""

    def __init__(self, store: Store, served: ServedArea, date: dt.date, provider: str, now: dt.datetime) -> None:
        self._store, self._desk, self._settings = store, served.desk, served.area.settings
        self.area_name, self.date, self.provider = self._settings.name, date, provider
        self.now = now
        self._journal = store.journal(self.area_name, date)
        self.delivery = DeliveryDay(date, self._settings.timezone, self._settings.step_minutes)
        self.gate_closure = timetable.gate_closure(self._settings, date)
        self.orders_due = timetable.deadline(self._settings, date)
        self.readings_due = date + dt.timedelta(days=self._settings.settlement.readings_due_days)
        self.takes_offers = self._settings.inputs.uses_portal

    def takes_part(self) -> bool:
        """Orders outlast the register's row, and stay in reach while the register is broken."""
        if not self.registration.empty or self.receipts() or self.has_orders:
            return True
        # Files that are named by date need not exist for every day that somebody asks for.
        if self.register_is_broken and self._is_near():
            raise DeskUnavailable(f"the register of {self.area_name!r} cannot be read")
        return False

    def _is_near(self) -> bool:
        today = self.now.astimezone(ZoneInfo(self.delivery.timezone)).date()
        return 0 <= (self.date - today).days <= MAX_DAYS_AHEAD

    @cached_property
    def _registered(self) -> pd.DataFrame | None:
        try:
            return self._desk.registration(self.provider, self.date)
        except DeskUnavailable:  # the desk has logged why
            return None

    @property
    def register_is_broken(self) -> bool:
        return self._registered is None

    @cached_property
    def registration(self) -> pd.DataFrame:
        """Empty while the register is broken."""
        own = columns_of(self._registered, RegistrationRow)
        zones = zones_of(self._store, self.area_name, self.date, own["bus"])
        return own.assign(zone=pd.Series([zones.get(bus) for bus in own["bus"]], own.index, dtype=object))

    @property
    def baseline_method(self) -> str | None:
        return next(iter(self.registration["baseline"]), None)

    @cached_property
    def is_open(self) -> bool:
        """What the pages offer. The desk decides on each submission."""
        in_time = self.takes_offers and self._is_near() and self.now < self.gate_closure
        return in_time and self._journal.closure(self.gate_closure) is None

    def needs(self) -> Needs | None:
        return published_needs(self._store, self.area_name, self.date)

    @cached_property
    def orders(self) -> ProviderOrders | None:
        return orders_for(self._store, self.area_name, self.date, self.provider)

    @property
    def has_orders(self) -> bool:
        """Withdrawn ones count: they too are to be acknowledged."""
        return self.orders is not None and not self.orders.table.empty

    def acknowledgement_due(self) -> dt.datetime | None:
        """After it the staff are alerted. None if there is nothing to acknowledge."""
        owed = acknowledgements(self._store, self.area_name, self.date)
        own = next((each for each in owed if each.provider == self.provider), None)
        return acknowledge_by(own, self._settings.market.acknowledge_minutes) if own else None

    def is_settled(self) -> bool:
        """Whether each of its orders is settled, on a reading from after delivery."""
        if self.orders is None or not (versions := versions_of(self._store, self.orders.run_id)):
            return False
        with database.connect() as connection:
            lines = read_lines(self._store, versions[-1], connection)
        own = lines[lines["provider"] == self.provider]
        return not ((own["status"] == "missing") | (own["remark"] == EARLY)).any()

    def outcomes(self) -> pd.DataFrame | None:
        return outcomes_for(self._store, self.area_name, self.date, self.provider)

    def has_offers_left_out(self) -> bool:
        return has_offers_left_out(self._store, self.area_name, self.date, self.provider)

    def results(self) -> pd.DataFrame | None:
        return public_results(self._store, self.area_name, self.date)

    def receipts(self) -> list[Receipt]:
        return self._journal.receipts(provider=self.provider)

    def stands(self, kind: TableKind) -> Receipt | None:
        """As `standing`, without reading the table."""
        return self._journal.standing(kind).get(self.provider)

    def standing(self, kind: TableKind) -> Submitted | None:
        """Its table has the columns of `SUBMITTED`, and no rows if none counts any more."""
        if kind == "readings":
            found = standing_readings(self._store, self.area_name, self.date, self.provider)
        else:
            found = self._desk.standing(self.provider, self.date, kind)
        if found is None:
            return None
        table = found.table
        if "time" in table:
            table = table.assign(end=table["time"] + pd.Timedelta(minutes=self.delivery.step_minutes))
        return replace(found, table=columns_of(table, SUBMITTED[kind]))

    def submit(self, kind: TableKind, content: bytes, name: str, received_at: dt.datetime) -> Submitted:
        with self._refusals():
            if kind == "readings":
                day = (self._store, self.area_name, self.date)
                return submit_readings(*day, self.provider, content, name, received_at)
            return self._desk.submit(self.provider, self.date, kind, content, name, received_at)

    def withdraw(self, kind: BeforeGate, received_at: dt.datetime) -> Receipt:
        with self._refusals():
            return self._desk.withdraw(self.provider, self.date, kind, received_at)

    def acknowledge(self, at: dt.datetime, run_id: str | None) -> Receipt:
        with self._refusals():
            return acknowledge(self._store, self.area_name, self.date, self.provider, at, run_id)

    @contextmanager
    def _refusals(self) -> Iterator[None]:
        try:
            yield
        except InputRejected as rejected:
            raise Refused(422, MEND_IT, rejected.problems) from None
        except (GateClosed, NotApproved, NothingToAcknowledge) as error:
            raise Refused(409, str(error)) from None
