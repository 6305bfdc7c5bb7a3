"""`lfm settle-days` and `lfm unsettled`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli.commands.settle import Close, DryRun, Reason, follow_with_actuals, with_euros
from flows.cli.common import EXIT_FAILED, EXIT_REJECTED, AsJson, Date, Home, Overrides, parse_date, print_problems
from flows.cli.display import print_json, print_table
from lfm.errors import InputRejected, Problem
from lfm.words import counted

if TYPE_CHECKING:
    from lfm.settlement.days import DayResult

Area = Annotated[str | None, typer.Option(help="Only this area.")]
First = Annotated[str | None, typer.Option("--from", metavar="YYYY-MM-DD", help="The first delivery day.")]
Last = Annotated[str | None, typer.Option("--to", metavar="YYYY-MM-DD", help="The last one, included.")]
_FIGURES = ("version", "is_new", "net_cents", "change_cents", "missing", "closed", "provisional", "final")


def register(app: typer.Typer) -> None:
    app.command("settle-days")(settle_days)
    app.command()(unsettled)


def settle_days(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of meter files.")],
    date: Date = None,
    first: First = None,
    last: Last = None,
    area: Area = None,
    reason: Reason = None,
    close: Close = False,
    dry_run: DryRun = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Settle the approved runs of a day, or of a range of days, from a folder of meter files."""
    from lfm.settlement.days import settle_days
    from lfm.store import Store

    start, end = parse_date(first or date), parse_date(last or date)
    if start is None or end is None or (date and (first or last)):
        raise InputRejected([Problem("error", "give either --date, or --from and --to")])
    store, results = Store(home), []
    for result in settle_days(store, folder, start, end, area, reason, overrides or (), close=close, dry_run=dry_run):
        results.append(result)
        judged = follow_with_actuals(store, result.run.run_id) if result.settled and not dry_run else []
        day = f"{result.run.summary.area}, {result.run.summary.date}"
        print_problems(Problem(problem.severity, f"{day}: {problem}") for problem in (*result.problems, *judged))

    net_cents = sum(result.settled.net_cents for result in results if result.settled)
    if as_json:
        print_json(with_euros({"dry_run": dry_run, "net_cents": net_cents, "days": [*map(_as_json, results)]}))
    elif not results:
        print(f"No run from {start} to {end} is approved, so there is nothing to settle.")
    else:
        count = f"{sum(bool(result.settled) for result in results)} of {counted(len(results), 'day')}"
        print(f"{'Dry run, nothing stored' if dry_run else 'Settled'}: {count}, {net_cents / 100:,.2f} EUR net")
        print_table(("Day", "Area", "Version", "Net EUR", "Change EUR", "State"), map(_row, results), right=(2, 3, 4))
    outcomes = {result.outcome for result in results}
    if outcomes & {"failed", "rejected"}:
        raise typer.Exit(EXIT_FAILED if "failed" in outcomes else EXIT_REJECTED)


def _as_json(result: "DayResult") -> dict[str, Any]:
    summary = result.run.summary
    day = {"date": summary.date, "area": summary.area, "run_id": summary.run_id, "outcome": result.outcome}
    figures = {name: getattr(result.settled, name, None) for name in _FIGURES}
    return day | figures | {"problems": [*map(asdict, result.problems)]}


def _row(result: "DayResult") -> tuple[object, ...]:
    day, settled = (result.run.summary.date, result.run.summary.area), result.settled
    if not settled:
        return (*day, None, None, None, result.outcome.replace("_", " "))
    change = None if settled.change_cents is None else f"{settled.change_cents / 100:+,.2f}"
    state = "closed" if settled.closed else "final" if settled.final else "NOT FINAL"
    return (
        *day,
        settled.version,
        f"{settled.net_cents / 100:,.2f}",
        change,
        state + ", unchanged" * (not settled.is_new),
    )


def unsettled(
    area: Area = None, first: First = None, last: Last = None, as_json: AsJson = False, home: Home = None
) -> None:
    """List the approved days that have orders and no final settlement."""
    from lfm.settlement.days import unsettled_days
    from lfm.store import Store

    days = unsettled_days(Store(home), area, parse_date(first), parse_date(last))
    if as_json:
        print_json({"days": days})
    elif not days:
        print("No approved day waits to be settled.")
    else:
        rows = (
            (
                day.date,
                day.area,
                day.state.replace("_", " "),
                day.waiting,
                f"{day.due}{' overdue' * day.overdue}",
                day.run_id,
            )
            for day in days
        )
        print_table(("Day", "Area", "State", "Orders waiting", "Readings due", "Run"), rows, right=(3,))
