"""What flow runs show in Prefect's web interface."""

import logging
import re
from collections.abc import Iterable

from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run
from prefect.settings import get_current_settings

from lfm.store.files import distinct_name
from lfm.summary import Summary
from lfm.workday.verdict import verdict_of

_LISTED = 20
_log = logging.getLogger("lfm.prefect")


def flow_run_link() -> str | None:
    """None on a temporary server, which has no pages."""
    pages = get_current_settings().ui_url
    return f"{pages.rstrip('/')}/runs/flow-run/{flow_run.id}" if pages else None


def literal(text: object) -> str:
    """Any text as Markdown that shows it as it is. Only a code span keeps addresses from turning into links.

    >>> literal("<b>`x`\\n[a](b)")
    '`` <b>`x` [a](b) ``'
    """
    line = "".join(char if char.isprintable() else " " for char in str(text))
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    return f"{fence} {line} {fence}"


def publish_summary(summary: Summary) -> None:
    heading = f"{literal(summary.area)} on {summary.date or 'no date'}: {summary.status.replace('_', ' ')}"
    publish(f"summary-{distinct_name(summary.area)}", heading, _lines(summary))


def publish(key: str, heading: str, lines: Iterable[str]) -> None:
    """The run is stored by now, so a fault here must not fail it."""
    try:
        create_markdown_artifact("\n".join([f"## {heading}", "", *(f"- {line}" for line in lines)]), key)
    except Exception as error:
        _log.warning("Prefect did not take the summary (%s)", type(error).__name__)


def _lines(summary: Summary) -> Iterable[str]:
    if after := summary.validated:
        verdict = verdict_of(summary)
        yield f"{verdict.headline}. {literal(verdict.detail)}"
        yield from (literal(notice.text) for notice in verdict.notices)
        yield f"Bought {summary.activated_kwh:,.1f} kWh for {summary.payments_eur:,.2f} EUR"
        yield f"Net welfare {summary.net_welfare_eur:z,.2f} EUR; objective {summary.objective_eur:z,.2f} EUR"
        yield f"Voltage {after.vm_min_pu:.4f} to {after.vm_max_pu:.4f} pu"
        lines, trafos = after.max_line_loading_percent, after.max_trafo_loading_percent
        yield f"Loading: lines {lines:.0f} %, transformers {trafos:.0f} %"
    yield f"Run {literal(summary.run_id)}, by {literal(summary.method)}"
    if summary.report:
        yield f"Report {literal(summary.report)}"
    problems = [p for severity in ("error", "warning") for p in summary.problems if p.severity == severity]
    yield from (f"{problem.severity.capitalize()}: {literal(problem)}" for problem in problems[:_LISTED])
    if len(problems) > _LISTED:
        yield f"and {len(problems) - _LISTED:,} more findings"
