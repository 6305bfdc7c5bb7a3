"""`lfm compare`."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.common import (
    EXIT_FAILED,
    EXIT_REJECTED,
    AreaFile,
    AsJson,
    Date,
    Home,
    Overrides,
    parse_date,
    print_problems,
    printable,
    stdout_to_stderr,
)
from lfm.errors import InputRejected, Problem
from lfm.summary import Summary

if TYPE_CHECKING:
    from lfm.pipeline.compare import Comparison

Report = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="The page. Default: comparisons/ in the store.")
]
_HEADER = ("Method", "Status", "Bought kWh", "Cost EUR", "Net EUR", "Objective EUR", "Lowest pu", "Loading %")


def compare(
    area_file: AreaFile,
    date: Date = None,
    overrides: Overrides = None,
    report: Report = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Clear one day with all five methods, as studies, and write one page that compares them."""
    from flows.cli.display import print_json
    from flows.cli.progress import progress
    from flows.service.prefect_session import prefect_session

    day = parse_date(date)
    check_report(report)
    with stdout_to_stderr(), progress(), prefect_session(home=home):
        from flows.day_ahead import run_flow
        from lfm.pipeline.compare import compare_methods

        comparison = compare_methods(area_file, day, overrides or (), home, report=report, runner=run_flow)
    summaries = comparison.summaries
    if as_json:
        print_json(summaries)
    if comparison.report is None:
        print_problems(dict.fromkeys(problem for summary in summaries.values() for problem in summary.problems))
    else:
        if not as_json:
            _print_results(summaries)
        print(printable(f"Report: {comparison.report}"), file=sys.stderr if as_json else sys.stdout)
    exit_as(comparison)


def check_report(report: Path | None) -> None:
    if report and (report.suffix.lower() not in (".html", ".htm") or report.is_dir()):
        raise InputRejected([Problem("error", "--report needs a file name that ends in .html", str(report))])


def exit_as(comparison: "Comparison") -> None:
    if any(summary.status == "failed" for summary in comparison.summaries.values()):
        raise typer.Exit(EXIT_FAILED)
    if comparison.report is None:
        raise typer.Exit(EXIT_REJECTED)


def _print_results(summaries: Mapping[str, Summary]) -> None:
    """Then what each method has to say beyond what all of them say."""
    from flows.cli.display import print_table

    first = next(summary for summary in summaries.values() if summary.cleared)
    print(printable(f"{first.area}, {first.date}"))
    print_table(_HEADER, map(_row, summaries.values()), right=range(2, len(_HEADER)))
    shared = set.intersection(*(set(summary.problems) for summary in summaries.values()))
    print_problems(problem for problem in first.problems if problem in shared and problem.severity != "info")
    for method, summary in summaries.items():
        for problem in summary.problems:
            if problem not in shared and problem.severity != "info":
                print(printable(f"{problem.severity}: {method}: {problem}"), file=sys.stderr)


def _row(summary: Summary) -> tuple[str, ...]:
    if (after := summary.validated) is None:
        return summary.method, summary.status, *"------"
    money = (summary.payments_eur, summary.net_welfare_eur, summary.objective_eur)
    return (
        summary.method,
        summary.status,
        f"{summary.activated_kwh:,.1f}",
        *(f"{eur:z,.2f}" for eur in money),
        f"{after.vm_min_pu:.4f}",
        f"{max(after.max_line_loading_percent, after.max_trafo_loading_percent):.1f}",
    )


def register(app: typer.Typer) -> None:
    app.command()(compare)
