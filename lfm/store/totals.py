"""Totals over current runs, from a cache that can always be rebuilt.

The cache has one Arrow file for each area and month, with a row per asset or provider. Its columns hold each current
run's figures and their sum, so a whole month costs one column, and a part of one only its days.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from lfm.arrays import Floats
from lfm.store import database, files
from lfm.store.entries import RunEntry
from lfm.store.rebound import DISPATCH_WITH_REBOUND
from lfm.store.records import Index
from lfm.summary import Summary


@dataclass(frozen=True)
class Totals:
    """`query` gives one run's keys, labels and measures. A label takes its value from the latest run."""

    name: str
    keys: tuple[str, ...]
    labels: tuple[str, ...]
    measures: tuple[str, ...]
    query: str
    version: int = 1  # of the cache's columns


@dataclass(frozen=True)
class SettledRun:
    """A run's latest settlement in the run's place. `run_id` is the settlement's, so a correction is read anew."""

    run_id: str
    summary: Summary
    database: str
    step_minutes: int | None


Counted = RunEntry | SettledRun


PROVIDERS = Totals(
    "providers",
    ("provider",),
    (),
    ("payment_eur", "accepted_kwh", "offered_kwh", "days_activated", "bid_offered_kwh", "bid_accepted_kwh"),
    f"""
    SELECT provider, sum(payment_eur) AS payment_eur, sum(accepted_kw) * $hours AS accepted_kwh,
        sum(offered_kw) * $hours AS offered_kwh, (sum(accepted_kw) > 0)::DOUBLE AS days_activated,
        sum(if(is_rebound, 0, offered_kw)) * $hours AS bid_offered_kwh,
        sum(if(is_rebound, 0, accepted_kw)) * $hours AS bid_accepted_kwh
    FROM {DISPATCH_WITH_REBOUND} GROUP BY provider
    """,
    version=2,
)
PAID = Totals(
    "paid",
    ("provider",),
    (),
    ("paid_cents", "settled_kwh"),
    """
    SELECT provider, coalesce(sum(net_cents), 0) AS paid_cents,
        sum(if(status = 'missing' OR remark = 'early', 0, ordered_kw)) * $hours AS settled_kwh
    FROM (SELECT NULL::VARCHAR AS remark WHERE false UNION ALL BY NAME FROM file.settlement_lines) GROUP BY provider
    """,
)
ASSETS = Totals(
    "assets",
    ("element", "element_index"),
    ("name", "kind"),
    ("loss_of_life_hours", "aging_cost_eur", "hours"),
    """
    SELECT element, element_index, coalesce(any_value(name), '') AS name, coalesce(any_value(kind), '') AS kind,
        sum(faa) * $hours AS loss_of_life_hours, sum(aging_cost_eur) AS aging_cost_eur, count(*) * $hours AS hours
    FROM file.asset_states LEFT JOIN file.assets USING (element, element_index)
    WHERE stage = 'validated' AND faa IS NOT NULL GROUP BY element, element_index
    """,
)

Month = tuple[str, str]


def settled_runs(index: Index) -> dict[str, SettledRun]:
    """By the id of each binding run that has a settlement."""
    found = {}
    for run_id in index.approved.values():
        if run_id in index.settlements and run_id in index.runs:
            run, latest = index.runs[run_id], index.settlements[run_id][-1]
            found[run_id] = SettledRun(latest.settlement_id, run.summary, latest.database, run.step_minutes)
    return found


def month_of(entry: Counted) -> Month:
    return entry.summary.area, str(entry.summary.date)[:7]


def by_month(entries: Iterable[Counted]) -> dict[Month, list[Counted]]:
    months = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: str(entry.summary.date)):
        months[month_of(entry)].append(entry)
    return months


def total(home: Path, totals: Totals, current: Sequence[Counted], chosen: set[str]) -> pd.DataFrame:
    """Sums over the `chosen` among the `current` runs, by area and key, largest first."""
    described = [*totals.keys, *totals.labels]
    parts: dict[str, list[tuple[pa.Table, Floats]]] = defaultdict(list)
    for (area, _), entries in by_month(current).items():
        if not (run_ids := [entry.run_id for entry in entries if entry.run_id in chosen]):
            continue
        prefixes = ["sum"] if len(run_ids) == len(entries) else run_ids
        table = month_table(home, totals, entries, prefixes)
        if not len(table):
            continue
        figures = np.array([[table[f"{p}:{measure}"].to_numpy() for measure in totals.measures] for p in prefixes])
        rows, sums = table.select(described), np.nansum(figures, axis=0)
        if not (present := ~np.isnan(figures).all(axis=(0, 1))).all():
            rows, sums = rows.filter(present), sums[:, present]
        # A grid seldom changes, so most months add to the one before without a join.
        if parts[area] and parts[area][-1][0].equals(rows):
            sums += parts[area].pop()[1]
        parts[area].append((rows, sums))
    if not parts:
        empty = pd.DataFrame(columns=["area", *described, *totals.measures])
        return empty.astype(dict.fromkeys(totals.measures, float))
    frame = pd.concat([_add_up(totals, area, months) for area, months in parts.items()])
    return frame.sort_values(totals.measures[0], ascending=False, kind="stable", ignore_index=True)


def _add_up(totals: Totals, area: str, parts: list[tuple[pa.Table, Floats]]) -> pd.DataFrame:
    months = [pa.table([*rows.columns, *sums], [*rows.column_names, *totals.measures]) for rows, sums in parts]
    how = [(label, "last") for label in totals.labels] + [(measure, "sum") for measure in totals.measures]
    sums = pa.concat_tables(months).group_by(totals.keys, use_threads=False).aggregate(how)
    frame = sums.to_pandas().rename(columns={f"{column}_{function}": column for column, function in how})
    return frame.assign(area=area)[["area", *totals.keys, *totals.labels, *totals.measures]]


def cache_path(home: Path, totals: Totals, month: Month) -> Path:
    return home / "cache" / f"{totals.name}-{totals.version}" / f"{files.distinct_name(month[0])}-{month[1]}.arrow"


def _load(path: Path, columns: set[str] | None = None) -> tuple[pa.Table | None, list[str]]:
    """Unpacking takes its time for each column, however short, so only those asked for are read."""
    with suppress(OSError, ValueError, KeyError, TypeError), pa.memory_map(str(path)) as source:
        names = pa.ipc.open_file(source).schema.names
        fields = [at for at, name in enumerate(names) if columns is None or name in columns]
        options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        cached = pa.ipc.open_file(source, options=options).read_all()
        return cached, json.loads(cached.schema.metadata[b"runs"])
    return None, []


def is_faithful(home: Path, totals: Totals, entries: Sequence[Counted]) -> bool:
    """Whether readers get the same figures for this month from the cache as from the runs' files."""
    cached, cached_ids = _load(cache_path(home, totals, month_of(entries[0])))
    if cached is None:
        return True
    if cached_ids != [entry.run_id for entry in entries]:
        cached = _build(home, totals, entries, cached)
    served, true = (
        table.to_pandas().set_index(list(totals.keys)).drop(columns=list(totals.labels)).sort_index()
        for table in (cached, _build(home, totals, entries, None))
    )
    return list(served.index) == list(true.index) and (
        list(served) == list(true) and np.allclose(served, true, rtol=1e-9, atol=1e-9, equal_nan=True)
    )


def month_table(
    home: Path, totals: Totals, entries: Sequence[Counted], prefixes: Sequence[str] | None = None
) -> pa.Table:
    """The cached table for these runs of one area and month, brought up to date if it holds other runs.

    With `prefixes`, which are run ids or `sum`, it may lack the figures of the others.
    """
    path = cache_path(home, totals, month_of(entries[0]))
    run_ids = [entry.run_id for entry in entries]
    figures = {f"{prefix}:{measure}" for prefix in prefixes or () for measure in totals.measures}
    columns = {*totals.keys, *totals.labels, *figures} if figures else None
    cached, cached_ids = _load(path, columns)
    if cached_ids == run_ids:
        return cached
    if columns:  # bringing it up to date takes every run's figures
        cached, _ = _load(path)
    table = _build(home, totals, entries, cached)
    table = table.replace_schema_metadata({"runs": json.dumps(run_ids)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    with suppress(OSError):  # a store that is read-only or full only answers more slowly
        path.parent.mkdir(parents=True, exist_ok=True)
        files.replace_with(path, sink.getvalue().to_pybytes(), path.parent)
    return table


def _build(home: Path, totals: Totals, entries: Sequence[Counted], cached: pa.Table | None) -> pa.Table:
    keys, labels = list(totals.keys), list(totals.labels)
    known = pd.DataFrame() if cached is None else cached.to_pandas().set_index(keys)
    figures, described = [], [] if cached is None else [known[labels]]
    with database.connect() as connection:
        for entry in entries:
            names = [f"{entry.run_id}:{measure}" for measure in totals.measures]
            if names[0] in known:
                figures.append(known[names].dropna(how="all"))
                continue
            with database.attached(connection, home / entry.database):
                hours = (entry.step_minutes or 60) / 60
                run = connection.execute(f"{totals.query} ORDER BY ALL", {"hours": hours}).df().set_index(keys)
            figures.append(run[list(totals.measures)].astype(float).set_axis(names, axis="columns"))
            described.append(run[labels])
    wide = pd.concat(figures, axis="columns")
    sums = {f"sum:{m}": wide[[f"{entry.run_id}:{m}" for entry in entries]].sum(axis=1) for m in totals.measures}
    latest = pd.concat(described)
    frame = latest[~latest.index.duplicated(keep="last")].reindex(wide.index).reset_index()
    numbers = {name: column.to_numpy(float) for name, column in (dict(wide.items()) | sums).items()}
    return pa.table({name: frame[name] for name in (*keys, *labels)} | numbers)
