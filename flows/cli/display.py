"""What commands print for people."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic_core import to_json
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from flows.cli.common import printable
from lfm.summary import Extremes, Summary, Violation
from lfm.words import counted

_LISTED = 5
_COLOURS = {"cleared": "green", "cleared_with_violations": "yellow", "rejected": "red", "failed": "red"}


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


def print_summary(summary: Summary) -> None:
    """The verdict, then what was bought, what it is worth, and what needs attention."""
    headline = printable(f"{summary.area}, {summary.date or 'no date'}: {_verdict(summary)}")
    Console(file=sys.stdout, soft_wrap=True).print(Text(headline, style=f"bold {_COLOURS[summary.status]}"))
    fields = [*_outcome(summary), *_attention(summary), ("Run", f"{summary.run_id} ({summary.method})")]
    print_fields([*fields, ("Report", summary.report)] if summary.report else fields)


def _verdict(summary: Summary) -> str:
    return {
        "cleared": "CLEARED. The grid stays within its limits.",
        "cleared_with_violations": "CLEARED WITH VIOLATIONS. Limits are still passed after buying.",
        "rejected": "REJECTED. The inputs cannot be used; nothing was bought.",
        "failed": "FAILED. Nothing was bought.",
    }[summary.status]


def _outcome(summary: Summary) -> Iterable[tuple[str, str]]:
    if summary.activated_kwh is not None and summary.payments_eur is not None:
        peak = f", peak {summary.peak_kw:,.1f} kW" if summary.peak_kw else ""
        bought = f"{summary.activated_kwh:,.1f} kWh for {summary.payments_eur:,.2f} EUR{peak}"
        yield "Bought", bought if summary.activated_kwh else "nothing"
    if summary.net_welfare_eur is not None and summary.objective_eur is not None:
        welfare = f"{summary.net_welfare_eur:z,.2f} EUR net; {summary.objective_eur:z,.2f} EUR with penalties avoided"
        yield "Welfare", welfare
    if summary.baseline and summary.validated:
        for label, describe in (("Voltage", _voltage), ("Loading", _loading)):
            yield label, f"{describe(summary.validated)} (before: {describe(summary.baseline)})"


def _voltage(extremes: Extremes) -> str:
    return f"{extremes.vm_min_pu:.4f} to {extremes.vm_max_pu:.4f} pu"


def _loading(extremes: Extremes) -> str:
    return f"lines {extremes.max_line_loading_percent:.0f} %, transformers {extremes.max_trafo_loading_percent:.0f} %"


def _violation(violation: Violation) -> str:
    unit, digits = ("pu", 4) if violation.element == "bus" else ("%", 1)
    place = f"{violation.element} {violation.element_index} in step {violation.step}"
    return f"{place}: {violation.value:.{digits}f} {unit}, limit {violation.limit:g} {unit}"


def _attention(summary: Summary) -> Iterable[tuple[str, str]]:
    if summary.remaining:
        worst = max(summary.remaining, key=lambda v: abs(v.value - v.limit) / (abs(v.limit) or 1))
        steps = counted(len({violation.step for violation in summary.remaining}), "step")
        yield "Remaining", f"{counted(len(summary.remaining), 'violation')} in {steps}; worst is {_violation(worst)}"
    if summary.limit_reached:
        yield "Note", f"clearing stopped at its limit on {summary.limit_reached}; this is the best dispatch it found"
    elif summary.settled is False:
        yield "Note", "the rounds did not settle; this is the best dispatch found"
    # Every error is shown, since each must be mended before the next try.
    yield from (("Error", str(problem)) for problem in summary.problems if problem.severity == "error")
    warnings = [problem for problem in summary.problems if problem.severity == "warning"]
    yield from (("Warning", str(problem)) for problem in warnings[:_LISTED])
    if len(warnings) > _LISTED:
        yield "", f"and {len(warnings) - _LISTED:,} more; --json lists all"
