"""Each provider's file of orders."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal

import pandas as pd

from lfm.export import write_csv
from lfm.settlement.orders import orders_of
from lfm.store import RunRecord, RunView, Store, StoreError
from lfm.store.files import distinct_name

ORDER_COLUMNS = ["time", "end", "step", "provider", "bus", "direction", "ordered_kw", "ordered_kwh"]
ORDER_COLUMNS += ["price_eur_per_mwh", "payment_eur", "offer_id", "area", "run_id", "status"]


@dataclass(frozen=True)
class OrderFile:
    provider: str
    path: Path
    orders: int
    ordered_kwh: float
    payment_eur: float


@dataclass(frozen=True)
class WrittenOrders:
    """`withdrawn` had orders in a superseded run and have none now; `outdated` files in the folder are not binding."""

    run_id: str
    binding: bool
    files: tuple[OrderFile, ...]
    withdrawn: tuple[str, ...]
    outdated: tuple[Path, ...]


def require_binding(store: Store, record: RunRecord, advice: str = "") -> None:
    if record.superseded:
        binding = store.index().approved[record.summary.area, record.summary.date]
        raise StoreError(f"run {record.run_id} was superseded; the binding run of that day is {binding}")
    if not record.approved:
        raise StoreError(f"run {record.run_id} is not approved; `lfm approve {record.run_id}` makes it binding{advice}")


def stored_orders(store: Store, run_id: str) -> pd.DataFrame:
    """`orders_of` a run whose file is as it was sealed."""
    entry = store.index().runs[run_id]
    return _orders_in(store.checked_path(entry), entry.timezone, tuple(entry.files.values())).copy()


@lru_cache(maxsize=256)
def _orders_in(path: Path, timezone: str | None, _hashes: tuple[str, ...]) -> pd.DataFrame:
    """The portal, the alerts and the overview ask for the same few runs again and again."""
    with RunView.of_file(path, timezone, None) as view:
        return orders_of(view.query("FROM dispatch WHERE accepted_kw > 0"), view.info["step_minutes"])


def order_table(store: Store, run_id: str, status: Literal["binding", "draft", "withdrawn"]) -> pd.DataFrame:
    """The orders as providers get them, with `ORDER_COLUMNS`."""
    orders, entry = stored_orders(store, run_id), store.index().runs[run_id]
    step_minutes = entry.step_minutes or 0
    return orders.assign(
        run_id=run_id,
        area=entry.summary.area,
        status=status,
        end=orders.time + pd.Timedelta(minutes=step_minutes),
        ordered_kwh=(orders.ordered_kw * step_minutes / 60).round(8),
        payment_eur=orders.payment_cents / 100,
    )[ORDER_COLUMNS]


def write_orders(store: Store, run_id: str, folder: Path | str, *, draft: bool = False) -> WrittenOrders:
    """One CSV file for each provider with accepted volume. The run must be approved, unless `draft` is asked for."""
    folder = Path(folder)
    record = store.find(run_id)
    run_id, summary = record.run_id, record.summary
    if not summary.cleared:
        raise StoreError(f"run {run_id} has status {summary.status}, so it has no orders")
    if not draft:
        require_binding(store, record, ", and --draft writes its orders for a look")
    if any(folder.resolve().is_relative_to(store.home / shelf) for shelf in ("runs", "settlements")):
        raise StoreError(f"{folder} is in the sealed part of the store; choose another folder")
    table = order_table(store, run_id, "draft" if draft else "binding")
    folder.mkdir(parents=True, exist_ok=True)
    files = []
    for provider, own in table.groupby("provider"):
        path = folder / f"{distinct_name(provider)}_{run_id}{'_draft' * draft}.csv"
        write_csv(own, path)
        payment_eur = round(float(own.payment_eur.sum()), 2)
        files.append(OrderFile(provider, path, len(own), float(own.ordered_kwh.sum()), payment_eur))
    if draft:
        return WrittenOrders(run_id, False, tuple(files), (), ())

    replaced = {approval.run_id for approval in store.approvals(summary.area, summary.date)} - {run_id}
    earlier = set()
    for other in replaced:
        with suppress(StoreError):  # a run may have been superseded because its file was damaged
            earlier |= set(stored_orders(store, other).provider)
    same_day = [run.run_id for run in store.runs(summary.area, summary.date, summary.date)]
    present = {path for other in same_day for path in folder.glob(f"*_{other}*.csv")}
    withdrawn, outdated = earlier - set(table.provider), present - {file.path for file in files}
    return WrittenOrders(run_id, True, tuple(files), tuple(sorted(withdrawn)), tuple(sorted(outdated)))
