"""Differences between two runs' tables and figures, which `diff` and `replay` share."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from lfm.store import RunView, database

# Each table's key. A key may repeat; such rows pair up in the order of their values.
_ASSET = ("element", "element_index")
_OFFER = ("provider", "step", "offer_id")
INPUT_TABLES = {
    "prices": ("step",),
    "weather": ("step",),
    "forecasts": ("step", *_ASSET),
    "offers": _OFFER,
    "resources": ("provider",),
    "register": ("provider", "bus"),
    "nominations": ("provider", "step"),
    "buses": ("bus",),
    "links": _ASSET,
    "assets": _ASSET,
}
RESULT_TABLES = {
    "dispatch": _OFFER,
    "benefits": ("step",),
    "dlmp": ("stage", "step", "bus"),
    "step_states": ("stage", "step"),
    "bus_states": ("stage", "step", "bus"),
    "asset_states": ("stage", "step", *_ASSET),
    "thermal_states": ("moment", *_ASSET),
    "taps": ("stage", "step", *_ASSET),
    "remaining": ("step", *_ASSET),
    "risk_steps": ("step",),
}
_EXAMPLES = 3
_NOT_FIGURES = {"run_id", "report", "problems", "remaining", "seconds", "assessment", "context"}

# From a column's name to how far two of its values may be apart and still be the same.
Tolerance = Callable[[str], float]


@dataclass(frozen=True)
class Change:
    """One value that differs. None stands for absent."""

    name: str
    before: Any
    after: Any


@dataclass(frozen=True)
class ColumnChange:
    """A column that differs in so many `rows`. `largest` has the largest few, named by their row's key."""

    column: str
    rows: int
    largest: tuple[Change, ...]


@dataclass(frozen=True)
class TableChange:
    """Counts of rows, with the keys of the first few that were added or removed."""

    table: str
    added: int
    removed: int
    first_added: tuple[str, ...]
    first_removed: tuple[str, ...]
    columns: tuple[ColumnChange, ...]


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings with dotted keys.

    >>> flatten({"voltage": {"min_pu": 0.9}, "name": "North"})
    {'voltage.min_pu': 0.9, 'name': 'North'}
    """
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def changed_values(
    before: Mapping[str, Any], after: Mapping[str, Any], tolerance: Tolerance | None = None
) -> tuple[Change, ...]:
    before, after = flatten(before), flatten(after)
    changes = []
    for name in before | after:
        old, new = before.get(name), after.get(name)
        if isinstance(old, float) and isinstance(new, float) and tolerance:
            same = abs(old - new) <= tolerance(name) or repr(old) == repr(new)
        else:
            same = old == new
        if not same:
            changes.append(Change(name, old, new))
    return tuple(changes)


def changed_figures(before: RunView, after: RunView, tolerance: Tolerance) -> tuple[Change, ...]:
    unstated = {"risk"} if before.summary.risk is None or after.summary.risk is None else set()
    old, new = (view.summary.model_dump(exclude=_NOT_FIGURES | unstated) for view in (before, after))
    return changed_values(old, new, tolerance)


def changed_tables(
    before: RunView, after: RunView, keys: Mapping[str, tuple[str, ...]], tolerance: Tolerance, skip: Iterable[str] = ()
) -> tuple[TableChange, ...]:
    """Columns that the format of either run lacks are not compared."""
    changes = []
    with database.connect() as connection:
        for table, key in keys.items():
            old, new = before.arrow(table), after.arrow(table)
            shared = before.stored_columns(table) & after.stored_columns(table)
            fields = [field for field in old.schema if field.name in shared - {*key, *skip}]
            if (
                fields
                and not old.equals(new)
                and (change := _compare(connection, table, old, new, key, fields, tolerance))
            ):
                changes.append(change)
    return tuple(changes)


def _compare(
    connection: database.Connection,
    table: str,
    old: pa.Table,
    new: pa.Table,
    key: tuple[str, ...],
    fields: list[pa.Field],
    tolerance: Tolerance,
) -> TableChange | None:
    connection.register("old_rows", old)
    connection.register("new_rows", new)
    keys, values = ", ".join(key), ", ".join(f'"{field.name}"' for field in fields)
    ranked = f"SELECT *, row_number() OVER (PARTITION BY {keys} ORDER BY {values}) AS nth FROM"
    matching = " AND ".join(f"a.{name} IS NOT DISTINCT FROM b.{name}" for name in (*key, "nth"))
    columns = [f"coalesce(a.{name}, b.{name}) AS {name}" for name in key]
    columns += [f'{side}."{name}" AS {side}_{name}' for name in ("nth", *(f.name for f in fields)) for side in "ab"]
    connection.execute(
        f"CREATE OR REPLACE TABLE pairs AS SELECT {', '.join(columns)} "
        f"FROM ({ranked} old_rows) a FULL JOIN ({ranked} new_rows) b ON {matching}"
    )

    def first(condition: str, shown: str = "NULL, NULL", order: str = keys) -> tuple[int, tuple[Change, ...]]:
        query = f"SELECT count(*) OVER (), {shown}, {keys} FROM pairs WHERE {condition} ORDER BY {order}"
        rows = connection.execute(f"{query} LIMIT {_EXAMPLES}").fetchall()
        named = (Change(", ".join(map("{} {}".format, key, row[3:])), row[1], row[2]) for row in rows)
        return (rows[0][0] if rows else 0), tuple(named)

    def changed_columns() -> Iterator[ColumnChange]:
        for field in fields:
            a, b = f"a_{field.name}", f"b_{field.name}"
            differs, order = f"a_nth = b_nth AND {a} IS DISTINCT FROM {b}", keys
            if pa.types.is_floating(field.type):
                # An aging factor can be 1e6, so the last digits of large values are let pass too.
                differs += (
                    f" AND coalesce(abs({a} - {b}) > {tolerance(field.name)} + 1e-9 * least(abs({a}), abs({b})), true)"
                )
                order = f"abs({a} - {b}) DESC NULLS LAST, {keys}"
            count, largest = first(differs, f"{a}, {b}", order)
            if count:
                yield ColumnChange(field.name, count, largest)

    (added, first_added), (removed, first_removed) = first("a_nth IS NULL"), first("b_nth IS NULL")
    changed = tuple(changed_columns())
    if not (added or removed or changed):
        return None
    names = [tuple(change.name for change in changes) for changes in (first_added, first_removed)]
    return TableChange(table, added, removed, names[0], names[1], changed)
