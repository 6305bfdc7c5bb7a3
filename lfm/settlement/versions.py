"""Keeping the versions of a run's settlement."""

import secrets
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import pandas as pd

from lfm.errors import Problem
from lfm.settlement.rule import EARLY, NO_READING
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
    lines = lines.astype({column: "Int64" for column in lines if column.endswith("_cents")})
    # Older versions lack these columns. They paid what was delivered, and penalised all that was not.
    return lines.assign(
        paid_kw=lines.paid_kw.fillna(lines.delivered_kw),
        penalised_kw=lines.penalised_kw.fillna(lines.deficiency_kw),
        late_kw=lines.late_kw.fillna(0.0),
        remark=lines.remark.astype(object).mask(lines.remark.isna() & (lines.status == "missing"), NO_READING),
        names_area=lines.names_area.fillna(False).astype(bool),
        from_version=lines.from_version.fillna(entry.version).astype(int),
    )


@dataclass(frozen=True)
class Version:
    """What a version keeps. `sources` are the names and bytes of its own metering files."""

    lines: pd.DataFrame
    readings: pd.DataFrame
    sources: Sequence[tuple[str, bytes]]
    problems: Sequence[Problem]
    closed: bool


def next_entry(store: Store, run_id: str, version: Version, penalty: float, reason: str | None) -> Settlement:
    number = len(versions_of(store, run_id)) + 1
    return Settlement(
        settlement_id=f"{run_id}-v{number}-{secrets.token_hex(2)}",
        run_id=run_id,
        version=number,
        reason=reason,
        penalty_eur_per_mwh=penalty,
        net_cents=int(version.lines.net_cents.sum()),
        missing=int((version.lines.status == "missing").sum()),
        closed=version.closed,
        early=int((version.lines.remark == EARLY).sum()),
    )


def add_version(store: Store, entry: Settlement, version: Version) -> Settlement:
    """Seal the `next_entry`. The caller has held the ledger's lock since making it."""
    sources = [source_row(*source) for source in version.sources]
    tables = {
        "settlement_lines": version.lines,
        "settlement_readings": version.readings,
        "settlement_sources": pd.concat(sources) if sources else pd.DataFrame(),
        "settlement_problems": pd.DataFrame(map(_storable, version.problems), dtype=object),
    }
    return seal_version(store.ledger, entry, SETTLEMENT_FILE, tables)


def _storable(problem: Problem) -> dict[str, object]:
    """A file's name may hold bytes that are no text."""
    return {
        key: value.encode(errors="replace").decode() if isinstance(value, str) else value
        for key, value in asdict(problem).items()
    }
