"""`lfm results`."""

import sys

import typer

from flows.cli.common import Home, RunId
from lfm.errors import LfmError


def register(app: typer.Typer) -> None:
    app.command()(results)


def results(run: RunId, home: Home = None) -> None:
    """Print an approved day's anonymous results by zone and step as CSV, as the portal publishes them."""
    from lfm.export import csv_bytes
    from lfm.settlement.order_files import require_binding
    from lfm.store import Store
    from lfm.workday.results import public_results

    store = Store(home)
    record = store.find(run)
    require_binding(store, record)
    summary = record.summary
    table = public_results(store, summary.area, summary.date) if summary.date else None
    if table is None:
        raise LfmError(f"run {record.run_id} has no results")
    sys.stdout.buffer.write(csv_bytes(table))
