"""A run's verdict and sections, the same in the report and on the dashboard."""

from dataclasses import dataclass

from lfm.report import aging, grid, market, prices, record, risk
from lfm.report.blocks import Section, Verdict
from lfm.report.reading import Reading
from lfm.report.verdict import cleared_verdict, stopped_verdict
from lfm.store import RunView
from lfm.workday.verdict import RunVerdict, verdict_of


@dataclass(frozen=True)
class Content:
    verdict: Verdict
    sections: tuple[Section, ...]


def content_of(view: RunView, bus: int | None = None, verdict: RunVerdict | None = None) -> Content:
    """`bus` is the one whose prices show first. `verdict` is the run's as it stands now, if not as it was sealed."""
    verdict = verdict or verdict_of(view.summary)
    closing = (record.findings(view.summary, view), record.provenance(view))
    if not view.summary.cleared:
        return Content(stopped_verdict(verdict), closing)
    run = Reading(view)
    sections = (
        grid.violations(run),
        risk.risk(run),
        market.activation(run),
        market.benefits(run),
        prices.prices(run, bus),
        grid.voltage_and_loading(run),
        grid.taps(run),
        aging.aging(run),
        record.clearing(run),
        *closing,
    )
    return Content(cleared_verdict(run, verdict), tuple(filter(None, sections)))
