"""DuckDB connections, and the tables in a file."""

import secrets
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa

from lfm.store.errors import StoreError
from lfm.store.schema import column_types

Connection = duckdb.DuckDBPyConnection
# A file that is cut short is thrown away, so it needs no write-ahead log.
_NEW_FILE = "TYPE duckdb, RECOVERY_MODE no_wal_writes"
# Small blocks keep a small run small.
_SMALL_BLOCKS = "STORAGE_VERSION 'v1.4.0', BLOCK_SIZE 16384"
# The smallest in which DuckDB packs doubles; before 1.5 it needs four times that. Each table leaves one part empty.
_LARGE_BLOCKS = "STORAGE_VERSION 'v1.5.0', BLOCK_SIZE 65536"


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def connect() -> Connection:
    connection = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
            "temp_directory": str(Path(tempfile.gettempdir(), f"lfm-{secrets.token_hex(8)}")),
        }
    )
    connection.execute("SET GLOBAL TimeZone = 'UTC'; SET enable_progress_bar = false")
    return connection


def create(path: Path, tables: Mapping[str, str], blocks: str = _SMALL_BLOCKS) -> Connection:
    """A new file with empty tables, attached as `file`."""
    connection = connect()
    connection.execute(f"ATTACH {literal(path)} AS file ({_NEW_FILE}, {blocks}); USE file")
    connection.execute("; ".join(f"CREATE TABLE {name} (run_id VARCHAR, {sql})" for name, sql in tables.items()))
    return connection


def leave_a_core(connection: Connection) -> None:
    """Until `use_all_cores`: for writing beside a computation."""
    connection.execute("RESET threads; SET threads = greatest(current_setting('threads') - 1, 1)")


def use_all_cores(connection: Connection) -> None:
    connection.execute("RESET threads")


def copy_to_large_blocks(source: Connection, path: Path, tables: Mapping[str, str]) -> Connection:
    """A new file with the rows of `source`, which stays as it is whether this fails or not."""
    target = create(path, tables, _LARGE_BLOCKS)
    try:
        leave_a_core(target)
        for name in tables:
            target.register("incoming", source.sql(f"FROM file.{name}").to_arrow_table())
            target.execute(f"INSERT INTO file.{name} FROM incoming")
        target.unregister("incoming")
    except duckdb.Error:
        target.close()
        raise
    return target


def as_arrow(frame: pd.DataFrame) -> pa.Table:
    """NaN becomes NULL."""
    if "content" in frame and all(isinstance(content, bytes) for content in frame["content"]):
        contents = pa.chunked_array(map(_without_copy, frame["content"]), pa.large_binary())
        others = as_arrow(frame.drop(columns="content"))
        return pa.table([*others.columns, contents], [*others.column_names, "content"])
    return pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)


def _without_copy(content: bytes) -> pa.Array:
    """A stored file may have hundreds of megabytes, and no other thread could run while Arrow copied them."""
    offsets = pa.py_buffer(np.array([0, len(content)], dtype=np.int64))
    return pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(content)])


def insert(connection: Connection, table: str, run_id: str, rows: pd.DataFrame | pa.Table) -> None:
    if not len(rows):
        return
    connection.register("incoming", as_arrow(rows) if isinstance(rows, pd.DataFrame) else rows)
    connection.execute(f"INSERT INTO file.{table} BY NAME SELECT {literal(run_id)} AS run_id, * FROM incoming")
    connection.unregister("incoming")


def finish(connection: Connection) -> None:
    """Write everything out. Closing alone would do so too, but would keep quiet about a full disk."""
    connection.execute("CHECKPOINT file; USE memory; DETACH file")
    connection.close()


@contextmanager
def damage_named(file: object) -> Iterator[None]:
    try:
        yield
    except (duckdb.IOException, duckdb.SerializationException) as error:
        raise StoreError(f"cannot read {file}; run `lfm audit verify` ({error})") from None


def attach(connection: Connection, path: Path) -> None:
    with damage_named(path):
        connection.execute(f"ATTACH {literal(path)} AS file (TYPE duckdb, READ_ONLY)")


@contextmanager
def attached(connection: Connection, path: Path) -> Iterator[None]:
    attach(connection, path)
    try:
        with damage_named(path):
            yield
    finally:
        connection.execute("DETACH file")


def as_defined(table: str, definition: str, *, exists: bool = True) -> str:
    """A query for an older file's table in today's form: what the file lacks is NULL."""
    columns = ", ".join(f'NULL::{kind} AS "{name}"' for name, kind in column_types(definition).items())
    empty = f"SELECT {columns} WHERE false"
    return f"{empty} UNION ALL BY NAME FROM file.{table}" if exists else empty


def read(connection: Connection, path: Path, table: str, definition: str, columns: str = "*") -> pa.Table:
    with attached(connection, path):
        try:
            return connection.sql(f"SELECT {columns} FROM file.{table}").to_arrow_table()
        except (duckdb.BinderException, duckdb.CatalogException) as lacking:
            source = as_defined(table, definition, exists=isinstance(lacking, duckdb.BinderException))
            return connection.sql(f"SELECT {columns} FROM ({source})").to_arrow_table()
