"""What commands print for people."""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from pydantic_core import to_json
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from flows.cli.common import printable
from lfm.errors import LfmError
from lfm.summary import Extremes, Summary
from lfm.workday.timetable import now
from lfm.workday.verdict import RunVerdict, verdict_of

if TYPE_CHECKING:
    from lfm.store import Store

_LISTED = 5
_COLOURS = {"good": "green", "warning": "yellow", "bad": "red", "neutral": "default"}


def print_json(value: Any) -> None:
    """Dataclasses, models and dates as JSON. NaN becomes null, which every parser reads."""
    print(to_json(value, indent=2, inf_nan_mode="null", bytes_mode="hex", ensure_ascii=True).decode())


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], right: Sequence[int] = ()) -> None:
    """Plain aligned columns. Nothing is wrapped or cut, so ids can be copied and lines can be searched."""
    lines = [[printable("" if cell is None else cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padding = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        print("  ".join(padding[i] + cell if i in right else cell + padding[i] for i, cell in enumerate(line)).rstrip())


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    for label, value in fields:
        print(f"  {label:<13}{printable(value)}")


def print_summary(store: "Store", summary: Summary) -> None:
    """The verdict, then what was bought, what it is worth, and what needs attention."""
    verdict = current_verdict(store, summary)
    status = summary.status.replace("_", " ").upper() + " as a study" * summary.context.study
    headline = printable(f"{summary.area}, {summary.date or 'no date'}: {status}. {verdict.headline}.")
    Console(file=sys.stdout, soft_wrap=True).print(Text(headline, style=f"bold {_COLOURS[verdict.tone]}"))
    fields = [
        *_verdict(summary, verdict),
        *_outcome(summary),
        *_findings(summary),
        ("Run", f"{summary.run_id} ({summary.method})"),
    ]
    print_fields([*fields, ("Report", summary.report)] if summary.report else fields)


def current_verdict(store: "Store", summary: Summary) -> RunVerdict:
    """A store that cannot be read must not hide the verdict on a run that it could not keep."""
    from lfm.workday.day_state import verdict_now

    try:
        return verdict_now(store, summary, None, now())
    except (LfmError, OSError):
        return verdict_of(summary)


def _verdict(summary: Summary, verdict: RunVerdict) -> Iterable[tuple[str, str]]:
    yield "Verdict", verdict.detail if summary.cleared else "Nothing was bought."
    for notice in verdict.notices:
        if summary.cleared or notice.tone != "bad":  # errors follow with the findings
            yield "Note" if notice.tone == "neutral" else "Attention", notice.text


def _outcome(summary: Summary) -> Iterable[tuple[str, str]]:
    if summary.activated_kwh is not None and summary.payments_eur is not None:
        peak = f", peak {summary.peak_kw:,.1f} kW" if summary.peak_kw else ""
        bought = f"{summary.activated_kwh:,.1f} kWh for {summary.payments_eur:,.2f} EUR{peak}"
        yield "Bought", bought if summary.activated_kwh else "nothing"
    if summary.net_welfare_eur is not None:
        yield "Welfare", f"{summary.net_welfare_eur:z,.2f} EUR net: aging and losses saved, less the cost"
    if summary.baseline and summary.validated:
        for label, describe in (("Voltage", _voltage), ("Loading", _loading)):
            yield label, f"{describe(summary.validated)} (before: {describe(summary.baseline)})"


def _voltage(extremes: Extremes) -> str:
    return f"{extremes.vm_min_pu:.4f} to {extremes.vm_max_pu:.4f} pu"


def _loading(extremes: Extremes) -> str:
    return f"lines {extremes.max_line_loading_percent:.0f} %, transformers {extremes.max_trafo_loading_percent:.0f} %"


def _findings(summary: Summary) -> Iterable[tuple[str, str]]:
    # Every error is shown, since each must be mended before the next try.
    yield from (("Error", str(problem)) for problem in summary.problems if problem.severity == "error")
    warnings = [problem for problem in summary.problems if problem.severity == "warning"]
    yield from (("Warning", str(problem)) for problem in warnings[:_LISTED])
    if len(warnings) > _LISTED:
        yield "", f"and {len(warnings) - _LISTED:,} more; --json lists all"
