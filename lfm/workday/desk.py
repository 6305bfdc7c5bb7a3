"""Where providers hand in their offers, limits and baselines. Each is checked at once, and taken wholly or not at all.

The desk knows nothing of the channel, and all that it says may be shown to the provider.
"""

import datetime as dt
import logging
from contextlib import suppress
from zoneinfo import ZoneInfo

import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import InputRejected, LfmError, Problem
from lfm.inputs import submissions
from lfm.inputs.advice import for_provider
from lfm.inputs.area import Area
from lfm.inputs.findings import Findings, refuse
from lfm.inputs.model import SUBMITTED_INPUTS, Source
from lfm.inputs.model import SubmittedKind as Kind
from lfm.inputs.offer_steps import by_step
from lfm.inputs.resources import stated_values
from lfm.inputs.venue import Venue, venue_of
from lfm.market.offers import Resource
from lfm.store import Store
from lfm.store.journal import GateClosed, Journal, Receipt
from lfm.workday import timetable
from lfm.workday.submitted import Submitted

MAX_DAYS_AHEAD = 31
_REGISTER_COLUMNS = ["bus", "max_up_kw", "max_down_kw", "baseline"]
_log = logging.getLogger(__name__)


class DeskUnavailable(LfmError):
    """The DSO's network or register cannot be read. That is no fault of the provider's, who should try again."""


class Desk:
    """Any number of threads may use one desk. Its methods raise `DeskUnavailable` if they need what cannot be read."""

    def __init__(self, store: Store, area: Area) -> None:
        self._store, self._area, self._settings = store, area, area.settings

    def registration(self, provider: str, date: dt.date) -> pd.DataFrame:
        """The provider's own rows of the register."""
        register = self._venue(date).register
        if register is None:
            return pd.DataFrame(columns=_REGISTER_COLUMNS)
        return register.loc[register["provider"] == provider, _REGISTER_COLUMNS].reset_index(drop=True)

    def providers(self, date: dt.date) -> list[str]:
        register = self._venue(date).register
        return [] if register is None else sorted(set(register["provider"]))

    def submit(
        self, provider: str, date: dt.date, kind: Kind, content: bytes, name: str, received_at: dt.datetime
    ) -> Submitted:
        """Replaces the provider's earlier table of this kind. Raises `InputRejected` or `GateClosed`, and then not."""
        gate = self._open_gate(date, received_at)
        table, findings = self._read(provider, date, kind, content, name, is_new=True)
        receipt = self._journal(date).add(provider, kind, content, name, received_at, gate=gate)
        return Submitted(receipt, findings, table)

    def withdraw(self, provider: str, date: dt.date, kind: Kind, received_at: dt.datetime) -> Receipt:
        gate = self._open_gate(date, received_at)
        return self._journal(date).add(provider, kind, None, "withdrawal", received_at, gate=gate)

    def standing(self, provider: str, date: dt.date, kind: Kind) -> Submitted | None:
        """As a run would read it now. If the register has changed since, `findings` say what no longer counts."""
        journal = self._journal(date)
        receipt = journal.standing(kind).get(provider)
        if receipt is None or receipt.sha256 is None:
            return None
        content = journal.content(receipt.sha256)
        try:
            table, findings = self._read(provider, date, kind, content, receipt.name, is_new=False)
        except InputRejected as rejected:
            table, findings = pd.DataFrame(), rejected.problems
        return Submitted(receipt, findings, table)

    def _journal(self, date: dt.date) -> Journal:
        return self._store.journal(self._settings.name, date)

    def _venue(self, date: dt.date) -> Venue:
        try:
            return venue_of(self._area, date)
        except InputRejected as rejected:
            _log.error("%r cannot take submissions for %s: %s", self._settings.name, date, rejected)
            raise DeskUnavailable("the grid operator's files cannot be read just now; try again later") from None

    def _open_gate(self, date: dt.date, received_at: dt.datetime) -> dt.datetime:
        settings = self._settings
        if not settings.inputs.uses_portal:
            refuse("this area takes no submissions; send the table to the grid operator as a file", None)
        zone = ZoneInfo(settings.timezone)
        days_ahead = (date - received_at.astimezone(zone).date()).days
        if days_ahead > MAX_DAYS_AHEAD:
            refuse(f"{date} is too far ahead; a day opens {MAX_DAYS_AHEAD} days before delivery", None)
        if days_ahead < 0:
            raise GateClosed(f"{date} is over")
        if received_at >= (gate := timetable.gate_closure(settings, date)):
            raise GateClosed(f"the gate for {date} closed on {gate.astimezone(zone):%Y-%m-%d at %H:%M %Z}")
        return gate

    def _read(
        self, provider: str, date: dt.date, kind: Kind, content: bytes, name: str, *, is_new: bool
    ) -> tuple[pd.DataFrame, tuple[Problem, ...]]:
        """In a table that `is_new`, no row may be invalid. One that stands loses only those rows, as in the run."""
        source, findings = Source(SUBMITTED_INPUTS[kind], name, content), Findings.of_submission(provider)
        day, venue = DeliveryDay(date, self._settings.timezone, self._settings.step_minutes), self._venue(date)
        reader = {"offers": self._offers, "resources": self._resource, "baseline": self._baseline}[kind]
        table = findings.attempt(reader, source, day, venue, is_new, findings)
        problems = for_provider(findings.problems)
        if table is None or any(problem.severity == "error" for problem in problems):
            raise InputRejected(problems)
        if "step" in table:
            table.insert(0, "time", day.times[table["step"].to_numpy()])
        return table, problems

    def _offers(self, source: Source, day: DeliveryDay, venue: Venue, is_new: bool, findings: Findings) -> pd.DataFrame:
        rules = self._settings.offers.model_copy(update={"on_invalid": "reject"} if is_new else {})
        resource = self._resource_that_counts(str(findings.submitter), day.date, venue)
        has_resource = resource is not None and not is_new  # else one fault would be repeated for every row
        offers = submissions.submitted_offers(source, day, venue.places, rules, has_resource, findings)
        if resource:
            _check_fit(resource, offers, source, findings)
        return by_step(offers, day, findings)

    def _resource(
        self, source: Source, day: DeliveryDay, venue: Venue, is_new: bool, findings: Findings
    ) -> pd.DataFrame:
        resource = submissions.submitted_resource(source, venue.places, venue.resources, findings)
        offers = self.standing(resource.provider, day.date, "offers") if is_new else None
        if offers and len(offers.table):
            _check_fit(resource, offers.table, source, findings)
        return pd.DataFrame([stated_values(resource)])

    def _baseline(self, source: Source, day: DeliveryDay, venue: Venue, _: bool, findings: Findings) -> pd.DataFrame:
        assert venue.register is not None
        table = submissions.submitted_baseline(source, day, venue.places, venue.register, findings)
        return table.astype({"bus": "Int64"})

    def _resource_that_counts(self, provider: str, date: dt.date, venue: Venue) -> Resource | None:
        """The provider's own statement over the DSO's row, or that row alone."""
        journal = self._journal(date)
        receipt = journal.standing("resources").get(provider)
        with suppress(InputRejected):
            if receipt and receipt.sha256:
                source = Source("resources", receipt.name, journal.content(receipt.sha256))
                findings = Findings.of_submission(provider)
                return submissions.submitted_resource(source, venue.places, venue.resources, findings)
            return submissions.dso_resource(venue.resources, provider)
        return None


def _check_fit(resource: Resource, offers: pd.DataFrame, source: Source, findings: Findings) -> None:
    if reason := submissions.misfit(resource, offers):
        refuse(reason, source.name)
    if reason := submissions.cannot_return(resource, offers):
        findings.add("warning", reason, source.name)
