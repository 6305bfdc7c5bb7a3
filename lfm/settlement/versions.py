"""Keeping the versions of a run's settlement."""

import secrets

import pandas as pd

from lfm.store import database
from lfm.store.entries import Settlement
from lfm.store.schema import SETTLEMENT_FILE
from lfm.store.sealing import seal_version, source_row
from lfm.store.store import Store


def versions_of(store: Store, run_id: str) -> list[Settlement]:
    return store.index().settlements.get(run_id, [])


def read_lines(store: Store, entry: Settlement, connection: database.Connection) -> pd.DataFrame:
    with database.attached(connection, store.checked_path(entry)):
        query = database.as_defined("settlement_lines", SETTLEMENT_FILE["settlement_lines"])
        lines = connection.execute(query).df()
    return lines.astype({column: "Int64" for column in lines if column.endswith("_cents")})


def add_version(
    store: Store,
    run_id: str,
    lines: pd.DataFrame,
    source: tuple[str, bytes],
    penalty: float,
    reason: str | None,
    readings: pd.DataFrame,
) -> Settlement:
    """Seal the next version, with the name and bytes of its metering file. The caller holds the ledger's lock."""
    version = len(versions_of(store, run_id)) + 1
    entry = Settlement(
        settlement_id=f"{run_id}-v{version}-{secrets.token_hex(2)}",
        run_id=run_id,
        version=version,
        reason=reason,
        penalty_eur_per_mwh=penalty,
        net_cents=int(lines.net_cents.sum()),
        missing=int((lines.status == "missing").sum()),
    )
    tables = {"settlement_lines": lines, "settlement_sources": source_row(*source), "settlement_readings": readings}
    return seal_version(store.ledger, entry, SETTLEMENT_FILE, tables)
