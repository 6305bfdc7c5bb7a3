"""Many providers' tables as one day's offers, resources and nominations. A broken one costs only its own offers."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.inputs import submissions
from lfm.inputs.advice import for_provider
from lfm.inputs.findings import Findings, Severity, quoted
from lfm.inputs.gathering import UNREAD
from lfm.inputs.model import Check, Reading, Source, submitted
from lfm.inputs.offer_owners import owners_of_broken
from lfm.inputs.offer_steps import by_step
from lfm.inputs.offers import MAX_POWER_KW, MAX_PRICE_EUR_PER_MWH, Places, valid_rows
from lfm.inputs.resources import ResourceRows, check_resources, resource_rows
from lfm.inputs.several_tables import rule_on
from lfm.inputs.sources import NOT_FOUND
from lfm.inputs.suite import Suite, always
from lfm.market.offers import OFFER_COLUMNS, Resource
from lfm.settings import OfferRules, Settings

T = TypeVar("T")
_FAULTS_SHOWN = 20


def offer_file_sources(sources: Sequence[Source]) -> list[Source]:
    return [source for source in sources if source.role.removesuffix(UNREAD) == "offers"]


def is_pooled(settings: Settings, sources: Sequence[Source]) -> bool:
    """One file alone is the DSO's own table of all offers: if it is broken, there is nothing to clear."""
    return settings.inputs.uses_portal or len(offer_file_sources(sources)) != 1


@dataclass
class Pool:
    """Problems go to `findings`. The `readings` are kept apart, since no table may follow a provider's."""

    sources: Sequence[Source]
    day: DeliveryDay
    places: Places
    rules: OfferRules
    uses_portal: bool
    findings: Findings
    readings: list[Reading] = field(default_factory=list)
    _checks: list[Check] = field(default_factory=list)
    _with_invalid_rows: set[str] = field(default_factory=set)

    def offers_and_resources(self) -> tuple[pd.DataFrame, tuple[Resource, ...]]:
        stated = self._stated_resources()
        tied = {*stated, *(self._dso_rows.providers if self._dso_rows else ())}
        tables = [*self._from_files(tied), *self._from_submissions(tied)]
        offers = pd.DataFrame(columns=list(OFFER_COLUMNS)).astype(OFFER_COLUMNS)
        if tables := [table for table in tables if len(table)]:
            rows = self._fitting(self._counted_once(pd.concat(tables, ignore_index=True), tied), stated)
            offers = by_step(rows, self.day, self.findings) if len(rows) else offers
        if offers.empty:
            self.findings.add("warning", f"there is no valid offer for {self.day.date}, so nothing can be bought", None)
        self._record_checks(offers)
        resources = [own for own in stated.values() if own and own.provider in set(offers["provider"])]
        if self._dso_resources:
            resources += (
                self.findings.attempt(check_resources, self._dso_resources, offers, self.findings, stated) or ()
            )
        return offers, tuple(sorted(resources, key=lambda resource: resource.provider))

    def nominations(self, of_dso: pd.DataFrame | None, register: pd.DataFrame) -> pd.DataFrame | None:
        """A provider's own replaces all the DSO's rows for it."""
        nominations = of_dso
        for provider, source in submitted(self.sources, "baseline").items():
            read = partial(submissions.submitted_baseline, source, self.day, self.places, register)
            own, faults = self._attempt(read, Findings.of_submission(provider))
            self._report(faults, "the nomination is left out", "warning")
            if own is not None:
                others = None if nominations is None else nominations[nominations["provider"] != provider]
                nominations = pd.concat([others, own]).sort_values(["provider", "bus", "step"], ignore_index=True)
        return nominations

    @cached_property
    def _dso_resources(self) -> Source | None:
        return next((source for source in self.sources if source.role == "resources"), None)

    @cached_property
    def _dso_rows(self) -> ResourceRows | None:
        """Its faults are reported when it is read in full."""
        with suppress(InputRejected):
            if self._dso_resources:
                return resource_rows(self._dso_resources, Findings(self.findings.files, screened=True))
        return None

    @property
    def _severity(self) -> Severity:
        return "error" if self.rules.on_invalid == "reject" else "warning"

    def _stated_resources(self) -> dict[str, Resource | None]:
        """None for a statement that is no longer valid. No limit is dropped, so that provider's offers are."""
        stated = {}
        for provider, source in submitted(self.sources, "resources").items():
            read = partial(submissions.submitted_resource, source, self.places, self._dso_rows)
            stated[provider], faults = self._attempt(read, Findings.of_submission(provider))
            self._report(faults, "the resource is left out, and its offers with it", self._severity)
        return stated

    def _from_files(self, tied: set[str]) -> list[pd.DataFrame]:
        tables, broken = [], []
        for source in offer_file_sources(self.sources):
            if source.role == "offers":
                own = Findings(self.findings.files, readings=list(self.findings.readings), screened=True)
                read = partial(valid_rows, source, self.day, self.places, self.rules, lambda: tied)
                rows, faults = self._attempt(read, own)
            else:
                rows, faults = None, [Problem("error", source.content.decode(errors="replace"), source.name)]
            if rows is None:
                broken.append((source, faults))
            else:
                tables.append(rows)
        # If no file can be read, the fault is more likely in the area file or the date than with every provider.
        is_hopeless = not tables and not self.uses_portal
        registered = {provider for provider, *_ in self.places.registered}
        for source, faults in broken:
            if source.role != "offers" and NOT_FOUND in faults[0].message:
                self.findings.add("error" if is_hopeless else "warning", faults[0].message, source.name)
            else:
                self._report(faults, "the file is left out", "error" if is_hopeless else self._severity)
                self.findings.faulty_providers += owners_of_broken(source, self.findings.files, registered)
        return [self._without_submitters(rows) for rows in tables]

    def _without_submitters(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A submission has a receipt, so it goes over any file."""
        is_replaced = rows["provider"].isin(submitted(self.sources, "offers"))
        for first in rows[is_replaced].drop_duplicates("provider").itertuples():
            message = f"{quoted(first.provider)} has offered through the portal too, and only those offers count"
            self.findings.add("warning", message, first.file, int(first.row))
        return rows[~is_replaced]

    def _from_submissions(self, tied: set[str]) -> list[pd.DataFrame]:
        tables = []
        for provider, source in submitted(self.sources, "offers").items():
            read = partial(submissions.submitted_offers, source, self.day, self.places, self.rules, provider in tied)
            rows, faults = self._attempt(read, Findings.of_submission(provider))
            if rows is None:
                self._report(faults, "the submission is left out", self._severity)
                self.findings.faulty_providers.append(provider)
            else:
                tables.append(rows)
        return tables

    def _counted_once(self, rows: pd.DataFrame, tied: set[str]) -> pd.DataFrame:
        is_spread = rows.groupby("provider")["file"].transform("nunique") > 1
        for provider, own in rows[is_spread].groupby("provider"):
            ruling = rule_on(own, provider in self._with_invalid_rows, provider in tied)
            self.findings.add("warning" if ruling.files else self._severity, ruling.message, own["file"].iloc[0])
            if not ruling.files:
                self.findings.faulty_providers.append(provider)
            rows = rows.drop(index=own.index[~own["file"].isin(ruling.files)])
        return rows

    def _fitting(self, rows: pd.DataFrame, stated: dict[str, Resource | None]) -> pd.DataFrame:
        """Without the providers whose resource is invalid, or cannot go with their offers."""
        left_out = []
        for provider, own in rows.groupby("provider"):
            resource = stated.get(provider)
            if provider not in stated:
                with suppress(InputRejected):
                    resource = submissions.dso_resource(self._dso_rows, provider)
            elif resource is None:
                left_out.append(provider)
            elif reason := submissions.cannot_return(resource, own):
                self.findings.add("warning", reason, own["file"].iloc[0])
            if resource and (reason := submissions.misfit(resource, own)):
                self.findings.add(self._severity, f"{quoted(provider)} is left out: {reason}", own["file"].iloc[0])
                left_out.append(provider)
        self.findings.faulty_providers += left_out
        return rows[~rows["provider"].isin(left_out)]

    def _attempt(self, read: Callable[[Findings], T], own: Findings) -> tuple[T | None, list[Problem]]:
        """What one table gives, or else its faults. Its `own` findings then join the run's."""
        known = len(own.readings)
        found = own.attempt(read, own)
        problems = own.problems if own.submitter is None else for_provider(own.problems)
        self._checks += own.checks
        if faults := [problem for problem in problems if problem.severity == "error"]:
            return None, faults
        self.findings.problems += problems
        self.findings.faulty_providers += own.faulty_providers
        self._with_invalid_rows.update(own.faulty_providers)
        self.readings += own.readings[known:]
        return found, []

    def _report(self, faults: list[Problem], outcome: str, severity: Severity) -> None:
        for fault in faults[:_FAULTS_SHOWN]:
            message = fault.message if severity == "error" else f"{outcome}: {fault.message}"
            self.findings.problems.append(replace(fault, severity=severity, message=message))
        if (more := len(faults) - _FAULTS_SHOWN) > 0:
            self.findings.add(severity, f"and {more:,} more faults", faults[0].file)

    def _record_checks(self, offers: pd.DataFrame) -> None:
        """One row for each expectation that the tables were screened by. Great Expectations then checks the whole."""
        counts: Counter[tuple[str, str, str]] = Counter()
        for check in self._checks:
            counts[check.role, check.expectation, check.severity] += check.unexpected_count
        self.findings.checks += [Check(*key, not count, count) for key, count in counts.items()]
        suite, fault = Suite(self.findings, "offers", "offers"), always("an invalid offer got past its table's checks")
        suite.on("pooled_bus", offers["bus"]).among(set(self.places.buses), fault)
        suite.on("pooled_direction", offers["direction"]).among(("up", "down"), fault)
        suite.on("pooled_p_max_kw", offers["p_max_kw"]).present(fault).between(0, MAX_POWER_KW, fault)
        prices = suite.on("pooled_price", offers["price_eur_per_mwh"]).present(fault)
        prices.between(-MAX_PRICE_EUR_PER_MWH, MAX_PRICE_EUR_PER_MWH, fault)
        suite.on("pooled_offer_id", offers.groupby(["provider", "step", "offer_id"]).ngroup()).unique(fault)
        self.findings.attempt(suite.run)
