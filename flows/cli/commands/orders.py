"""`lfm approve` and `lfm orders`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.common import AsJson, Home, RunId, print_problems, printable
from flows.cli.display import print_json, print_table
from lfm.errors import Problem
from lfm.words import counted


def register(app: typer.Typer) -> None:
    app.command()(approve)
    app.command()(orders)


def approve(
    run: RunId,
    supersede: Annotated[str | None, typer.Option(metavar="REASON", help="Replace the day's approved run.")] = None,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Who decides; kept with the user and host.")] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Make a run binding for its area and day."""
    from lfm.store import Store
    from lfm.store.entries import now, whoami
    from lfm.workday.binding import proposal

    store = Store(home)
    proposed = proposal(store, run, now())
    before, despite = proposed.run, None if proposed.verdict.safe else proposed.verdict.headline
    summary = store.approve(before.run_id, supersede, by and f"{by} ({whoami()})", despite=despite).summary
    approval = store.approvals(summary.area, summary.date)[-1]
    print_problems(Problem("warning", warning) for warning in proposed.warnings)
    if as_json:
        print_json(approval)
        return
    state = "was already" if before.approved else "is now"
    replacing = f", in place of {approval.supersedes}" if approval.supersedes else ""
    print(printable(f"Run {summary.run_id} {state} binding for {summary.area} on {summary.date}{replacing}."))
    print(f"`lfm orders {summary.run_id} DIR` writes the providers' orders.")


def orders(
    run: RunId,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the files go.")],
    draft: Annotated[bool, typer.Option("--draft", help="Write orders marked as drafts; needs no approval.")] = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Write an approved run's orders: one CSV file for each provider."""
    from lfm.settlement.order_files import write_orders
    from lfm.store import Store

    written = write_orders(Store(home), run, folder, draft=draft)
    warnings = [f"{name!r} had orders in a superseded run and has none now; tell them" for name in written.withdrawn]
    warnings += [f"{path} is for the same day and is not binding; do not send it" for path in written.outdated]
    print_problems(Problem("warning", warning) for warning in warnings)
    if as_json:
        print_json(written)
    elif not written.files:
        print(f"Run {written.run_id} bought nothing, so there are no orders.")
    else:
        kind = "binding" if written.binding else "draft"
        print(printable(f"Wrote {counted(len(written.files), 'file')} of {kind} orders to {folder}"))
        rows = (
            (f.provider, f.orders, f"{f.ordered_kwh:,.1f}", f"{f.payment_eur:,.2f}", f.path.name) for f in written.files
        )
        print_table(("Provider", "Orders", "kWh", "EUR", "File"), rows, right=(1, 2, 3))
