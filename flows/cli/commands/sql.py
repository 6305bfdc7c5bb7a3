"""`lfm sql`."""

import datetime as dt
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli.common import AsJson, Home, printable
from flows.cli.display import print_json, print_table
from lfm.errors import LfmError

if TYPE_CHECKING:
    import pyarrow as pa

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
        if len(set(result.column_names)) < result.num_columns:
            raise typer.BadParameter("two columns have the same name, which JSON cannot hold; rename one with AS")
        rows = [dict(zip(result.column_names, row, strict=True)) for row in zip(*_columns(result), strict=True)]
        print_json({"columns": result.column_names, "rows": rows})
    elif as_csv:
        cells = {position: pd.Series(column, dtype=object) for position, column in enumerate(_columns(result))}
        lines = csv_text(pd.DataFrame(cells).set_axis(result.column_names, axis="columns"))
        sys.stdout.write("\n".join(map(printable, lines.split("\r\n"))) if sys.stdout.isatty() else lines)
    else:
        columns = [map(_cell, column) for column in _columns(result.slice(0, _SHOWN))]
        numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
        right = [position for position, field in enumerate(result.schema) if any(test(field.type) for test in numeric)]
        print_table(result.column_names, zip(*columns, strict=True), right)
        if len(result) > _SHOWN:
            print(f"The first {_SHOWN:,} of {len(result):,} rows; --csv prints all.")


def _columns(result: "pa.Table") -> Iterator[list[Any]]:
    """Plain Python values. DuckDB gives a sum of integers as a decimal, and an interval as three numbers."""
    import pyarrow as pa

    for name, column in zip(result.column_names, result.columns, strict=True):
        try:
            values = column.to_pylist()
        except (OverflowError, ValueError):
            raise LfmError(f"column {name!r} holds a time outside the years 1 to 9999; cast it to VARCHAR") from None
        if pa.types.is_decimal(column.type):
            number = float if column.type.scale else int
            values = [None if value is None else number(value) for value in values]
        elif pa.types.is_interval(column.type):
            values = [
                v and dt.timedelta(days=30 * v.months + v.days, microseconds=v.nanoseconds / 1000) for v in values
            ]
        yield values


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, bytes):
        return f"({len(value):,} bytes)"
    if isinstance(value, dt.datetime):
        return value.isoformat(" ", "seconds")
    text = "NULL" if value is None else str(value)
    return text if len(text) <= _WIDEST else f"{text[: _WIDEST - 3]}..."
