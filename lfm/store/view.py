"""Reading one run."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
import pyarrow as pa

from lfm.store import database
from lfm.store.errors import StoreError
from lfm.store.schema import RUN_FILE, column_types
from lfm.summary import Summary


def _whole(table: str) -> str:
    if table not in RUN_FILE:
        raise StoreError(f"a run has no table {table!r}; it has {', '.join(sorted(RUN_FILE))}")
    return f"SELECT * EXCLUDE (run_id) FROM {table}"


class RunView:
    """One run's tables, with times in the area's zone. Use it in a `with` block, from one thread at a time."""

    def __init__(self, connection: database.Connection, timezone: str | None, report: str | None) -> None:
        self._connection = connection
        self._report = report
        connection.execute(f"USE file; SET SESSION TimeZone = {database.literal(timezone or 'UTC')}")

    @classmethod
    def of_file(cls, path: Path, timezone: str | None, report: str | None) -> Self:
        connection = database.connect()
        database.attach(connection, path)
        stored = dict(
            connection.execute(
                "SELECT table_name, column_count FROM duckdb_tables() WHERE database_name = 'file'"
            ).fetchall()
        )
        for table, definition in RUN_FILE.items():
            if stored.get(table, 0) < len(column_types(definition)):
                query = database.as_defined(table, definition, exists=table in stored)
                connection.execute(f"CREATE TEMP VIEW {table} AS {query}")
        return cls(connection, timezone, report)

    @cached_property
    def summary(self) -> Summary:
        """With every problem and every remaining violation."""
        summary = Summary.model_validate_json(self.query("SELECT summary_json FROM provenance").iat[0, 0])
        return summary.model_copy(update={"report": self._report})

    @cached_property
    def info(self) -> dict[str, Any]:
        """The run's row of `runs`, with `format_version`, `settings_json`, `versions_json` and `corrections_json`."""
        query = "SELECT runs.*, format_version, settings_json, versions_json, corrections_json FROM runs, provenance"
        return self._connection.sql(query).to_arrow_table().to_pylist()[0]

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The resolved settings as they were stored; empty if the area file could not be read."""
        return json.loads(self.info["settings_json"] or "{}")

    def table(self, name: str) -> pd.DataFrame:
        """A whole table in the order written, without `run_id`."""
        return self.query(_whole(name))

    def stored_columns(self, name: str) -> set[str]:
        """Those that the file has. The other columns of a table came with a later format, and read as NULL."""
        query = "SELECT column_name FROM duckdb_columns() WHERE database_name = 'file' AND table_name = ?"
        return set(self.query(query, [name])["column_name"])

    def arrow(self, name: str) -> pa.Table:
        """As `table`, without the cost of pandas."""
        with database.damage_named("the run's file"):
            return self._connection.sql(_whole(name)).to_arrow_table()

    def query(self, sql: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> pd.DataFrame:
        """For the program's own queries; users' text goes in `parameters`, users' SQL to `Store.sql`."""
        with database.damage_named("the run's file"):
            return self._connection.execute(sql, parameters).df()

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
