"""Sealing a DuckDB file that is written in one go, as those of settlements and actuals are."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import duckdb
import pandas as pd

from lfm.store import database
from lfm.store.drafts import Draft
from lfm.store.entries import Actuals, Settlement
from lfm.store.errors import StoreError
from lfm.store.ledger import Ledger

Versioned = TypeVar("Versioned", Settlement, Actuals)


def source_row(name: str, content: bytes) -> pd.DataFrame:
    """The file that a version rests on."""
    name = name.encode(errors="replace").decode()
    return pd.DataFrame([{"name": name, "sha256": hashlib.sha256(content).hexdigest(), "content": content}])


def seal_version(
    ledger: Ledger, entry: Versioned, definitions: Mapping[str, str], tables: Mapping[str, pd.DataFrame]
) -> Versioned:
    """Each row gets the entry's `run_id` and `version`. The caller holds the ledger's lock."""
    draft = Draft(ledger, Path(entry.folder).name, b"")
    try:
        draft.folder.mkdir()
        with database.create(draft.folder / Path(entry.database).name, definitions) as connection:
            for table, rows in tables.items():
                database.insert(connection, table, entry.run_id, rows.assign(version=entry.version))
            database.finish(connection)
        return draft.commit(entry)
    except (OSError, duckdb.Error) as error:
        with suppress(OSError):
            draft.clear()
            draft.finish()
        raise StoreError(
            f"the store could not keep the {entry.kind}; check its disk's space and rights ({error})"
        ) from error
    finally:
        draft.release()
