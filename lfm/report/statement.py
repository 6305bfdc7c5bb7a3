"""A provider's statement for a month: its body, for any page, and one whole page to keep or print."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from lfm.report.blocks import Notice, Table
from lfm.report.page import environment, inlined
from lfm.settlement.line_words import remarks_on
from lfm.settlement.settle import Account
from lfm.settlement.statements import MonthStatements, Statement, StatementDay
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import Store, database
from lfm.store.files import distinct_name
from lfm.words import ABSENT, counted, number

_MONEY = (">Pay (EUR)", ">Penalty (EUR)", ">Net (EUR)")
_POWERS = {
    "ordered_kw": ">Ordered (kW)",
    "baseline_kw": ">Baseline (kW)",
    "metered_kw": ">Metered (kW)",
    "delivered_kw": ">Delivered (kW)",
    "deficiency_kw": ">Short (kW)",
}
_TEMPLATES = environment()


@dataclass(frozen=True)
class StatementBody:
    """What the macro `body` of statement_body.html shows. It holds nothing of any other provider."""

    direction: str
    net_eur: str
    notices: Sequence[Notice]
    days: Table
    orders: Sequence[Table]


def statement_body(store: Store, statement: Statement) -> StatementBody:
    return _body(store, statement, _lines_by_run(store, [statement]))


def statement_page(store: Store, statement: Statement, month: str) -> str:
    """A whole document that loads nothing, to download: its style is inline. `month` reads like 2026-07."""
    return _page(statement, month, statement_body(store, statement))


def write_statement_pages(store: Store, month: MonthStatements, folder: Path | str) -> list[Path]:
    """One HTML file for each provider."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lines = _lines_by_run(store, month.statements)
    paths = []
    for statement in month.statements:
        path = folder / f"{distinct_name(statement.provider)}_{month.month}.html"
        path.write_text(_page(statement, month.month, _body(store, statement, lines)), encoding="utf-8")
        paths.append(path)
    return paths


def _page(statement: Statement, month: str, body: StatementBody) -> str:
    template = _TEMPLATES.get_template("statement.html")
    return template.render(provider=statement.provider, month=month, body=body, style=inlined("style.css"))


def _lines_by_run(store: Store, statements: Iterable[Statement]) -> dict[str, pd.DataFrame]:
    settled = {(day.run_id, day.version) for each in statements for day in each.days if day.version}
    with database.connect() as connection:
        return {run: read_lines(store, versions_of(store, run)[version - 1], connection) for run, version in settled}


def _body(store: Store, statement: Statement, lines: Mapping[str, pd.DataFrame]) -> StatementBody:
    return StatementBody(
        direction="Owed by the provider" if statement.net_cents < 0 else "Due to the provider",
        net_eur=_eur(abs(statement.net_cents)),
        notices=tuple(_why_not_final(statement)),
        days=_days(statement),
        orders=[_orders(store, day, day.version, lines[day.run_id]) for day in statement.days if day.version],
    )


def _why_not_final(statement: Statement) -> Iterator[Notice]:
    if statement.missing:
        yield Notice(
            "warning", f"NOT FINAL: {counted(statement.missing, 'order')} unsettled, and so not in this amount."
        )
    if statement.provisional:
        yield Notice("warning", "NOT FINAL: some readings were given before delivery.")


def _days(statement: Statement) -> Table:
    volumes = (">Ordered (kWh)", ">Delivered (kWh)", ">Short (kWh)", ">Unsettled orders")
    rows = [(str(day.date), day.area, *_sums([day.account])) for day in statement.days]
    total = ("Total", "", *_sums([day.account for day in statement.days]))
    return Table("", ("Day", "Area", *volumes, *_MONEY), rows, footer=total)


def _sums(accounts: list[Account]) -> Iterator[str]:
    for name in ("ordered_kwh", "delivered_kwh", "deficiency_kwh"):
        yield number(sum(getattr(account, name) for account in accounts), 1)
    yield number(sum(account.missing for account in accounts))
    for name in ("payment_cents", "penalty_cents", "net_cents"):
        yield _eur(sum(getattr(account, name) for account in accounts))


def _orders(store: Store, day: StatementDay, version: int, lines: pd.DataFrame) -> Table:
    own = lines[lines["provider"] == day.account.provider]
    zone = ZoneInfo(store.index().runs[day.run_id].timezone or "UTC")
    columns = ["Time", ">Bus", "Direction", *_POWERS.values(), ">Price (EUR/MWh)", *_MONEY, "Remarks"]
    rows = [_order(line, zone) for line in own.to_dict("records")]
    if not any(row[-1] for row in rows):
        columns, rows = columns[:-1], [row[:-1] for row in rows]
    return Table(f"{day.date}, {day.area}", columns, rows, " ".join(_terms(store, day.run_id, version, own)))


def _order(line: Mapping[Any, Any], zone: ZoneInfo) -> tuple[str, ...]:
    return (
        f"{line['time'].astimezone(zone):%H:%M %Z}",
        str(line["bus"]),
        line["direction"],
        *(ABSENT if pd.isna(line[name]) else number(line[name], 3) for name in _POWERS),
        number(line["price_eur_per_mwh"], 2),
        *(_eur(line[name]) for name in ("payment_cents", "penalty_cents", "net_cents")),
        " ".join(remarks_on(line)),
    )


def _terms(store: Store, run_id: str, version: int, lines: pd.DataFrame) -> Iterator[str]:
    settlement = versions_of(store, run_id)[version - 1]
    yield f"Run {run_id}, settlement version {version}."
    yield f"Penalty rate: {number(settlement.penalty_eur_per_mwh, 2)} EUR/MWh."
    if (lines["paid_kw"] - lines["delivered_kw"]).abs().max() > 0:
        yield "Pay follows the payment curve, if the run has one; a negative price is owed on the whole order."
    if lines["late_kw"].any():
        yield "What was ordered after its delivery began costs no penalty."
    if settlement.closed:
        yield "The day is closed: an order without a reading is not delivered, and penalties stop at the order."


def _eur(cents: int | None) -> str:
    return ABSENT if cents is None or pd.isna(cents) else number(cents / 100, 2)
