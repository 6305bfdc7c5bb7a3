"""Who has offered for a day, and who has not."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.inputs.area import Area, offer_times
from lfm.inputs.model import GATE, Source
from lfm.inputs.offer_check import check_alone
from lfm.inputs.offer_owners import offering_in, owners_of_broken
from lfm.inputs.venue import registered_names
from lfm.settings import PORTAL
from lfm.store import Store
from lfm.workday import gate, gate_findings, timetable


@dataclass(frozen=True)
class Turnout:
    """A provider is `faulty` if some or all of its offers are left out.

    `channel` is "portal" or a file's name, and `at` the time of the receipt or of the file.
    """

    provider: str
    state: Literal["offered", "withdrawn", "faulty", "none"]
    at: dt.datetime | None = None
    channel: str | None = None


def turnout(store: Store, area: Area, date: dt.date) -> list[Turnout]:
    """Each registered provider; nobody without a register. Raises `InputRejected` if that cannot be read.

    It reads no network, so a fault in a single row of a file shows only once a run has found it.
    """
    if not (registered := registered_names(area, date)):
        return []
    found = _as_sent(store, area, date, gate.offers_that_count(store, area, date, timetable.now()), registered)
    run = next(
        (run for run in store.runs(area.settings.name, date, date) if not run.study and run.summary.cleared), None
    )
    if run and run.summary.assessment:
        for provider in found.keys() & set(run.summary.assessment.faulty_providers):
            if (at := found[provider].at) is None or at <= run.started_at:
                found[provider] = replace(found[provider], state="faulty")
    return [found.get(provider, Turnout(provider, "none")) for provider in registered]


def checked_turnout(store: Store, area: Area, date: dt.date) -> tuple[list[Turnout], list[Problem]]:
    """With every row checked against the network, the findings, and providers that are in no register too."""
    sources = gate.offers_that_count(store, area, date, timetable.now())
    findings = check_alone(area, date, sources)
    registered = registered_names(area, date)
    found = _as_sent(store, area, date, sources, registered)
    for provider in filter(None, findings.faulty_providers):
        found[provider] = replace(found.get(provider, Turnout(provider, "none")), state="faulty")
    of_gate = [source for source in sources if source.role.startswith(GATE) and source.role != gate_findings.OPEN]
    problems = [*(Problem("warning", source.content.decode(), source.name) for source in of_gate), *findings.problems]
    return [found.get(provider, Turnout(provider, "none")) for provider in sorted({*registered, *found})], problems


def _as_sent(
    store: Store, area: Area, date: dt.date, sources: Sequence[Source], registered: Collection[str]
) -> dict[str, Turnout]:
    day = DeliveryDay(date, area.settings.timezone, area.settings.step_minutes)
    # Of a provider's several files, a broken one is what staff need to see.
    in_files = sorted(_in_files(area, day, sources, registered), key=lambda each: each.state == "faulty")
    found = {each.provider: each for each in in_files}
    if area.settings.inputs.uses_portal:
        journal = store.journal(area.settings.name, date)
        for provider, receipt in {receipt.provider: receipt for receipt in journal.receipts("offers")}.items():
            if receipt.sha256:
                found[provider] = Turnout(provider, "offered", receipt.received_at, PORTAL)
            else:
                found.setdefault(provider, Turnout(provider, "withdrawn", receipt.received_at, PORTAL))
    return found


def _in_files(
    area: Area, day: DeliveryDay, sources: Sequence[Source], registered: Collection[str]
) -> Iterator[Turnout]:
    files, written_at = area.settings.files, offer_times(area, day.date)
    changed = {source.name for source in sources if source.role == gate_findings.LATE}
    for source in (source for source in sources if source.role == "offers"):
        at = None if source.name in changed else written_at.get(source.name)
        if (offering := offering_in(source, day, files)) is None:
            yield from (
                Turnout(name, "faulty", at, source.name) for name in owners_of_broken(source, files, registered)
            )
        else:
            yield from (Turnout(name, "offered", at, source.name) for name in offering)
