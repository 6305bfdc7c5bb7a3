"""`lfm settle` and `lfm statements`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli.commands.baselines import print_errors
from flows.cli.common import AsJson, Home, Overrides, RunId, parse_month, print_problems, printable
from flows.cli.display import print_json, print_table
from lfm.errors import LfmError, Problem
from lfm.words import counted

if TYPE_CHECKING:
    from lfm.settlement.settle import Account
    from lfm.settlement.statements import Statement
    from lfm.store import Store

_ENERGY = ("Ordered kWh", "Delivered kWh", "Short kWh")
_MONEY = ("Pay EUR", "Penalty EUR", "Net EUR", "Unsettled orders")

Reason = Annotated[str | None, typer.Option(help="Why this version corrects the one before.")]
Close = Annotated[bool, typer.Option("--close", help="After the due date: what is missing is not delivered.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the result, and store nothing.")]


def register(app: typer.Typer) -> None:
    app.command()(settle)
    app.command()(statements)


def settle(
    run: RunId,
    metered: Annotated[
        Path | None,
        typer.Argument(
            metavar="METERED",
            help="A meter file or a folder. Default: what providers have sent.",
        ),
    ] = None,
    reason: Reason = None,
    providers: Annotated[
        list[str] | None, typer.Option("--provider", metavar="NAME", help="Only this one; the rest keep their lines.")
    ] = None,
    close: Close = False,
    dry_run: DryRun = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Settle an approved run against meter readings. Settling again stores a new version."""
    from lfm.settlement.settle import settle
    from lfm.store import Store

    store = Store(home)
    settled = settle(
        store, run, metered, reason, overrides or (), providers=providers or (), close=close, dry_run=dry_run
    )
    print_problems([*settled.problems, *([] if dry_run else follow_with_actuals(store, settled.run_id))])
    if as_json:
        lines = settled.lines.astype(object).where(settled.lines.notna(), None).to_dict("records")
        print_json(with_euros(vars(settled) | {"accounts": [*map(asdict, settled.accounts)], "lines": lines}))
        return
    net = f"{settled.net_cents / 100:,.2f} EUR net"
    state = "unchanged" if not settled.is_new else "not stored (dry run)" if dry_run else "stored"
    change = "" if settled.change_cents is None else f" ({settled.change_cents / 100:+,.2f} EUR on the version before)"
    print(f"Settlement of {settled.run_id}, version {settled.version} {state}: {net}{change}")
    if settled.missing:
        lacking = counted(settled.missing, "order")
        print(f"NOT FINAL: readings are missing for {lacking}. Settle again, or use --close once they are overdue.")
    if settled.provisional:
        print("NOT FINAL: readings were given before delivery. Settle again after it.")
    if settled.closed:
        print("The day is closed: an order without a reading counts as not delivered.")
    rows = ((account.provider, *_energy(account), *_money(account)) for account in settled.accounts)
    print_table(("Provider", *_ENERGY, *_MONEY), rows, right=range(1, 8))
    if measured := [error for error in settled.baseline_errors if error.readings]:
        print()
        print_errors(measured)


def follow_with_actuals(store: "Store", run_id: str) -> list[Problem]:
    """A day that was measured before it was settled is judged again, on what was really delivered."""
    summary = store.find(run_id).summary
    if summary.date is None or not store.actuals(summary.area, summary.date, summary.date):
        return []
    from lfm.pipeline.intake import refresh

    try:
        recorded = refresh(store, summary.area, summary.date)
    except LfmError as fault:  # the settlement stands
        return [Problem("warning", f"the day's actuals could not be judged again: {fault}")]
    return (
        [Problem("info", f"the day's actuals were judged again, as version {recorded.entry.version}")]
        if recorded
        else []
    )


def statements(
    month: Annotated[str, typer.Argument(metavar="YYYY-MM", help="The month of the delivery days.")],
    provider: Annotated[str | None, typer.Option(help="Only this provider, day by day.")] = None,
    area: Annotated[str | None, typer.Option(help="Only this area.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a CSV file and a printable page for each provider.")
    ] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """What each provider is owed for a month."""
    from lfm.report.statement import write_statement_pages
    from lfm.settlement.statements import statements, write_statements
    from lfm.store import Store

    first = parse_month(month)
    store = Store(home)
    found = statements(store, first.year, first.month, area, provider)
    print_problems(Problem("warning", note) for note in found.notes)
    paths = write_statements(found, out) if out else []
    pages = write_statement_pages(store, found, out) if out else []
    if as_json:
        print_json(with_euros(asdict(found)) | {"files": paths, "pages": pages})
        return
    if not found.statements:
        print(printable(f"No approved run of {found.month} has orders{f' for {provider!r}' if provider else ''}."))
        return
    missing = sum(statement.missing for statement in found.statements)
    state = f". NOT FINAL: {counted(missing, 'order')} unsettled" if missing else ""
    if any(statement.provisional for statement in found.statements):
        state += ". NOT FINAL: some readings were given before delivery"
    print(printable(f"{provider or 'All providers'}, {found.month}: {found.net_cents / 100:,.2f} EUR net{state}"))
    if provider:
        days = found.statements[0].days
        rows = (
            (day.date, day.area, day.version or "none", *_energy(day.account), *_money(day.account)) for day in days
        )
        print_table(("Day", "Area", "Version", *_ENERGY, *_MONEY), rows, right=range(2, 10))
    else:
        totals = ((statement.provider, len(statement.days), *_money(statement)) for statement in found.statements)
        print_table(("Provider", "Days", *_MONEY), totals, right=range(1, 6))
    if out:
        print(printable(f"Wrote {counted(len(paths) + len(pages), 'file')} to {out}"))


def _energy(account: "Account") -> list[str]:
    return [f"{kwh:,.1f}" for kwh in (account.ordered_kwh, account.delivered_kwh, account.deficiency_kwh)]


def _money(sums: "Account | Statement") -> list[object]:
    return [
        *(f"{cents / 100:,.2f}" for cents in (sums.payment_cents, sums.penalty_cents, sums.net_cents)),
        sums.missing,
    ]


def with_euros(value: Any) -> Any:
    """Sets `x_eur` beside each `x_cents`, since all other money that lfm prints is in EUR."""
    if isinstance(value, list | tuple):
        return [with_euros(item) for item in value]
    if not isinstance(value, dict):
        return value
    cents = {key.removesuffix("_cents"): amount for key, amount in value.items() if key.endswith("_cents")}
    euros = {f"{key}_eur": None if amount is None else amount / 100 for key, amount in cents.items()}
    return {key: with_euros(item) for key, item in value.items()} | euros
