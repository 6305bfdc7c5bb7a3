"""A provider's statement for a month, as one page to print."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from lfm.report.blocks import Cell, Table
from lfm.report.page import environment
from lfm.settlement.line_words import remarks_on
from lfm.settlement.settle import Account
from lfm.settlement.statements import MonthStatements, Statement
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import Store, database
from lfm.store.files import distinct_name
from lfm.words import ABSENT, number

_MONEY = (">Pay (EUR)", ">Penalty (EUR)", ">Net (EUR)")
_TEMPLATES = environment()


def write_statement_pages(store: Store, month: MonthStatements, folder: Path | str) -> list[Path]:
    """One HTML file for each provider, which holds nothing of any other and loads nothing."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    settled = {(day.run_id, day.version) for each in month.statements for day in each.days if day.version}
    with database.connect() as connection:
        lines = {run: read_lines(store, versions_of(store, run)[version - 1], connection) for run, version in settled}
    paths = []
    for statement in month.statements:
        page = _TEMPLATES.get_template("statement.html").render(
            statement=statement,
            month=month.month,
            net=_eur(abs(statement.net_cents)),
            days=_days(statement),
            total=_total(statement),
            orders=list(_orders(store, statement, lines)),
        )
        paths.append(folder / f"{distinct_name(statement.provider)}_{month.month}.html")
        paths[-1].write_text(page, encoding="utf-8")
    return paths


def _days(statement: Statement) -> Table:
    volumes = (">Ordered (kWh)", ">Delivered (kWh)", ">Short (kWh)", ">Unsettled orders")
    rows = [(str(day.date), day.area, *_sums([day.account])) for day in statement.days]
    return Table("Days", ("Day", "Area", *volumes, *_MONEY), rows)


def _total(statement: Statement) -> tuple[str, ...]:
    return ("Total", "", *_sums([day.account for day in statement.days]))


def _sums(accounts: list[Account]) -> Iterator[str]:
    for name in ("ordered_kwh", "delivered_kwh", "deficiency_kwh"):
        yield number(sum(getattr(account, name) for account in accounts), 1)
    yield number(sum(account.missing for account in accounts))
    for name in ("payment_cents", "penalty_cents", "net_cents"):
        yield _eur(sum(getattr(account, name) for account in accounts))


def _orders(store: Store, statement: Statement, lines: Mapping[str, pd.DataFrame]) -> Iterator[Table]:
    powers = (">Ordered (kW)", ">Baseline (kW)", ">Metered (kW)", ">Delivered (kW)", ">Short (kW)")
    columns = ("Time", ">Bus", "Direction", *powers, ">Price (EUR/MWh)", *_MONEY)
    for day in statement.days:
        if day.version is None:
            continue
        own = lines[day.run_id][lines[day.run_id]["provider"] == statement.provider]
        zone = ZoneInfo(store.index().runs[day.run_id].timezone or "UTC")
        rows: list[tuple[str | Cell, ...]] = [
            (
                Cell(f"{line.time.astimezone(zone):%H:%M %Z}", detail=" ".join(remarks_on(line._asdict()))),
                str(line.bus),
                line.direction,
                *(
                    ABSENT if pd.isna(kw) else number(kw, 3)
                    for kw in (
                        line.ordered_kw,
                        line.baseline_kw,
                        line.metered_kw,
                        line.delivered_kw,
                        line.deficiency_kw,
                    )
                ),
                number(line.price_eur_per_mwh, 2),
                *map(_eur, (line.payment_cents, line.penalty_cents, line.net_cents)),
            )
            for line in own.itertuples()
        ]
        rate = versions_of(store, day.run_id)[day.version - 1].penalty_eur_per_mwh
        note = f"Run {day.run_id}, settlement version {day.version}. Penalty rate: {number(rate, 2)} EUR/MWh."
        if (own["paid_kw"] - own["delivered_kw"]).abs().max() > 0:
            note += " Pay follows the payment curve, if the run has one; a negative price is owed on the whole order."
        if own["late_kw"].any():
            note += " What was ordered after its delivery began costs no penalty."
        if versions_of(store, day.run_id)[day.version - 1].closed:
            note += " The day is closed: an order without a reading is not delivered, and penalties stop at the order."
        yield Table(f"{day.date}, {day.area}", columns, rows, note)


def _eur(cents: int | None) -> str:
    return ABSENT if cents is None or pd.isna(cents) else number(cents / 100, 2)
