"""A run's opening and its tabs, the same in the report and in the console."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from lfm.report import aging, grid, market, merit, prices, record, risk
from lfm.report.blocks import Notice, Section, Verdict
from lfm.report.reading import Reading
from lfm.report.story import story_of
from lfm.report.verdict import cleared_verdict, stopped_verdict
from lfm.store import RunView
from lfm.summary import Summary
from lfm.workday.verdict import RunVerdict


@dataclass(frozen=True)
class Choices:
    """What the reader asked to see first, and the address of the page if a server gives it."""

    bus: int | None = None
    step: int | None = None
    address: str | None = None


@dataclass(frozen=True)
class Tab:
    """`anchors` are those of the sections that it may hold."""

    name: str
    title: str
    anchors: tuple[str, ...]
    build: Callable[[Reading, Choices], Iterable[Section | None]]

    def sections(self, run: Reading, choices: Choices) -> list[Section]:
        return [section for section in self.build(run, choices) if section]


def _prices(run: Reading, choices: Choices) -> list[Section]:
    address = choices.address
    return [merit.merit_order(run, choices.step, address=address), prices.prices(run, choices.bus, address=address)]


def _record(run: Reading, _: Choices) -> list[Section]:
    return [record.findings(run.summary, run.view), record.clearing(run), record.provenance(run.view)]


SUMMARY = Tab("summary", "Summary", ("verdict", "violations"), lambda run, _: [grid.violations(run)])
DETAILS = (
    Tab(
        "market", "Purchases", ("activation", "benefits"), lambda run, _: [market.activation(run), market.benefits(run)]
    ),
    Tab("prices", "Prices", ("merit", "prices"), _prices),
    Tab("limits", "Limits", ("grid", "taps"), lambda run, _: [grid.voltage_and_loading(run), grid.taps(run)]),
    Tab("aging", "Aging", ("aging",), lambda run, _: [aging.aging(run)]),
    Tab("risk", "Risk", ("risk",), lambda run, _: [risk.risk(run)]),
    Tab("record", "Record", ("findings", "clearing", "record"), _record),
)


def opening(run: Reading, verdict: RunVerdict) -> Verdict:
    """`verdict` is the run's as it was sealed, or as it stands now."""
    has_power_flow = run.summary.baseline is not None
    return replace(cleared_verdict(run, verdict), story=story_of(run) if has_power_flow else None)


def stopped(summary: Summary, view: RunView | None, verdict: RunVerdict) -> tuple[Verdict, list[Section]]:
    """All there is of a run that was rejected or failed. One that was cut short has no `view`."""
    sections = [record.findings(summary, view), *([record.provenance(view)] if view else [])]
    return stopped_verdict(verdict), sections


def linked(verdict: Verdict, run_address: str) -> Verdict:
    """With its links to sections turned into the addresses of their tabs."""
    addresses = {f"#{anchor}": f"{run_address}/{tab.name}#{anchor}" for tab in DETAILS for anchor in tab.anchors}

    def relinked(notices: Iterable[Notice]) -> list[Notice]:
        return [replace(notice, href=addresses.get(notice.href or "", notice.href)) for notice in notices]

    return replace(verdict, urgent=relinked(verdict.urgent), notices=relinked(verdict.notices))
