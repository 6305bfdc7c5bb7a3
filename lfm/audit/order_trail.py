"""An accepted offer's way from its order through its meter reading to its cents."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lfm.settlement import rule
from lfm.settlement.line_words import remarks_on
from lfm.settlement.order_files import stored_orders
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import RunRecord, Store, StoreError, database
from lfm.words import counted

_KEY = ("step", "bus", "direction", "offer_id")
_READ = (
    "baseline_kw",
    "baseline_source",
    "metered_kw",
    "delivered_kw",
    "deficiency_kw",
    "paid_kw",
    "penalised_kw",
    "remark",
)
_CENTS = ("payment_cents", "penalty_cents", "net_cents")


@dataclass(frozen=True)
class OrderTrail:
    """`ordered_cents` is the pay for full delivery. The rest is the settlement's line, and None without one."""

    ordered_kw: float
    ordered_cents: int
    words: str
    status: str | None = None
    baseline_kw: float | None = None
    baseline_source: str | None = None
    metered_kw: float | None = None
    delivered_kw: float | None = None
    deficiency_kw: float | None = None
    paid_kw: float | None = None
    penalised_kw: float | None = None
    remark: str | None = None
    payment_cents: int | None = None
    penalty_cents: int | None = None
    net_cents: int | None = None


@dataclass(frozen=True)
class Trails:
    """One provider's orders, by `key_of`. `standing` says whether they are binding and settled."""

    orders: dict[tuple[Any, ...], OrderTrail]
    standing: str
    version: int | None = None
    paid_cents: int | None = None


def key_of(row: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(row[name] for name in _KEY)


def trails_of(store: Store, run: RunRecord, provider: str) -> Trails:
    orders = _own(stored_orders(store, run.run_id), provider)

    def unpaid(standing: str) -> Trails:
        return Trails({key: _trail(order, None) for key, order in orders.items()}, standing)

    if not orders:
        return unpaid("There is no order, so nothing is paid.")
    if run.superseded:
        return unpaid("The run was superseded, so nothing is paid under it.")
    if not run.approved:
        return unpaid("The run is not approved, so no order went out and nothing is paid.")
    if not (versions := versions_of(store, run.run_id)):
        return unpaid("The day is not settled, so nothing is paid yet.")
    try:
        with database.connect() as connection:
            lines = _own(read_lines(store, versions[-1], connection), provider)
    except StoreError as damage:  # the clearing's reasons do not rest on it
        return unpaid(f"What was paid is not known: {damage}.")
    trails = {key: _trail(order, lines.get(key)) for key, order in orders.items()}
    paid_cents = sum(line["net_cents"] or 0 for line in lines.values())
    unread = sum(line["status"] == "missing" or line["remark"] == rule.EARLY for line in lines.values())
    standing = f"Paid {_eur(paid_cents)} net, by version {versions[-1].version} of the settlement."
    standing += f" NOT FINAL: {counted(unread, 'order')} unsettled." if unread else ""
    return Trails(trails, standing, versions[-1].version, paid_cents)


def _own(table: pd.DataFrame, provider: str) -> dict[tuple[Any, ...], dict[str, Any]]:
    own = table[table["provider"] == provider]
    return {key_of(row): row for row in own.astype(object).where(own.notna(), None).to_dict("records")}


def _trail(order: dict[str, Any], line: dict[str, Any] | None) -> OrderTrail:
    ordered_kw, cents = order["ordered_kw"], order["payment_cents"]
    words = f"Order: {_kw(ordered_kw)} {order['direction']}, for {_eur(cents)} if delivered in full."
    if line is None:
        return OrderTrail(ordered_kw, cents, words)
    settled = {name: line[name] for name in ("status", *_READ, *_CENTS)}
    return OrderTrail(ordered_kw, cents, " ".join([words, _settled(line), *remarks_on(line)]), **settled)


def _settled(line: dict[str, Any]) -> str:
    if line["net_cents"] is None:
        return "It is not settled."
    reading = "There is no whole reading."
    if line["baseline_kw"] is not None and line["metered_kw"] is not None:
        source = f" ({line['baseline_source']})" if line["baseline_source"] else ""
        reading = f"Reading: {_kw(line['metered_kw'])} against a baseline of {_kw(line['baseline_kw'])}{source}."
    pay, penalty, net = (_eur(line[name]) for name in _CENTS)
    volumes = f"{_kw(line['delivered_kw'])} count as delivered and {_kw(line['deficiency_kw'])} as short"
    return f"{reading} {volumes}: pay of {pay} less a penalty of {penalty} is {net} paid."


def _kw(power_kw: float) -> str:
    return f"{power_kw:z,.3f}".rstrip("0").rstrip(".") + " kW"


def _eur(cents: int) -> str:
    return f"{cents / 100:z,.2f} EUR"
