"""`lfm runs` and `lfm show`."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated, Any, get_args
from zoneinfo import ZoneInfo

import typer

from flows.cli.common import AsJson, Date, Home, RunId, parse_date
from flows.cli.display import print_fields, print_json, print_summary, print_table
from lfm.errors import InputRejected, Problem
from lfm.summary import Status

if TYPE_CHECKING:
    from lfm.store import RunRecord

_SHOWN = 50
_STANDING = ("started_at", "finished_at", "started_by", "study", "approved", "superseded", "current")


def register(app: typer.Typer) -> None:
    app.command()(runs)
    app.command()(show)


def runs(
    area: Annotated[str | None, typer.Option(help="Only this area.")] = None,
    date: Date = None,
    date_from: Annotated[str | None, typer.Option("--from", metavar="YYYY-MM-DD", help="From this day on.")] = None,
    date_to: Annotated[str | None, typer.Option("--to", metavar="YYYY-MM-DD", help="Up to this day.")] = None,
    status: Annotated[str | None, typer.Option(help=", ".join(get_args(Status)))] = None,
    limit: Annotated[int | None, typer.Option(min=0, help=f"0 for all. Default: {_SHOWN}, all with --json.")] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """List the stored runs, newest first."""
    from lfm.store import Store

    if status not in (None, *get_args(Status)):
        raise InputRejected([Problem("error", f"{status!r} is no status; use one of {', '.join(get_args(Status))}")])
    store = Store(home)
    found = store.runs(area, parse_date(date or date_from), parse_date(date or date_to), status)
    shown = found[: (_SHOWN if limit is None and not as_json else limit) or None]
    if as_json:
        counts = ("problem_count", "remaining_count", "paid_eur", "unsettled_orders")
        print_json({"runs": [dict(record.summary) | _picked(record, *_STANDING, *counts) for record in shown]})
    elif not found:
        filtered = any((area, date, date_from, date_to, status))
        print(f"No run in {store.home} matches." if filtered else f"No runs in {store.home} yet; `lfm run` makes one.")
    else:
        header = ("Run", "Area", "Day", "Method", "Status", "Role", "kWh", "Cost EUR", "Paid EUR", "Welfare EUR")
        print_table(header, map(_row, shown), right=(6, 7, 8, 9))
        if any(record.unsettled_orders for record in shown):
            print("* Not final: some orders are unsettled.")
        if len(shown) < len(found):
            print(f"The newest {len(shown):,} of {len(found):,}; --limit 0 lists all.")


def show(run: RunId, as_json: AsJson = False, home: Home = None) -> None:
    """Show one run: its verdict, figures and findings."""
    from lfm.store import Store

    store = Store(home)
    record = store.find(run)
    summary = record.summary
    if record.sealed:
        with store.open(record.run_id) as view:
            summary = view.summary
    if as_json:
        print_json(summary)
        return
    print_summary(store, summary)
    fields = [("Started", f"{_local(record.started_at, record)} by {record.started_by}")]
    if role := _role(record):
        fields.append(("Role", role))
    for approval in store.approvals(summary.area, summary.date):
        when = f"{_local(approval.at, record)} by {approval.by}" + (f": {approval.reason}" if approval.reason else "")
        if approval.run_id == record.run_id:
            fields.append(("Approved", when))
        elif approval.supersedes == record.run_id:
            fields.append(("Superseded", f"by {approval.run_id}, {when}"))
    for entry in store.index().settlements.get(record.run_id, [])[-1:]:
        missing = f", {entry.missing} without a reading" if entry.missing else ""
        fields.append(("Settled", f"{entry.net_cents / 100:,.2f} EUR net in version {entry.version}{missing}"))
    print_fields(fields)


def _picked(record: "RunRecord", *names: str) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def _local(time: dt.datetime, record: "RunRecord") -> str:
    return f"{time.astimezone(ZoneInfo(record.timezone or 'UTC')):%Y-%m-%d %H:%M %Z}"


def _role(record: "RunRecord") -> str:
    return next((role for role in ("approved", "superseded", "current", "study") if getattr(record, role)), "")


def _row(record: "RunRecord") -> list[object]:
    summary = record.summary
    figures = (
        (summary.activated_kwh, 1),
        (summary.payments_eur, 2),
        (record.paid_eur, 2),
        (summary.net_welfare_eur, 2),
    )
    amounts = [None if value is None else f"{value:z,.{digits}f}" for value, digits in figures]
    if record.unsettled_orders:
        amounts[2] = f"*{amounts[2]}"
    return [summary.run_id, summary.area, summary.date, summary.method, summary.status, _role(record), *amounts]
