"""`lfm confidence`."""

import sys
from typing import Annotated

import typer

from flows.cli.commands.compare import Report, check_report, exit_as
from flows.cli.common import (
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
from lfm.words import chance, number

Levels = Annotated[
    list[float] | None,
    typer.Option("--level", min=0.5, max=0.999, help="A confidence to try; may repeat. Default: 0.8, 0.9, 0.95, 0.99."),
]
_HEADER = ("Confidence", "Verdict", "Risk", "Bought kWh", "Cost EUR", "Net EUR", "Missing kW")


def confidence(
    area_file: AreaFile,
    date: Date = None,
    levels: Levels = None,
    overrides: Overrides = None,
    report: Report = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Show the price of safety: clear one day without a margin and at several confidences, as studies."""
    from flows.cli.display import print_json, print_table
    from flows.cli.progress import progress
    from flows.service.prefect_session import prefect_session
    from lfm.workday.verdict import verdict_of

    day = parse_date(date)
    check_report(report)
    with stdout_to_stderr(), progress(), prefect_session(home=home):
        from flows.day_ahead import run_flow
        from lfm.pipeline.compare import compare_confidences

        found = compare_confidences(area_file, day, levels, overrides or (), home, report=report, runner=run_flow)
    rows = [
        (
            level,
            verdict_of(run).label,
            chance(run.risk.probability),
            number(run.activated_kwh, 1),
            number(run.payments_eur, 2),
            number(run.net_welfare_eur, 2),
            number(run.risk.missing_kw),
        )
        for level, run in found.summaries.items()
        if run.risk
    ]
    if as_json:
        print_json(found.summaries)
    elif rows:
        print_table(_HEADER, rows, right=(2, 3, 4, 5, 6))
    print_problems(problem for run in found.summaries.values() if not run.cleared for problem in run.problems)
    if found.report:
        print(printable(f"Report: {found.report}"), file=sys.stderr if as_json else sys.stdout)
    exit_as(found)


def register(app: typer.Typer) -> None:
    app.command()(confidence)
