"""SQL over all runs, with one file open at a time.

Each table is a stream through the files. DuckDB hands it the columns and the filter that the query needs, so memory
does not grow with the store, a `LIMIT` stops early, and a filter on `run_id` opens only those runs.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
from pyarrow.fs import LocalFileSystem

from lfm.store import database
from lfm.store.entries import RunEntry
from lfm.store.errors import StoreError
from lfm.store.records import Index, run_row
from lfm.store.schema import ACTUALS_FILE, LEDGER_TABLES, RUN_FILE, SETTLEMENT_FILE, column_types

_ARROW_TYPES = {
    "VARCHAR": pa.string(),
    "BLOB": pa.binary(),
    "BOOLEAN": pa.bool_(),
    "INTEGER": pa.int32(),
    "BIGINT": pa.int64(),
    "DOUBLE": pa.float64(),
    "DATE": pa.date32(),
    "TIMESTAMPTZ": pa.timestamp("us", "UTC"),
}
# DuckDB turns a PIVOT into several statements.
_READING = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN, duckdb.StatementType.MULTI)


def _schema(definition: str) -> pa.Schema:
    return pa.schema([(name, _ARROW_TYPES[kind]) for name, kind in column_types(definition).items()])


@dataclass(frozen=True)
class _Scan:
    reader: pa.RecordBatchReader

    def to_reader(self) -> pa.RecordBatchReader:
        return self.reader


class _AcrossFiles(ds.Dataset):
    """One table of many files. DuckDB asks a dataset only for `schema` and `scanner(...).to_reader()`."""

    def __init__(self, table: str, definition: str, files: list[tuple[str, Path]], faults: list[StoreError]) -> None:
        self._table, self._definition, self._files, self._faults = table, definition, files, faults

    @property
    def schema(self) -> pa.Schema:
        return _schema(self._definition)

    def scanner(self, columns: list[str] | None = None, filter: ds.Expression | None = None) -> _Scan:
        wanted = pa.schema([self.schema.field(name) for name in columns or self.schema.names])
        return _Scan(pa.RecordBatchReader.from_batches(wanted, self._batches(wanted, filter)))

    def _batches(self, wanted: pa.Schema, condition: ds.Expression | None) -> Iterator[pa.RecordBatch]:
        needed = {*wanted.names, *re.findall(r"\w+", str(condition))}
        names = ", ".join(f'"{name}"' for name in self.schema.names if name in needed)
        with database.connect() as connection:
            for path in self._paths(condition):
                try:
                    rows = database.read(connection, path, self._table, self._definition, names)
                except StoreError as fault:
                    self._faults.append(fault)
                    raise
                rows = rows if condition is None else rows.filter(condition)
                yield from rows.select(wanted.names).cast(wanted).to_batches()

    def _paths(self, condition: ds.Expression | None) -> list[Path]:
        """The files whose `run_id` can meet the condition. Arrow works this out without opening them."""
        if condition is None or not self._files:
            return [path for _, path in self._files]
        catalogue = ds.FileSystemDataset.from_paths(
            [str(position) for position in range(len(self._files))],
            self.schema,
            ds.IpcFileFormat(),
            LocalFileSystem(),
            [ds.field("run_id") == run_id for run_id, _ in self._files],
        )
        return [self._files[int(fragment.path)][1] for fragment in catalogue.get_fragments(condition)]


def _ledger_rows(index: Index, ended: list[RunEntry]) -> dict[str, list[dict[str, Any]]]:
    approved, current = set(index.approved.values()), set(index.current.values())
    return {
        "runs": [
            run_row(entry)
            | {"run_id": entry.run_id, "approved": entry.run_id in approved, "current": entry.run_id in current}
            for entry in reversed(ended)
        ],
        "approvals": [dict(entry) | {"approved_at": entry.at, "approved_by": entry.by} for entry in index.approvals],
        "settlements": [
            dict(entry)
            | {"settled_at": entry.at, "settled_by": entry.by, "latest": entry is versions[-1]}
            | {"provisional": entry.provisional}
            for versions in index.settlements.values()
            for entry in versions
        ],
        "actuals": [
            dict(entry)
            | dict(entry.realised)
            | {
                "stored_at": entry.at,
                "stored_by": entry.by,
                "latest": entry is versions[-1],
                "exceeded_steps": entry.realised.as_it_was.exceeded_steps,
                "exceeded_steps_without": entry.realised.without_flexibility.exceeded_steps,
            }
            for versions in index.actuals.values()
            for entry in versions
        ],
    }


def run_query(home: Path, index: Index, ended: list[RunEntry], query: str) -> pa.Table:
    tables: dict[str, Any] = {}
    faults: list[StoreError] = []
    settlements = [entry for versions in index.settlements.values() for entry in versions]
    actuals = [entry for versions in index.actuals.values() for entry in versions]
    shelves = (RUN_FILE, index.runs.values()), (SETTLEMENT_FILE, settlements), (ACTUALS_FILE, actuals)
    for definitions, entries in shelves:
        files = [(entry.run_id, home / entry.database) for entry in entries]
        tables |= {name: _AcrossFiles(name, definition, files, faults) for name, definition in definitions.items()}
    for name, rows in _ledger_rows(index, ended).items():
        tables[name] = pa.Table.from_pylist(rows, _schema(LEDGER_TABLES[name]))
    with database.connect() as connection:
        for name, table in tables.items():
            connection.register(name, table)
        connection.execute("SET enable_external_access = false; SET lock_configuration = true")
        try:
            statements = connection.extract_statements(query)
            if len(statements) != 1 or statements[0].type not in _READING:
                raise StoreError("give one query that only reads, such as SELECT, DESCRIBE or SHOW TABLES")
            return connection.sql(query).to_arrow_table()
        except (duckdb.Error, OSError) as error:
            raise (faults[0] if faults else StoreError(str(error))) from None


def as_frame(rows: pa.Table) -> pd.DataFrame:
    """With the same types as `RunView.query` gives."""
    with database.connect() as connection:
        numbered = rows.rename_columns([f"c{position}" for position in range(rows.num_columns)])
        return connection.from_arrow(numbered).df().set_axis(rows.column_names, axis="columns")
