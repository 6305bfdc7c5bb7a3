"""`lfm sql`."""

import datetime as dt
import sys
from typing import Annotated

import typer

from flows.cli.common import AsJson, Home, printable
from flows.cli.display import print_json, print_table

_SHOWN = 1_000
_WIDEST = 120


def register(app: typer.Typer) -> None:
    app.command()(sql)


def sql(
    query: Annotated[str, typer.Argument(help="DuckDB SQL. 'SHOW TABLES' and 'DESCRIBE dispatch' say what there is.")],
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every row as CSV.")] = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Query all stored runs. The query can only read, and times are in UTC."""
    import pandas as pd
    import pyarrow as pa

    from lfm.export import csv_text
    from lfm.store import Store

    if as_csv and as_json:
        raise typer.BadParameter("choose --csv or --json")
    result = Store(home).sql_arrow(query)
    if as_json:
        exact = [field.with_type(pa.float64()) if pa.types.is_decimal(field.type) else field for field in result.schema]
        print_json({"columns": result.column_names, "rows": result.cast(pa.schema(exact), safe=False).to_pylist()})
    elif as_csv:
        cells = {
            position: pd.Series(column.to_pylist(), dtype=object) for position, column in enumerate(result.columns)
        }
        lines = csv_text(pd.DataFrame(cells).set_axis(result.column_names, axis="columns"))
        sys.stdout.write("\n".join(map(printable, lines.split("\r\n"))) if sys.stdout.isatty() else lines)
    else:
        columns = [map(_cell, column.to_pylist()) for column in result.slice(0, _SHOWN).columns]
        numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
        right = [position for position, field in enumerate(result.schema) if any(test(field.type) for test in numeric)]
        print_table(result.column_names, zip(*columns, strict=True), right)
        if len(result) > _SHOWN:
            print(f"The first {_SHOWN:,} of {len(result):,} rows; --csv prints all.")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, bytes):
        return f"({len(value):,} bytes)"
    if isinstance(value, dt.datetime):
        return value.isoformat(" ", "seconds")
    text = "NULL" if value is None else str(value)
    return text if len(text) <= _WIDEST else f"{text[: _WIDEST - 3]}..."
