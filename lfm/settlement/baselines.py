"""Giving each meter reading the baseline that counts for it."""

from dataclasses import dataclass

import pandas as pd

from lfm.errors import Problem
from lfm.store import RunView, Store


@dataclass(frozen=True)
class Baselines:
    """`readings` has the columns of `settlement_readings`, and is what `lfm.settlement.rule.settle` takes."""

    readings: pd.DataFrame
    problems: tuple[Problem, ...]


def metered_places(view: RunView) -> pd.DataFrame:
    """Each `provider` and `bus` that a reading may be for: a provider's days without offers count as history too."""
    return view.query("SELECT provider, bus FROM dispatch UNION SELECT provider, bus FROM register ORDER BY ALL")


def needs_declared(view: RunView) -> bool:
    """Whether there are orders, and a meter file without baselines could settle none of them."""
    query = (
        "SELECT count(*) > 0 AND NOT bool_or(provider IN (SELECT provider FROM register WHERE baseline <> 'declared')) "
        "FROM dispatch WHERE accepted_kw > 0"
    )
    return bool(view.query(query).iat[0, 0])


def with_baselines(store: Store, run_id: str, readings: pd.DataFrame, file: str) -> Baselines:
    """`readings` are those of a meter file, or of an earlier version, whose `declared_kw` is then the file's."""
    declared_kw = readings["baseline_kw"]
    if "declared_kw" in readings:
        declared_kw = readings["declared_kw"].where(readings["baseline_source"].notna(), declared_kw)
    based = readings[["provider", "bus", "step", "metered_kw"]].assign(declared_kw=declared_kw)
    return Baselines(based.assign(baseline_kw=declared_kw, baseline_source="declared"), ())


def with_sources(lines: pd.DataFrame, readings: pd.DataFrame) -> pd.DataFrame:
    """The lines with the `baseline_source` of the reading that covers each."""
    sources = {
        (row.provider, row.step, None if pd.isna(row.bus) else row.bus): row.baseline_source
        for row in readings.itertuples()
    }
    found = [
        sources.get((line.provider, line.step, line.bus), sources.get((line.provider, line.step, None)))
        for line in lines.itertuples()
    ]
    return lines.assign(baseline_source=pd.Series(found, lines.index, object))
