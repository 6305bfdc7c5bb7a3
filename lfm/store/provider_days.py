"""What providers offered, sold and delivered day by day, from the cache of totals."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from lfm.store import totals
from lfm.store.records import Index

DELIVERED = totals.Totals(
    "delivered",
    ("provider",),
    (),
    ("delivered_kwh", "open_orders"),
    """
    SELECT provider, coalesce(sum(delivered_kw), 0) * $hours AS delivered_kwh,
        count(*) FILTER (status = 'missing' OR remark = 'early') AS open_orders
    FROM (SELECT NULL::VARCHAR AS remark WHERE false UNION ALL BY NAME FROM file.settlement_lines) GROUP BY provider
    """,
)


def delivered_totals(home: Path, index: Index, chosen: set[str]) -> pd.DataFrame:
    """`area`, `provider` and the measures of `DELIVERED`, over the `chosen` runs that are binding and settled."""
    settled = totals.settled_runs(index)
    latest = {settled[run_id].run_id for run_id in chosen & settled.keys()}
    return totals.total(home, DELIVERED, list(settled.values()), latest)


def provider_days(home: Path, index: Index, provider: str, chosen: set[str]) -> dict[str, dict[str, float]]:
    """By the id of each `chosen` current run that the provider is in: its measures as cleared, and as settled."""
    days = _figures(home, totals.PROVIDERS, index.current_entries(), provider, chosen)
    settled = totals.settled_runs(index)
    run_of = {each.run_id: run_id for run_id, each in settled.items() if run_id in days}
    for what in (totals.PAID, DELIVERED):
        for settlement_id, figures in _figures(home, what, settled.values(), provider, set(run_of)).items():
            days[run_of[settlement_id]] |= figures
    return days


def _figures(
    home: Path, what: totals.Totals, entries: Iterable[totals.Counted], provider: str, chosen: set[str]
) -> dict[str, dict[str, float]]:
    found = {}
    for month in totals.by_month(entries).values():
        if not (run_ids := [entry.run_id for entry in month if entry.run_id in chosen]):
            continue
        table = totals.month_table(home, what, month)
        if provider not in (providers := table["provider"].to_pylist()):
            continue
        (row,) = table.slice(providers.index(provider), 1).to_pylist()
        for run_id in run_ids:
            figures = {measure: row[f"{run_id}:{measure}"] for measure in what.measures}
            if not any(map(pd.isna, figures.values())):
                found[run_id] = figures
    return found
