"""What each provider is owed for a month."""

import datetime as dt
from collections import defaultdict
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd

from lfm.export import write_csv
from lfm.settlement import rule
from lfm.settlement.order_files import stored_orders
from lfm.settlement.settle import Account, accounts_of
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import Store, database
from lfm.store.files import distinct_name


@dataclass(frozen=True)
class StatementDay:
    """`version` is None while the run is not settled; all its orders then count as missing."""

    date: dt.date
    area: str
    run_id: str
    version: int | None
    account: Account
    provisional: bool = False


@dataclass(frozen=True)
class Statement:
    """The amounts are the sums of the days' whole cents.

    A statement is not final with `missing` orders, or if it is `provisional`: read before delivery.
    """

    provider: str
    payment_cents: int
    penalty_cents: int
    net_cents: int
    missing: int
    days: tuple[StatementDay, ...]
    provisional: bool = False


@dataclass(frozen=True)
class MonthStatements:
    month: str
    net_cents: int
    statements: tuple[Statement, ...]
    notes: tuple[str, ...]


def statements(
    store: Store, year: int, month: int, area: str | None = None, provider: str | None = None
) -> MonthStatements:
    """From the latest settlement of each approved run whose delivery day is in the month."""
    days = defaultdict(list)
    notes = []
    with database.connect() as connection:
        for record in sorted(store.runs(area), key=lambda record: (str(record.summary.date), record.summary.area)):
            date, run_id = record.summary.date, record.run_id
            if date is None or (date.year, date.month) != (year, month):
                continue
            history = versions_of(store, run_id)
            if record.superseded and history:
                notes.append(f"run {run_id} was settled and then superseded; its settlement no longer counts")
            if not record.approved:
                continue
            step_minutes = store.index().runs[run_id].step_minutes or 0
            if history:
                lines = read_lines(store, history[-1], connection)
            else:
                lines = rule.settle(stored_orders(store, run_id), pd.DataFrame(), 0, step_minutes)
            version = history[-1].version if history else None
            early = set(lines.provider[lines.remark == rule.EARLY])
            for account in accounts_of(lines, step_minutes):
                if provider in (None, account.provider):
                    day = StatementDay(date, record.summary.area, run_id, version, account, account.provider in early)
                    days[account.provider].append(day)
    summed = ("payment_cents", "penalty_cents", "net_cents", "missing")
    found = tuple(
        Statement(
            provider=name,
            days=tuple(own),
            provisional=any(day.provisional for day in own),
            **{key: sum(getattr(d.account, key) for d in own) for key in summed},
        )
        for name, own in sorted(days.items())
    )
    return MonthStatements(f"{year:04d}-{month:02d}", sum(one.net_cents for one in found), found, tuple(notes))


def statement_table(statement: Statement) -> pd.DataFrame:
    """One row per area and day, with money in EUR."""
    rows = [
        {"date": day.date, "area": day.area}
        | asdict(day.account)
        | {"run_id": day.run_id, "version": day.version, "provisional": day.provisional}
        for day in statement.days
    ]
    table = pd.DataFrame(rows).astype({"version": "Int64"})
    in_cents = [column for column in table if column.endswith("_cents")]
    table[in_cents] = table[in_cents] / 100
    return table.rename(columns={column: column.replace("_cents", "_eur") for column in in_cents})


def write_statements(month: MonthStatements, folder: Path | str) -> list[Path]:
    """One CSV file for each provider."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{distinct_name(statement.provider)}_{month.month}.csv" for statement in month.statements]
    for statement, path in zip(month.statements, paths, strict=True):
        write_csv(statement_table(statement), path)
    return paths
