"""The forecast errors of an area's measured days, as a source for a later run."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from lfm.actuals.delivery import is_outdated
from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.inputs.findings import listed
from lfm.inputs.model import DayInputs, Source
from lfm.inputs.past_errors import pack
from lfm.store import Store, StoreError, database
from lfm.store.entries import Actuals
from lfm.words import counted

# A day that knows less than this of today's steps and elements would pass for a day of good forecasts.
MIN_KNOWN_SHARE = 0.5
_QUARTERS = 96
_ELEMENT = ["element", "element_index", "bus"]


@dataclass(frozen=True)
class History:
    """`source` is None unless there are enough days."""

    source: Source | None = None
    problems: tuple[Problem, ...] = ()


def history_of(store: Store, inputs: DayInputs) -> History:
    """From the latest usable days before the delivery day."""
    rules, day = inputs.settings.risk, inputs.day
    earlier = [entry for entry in store.actuals(inputs.settings.name) if entry.date < day.date]
    if not earlier or not rules.history_max_days:
        return History()
    needed = min(rules.history_min_days, rules.history_max_days)
    left_out: dict[str, list[Actuals]] = {}
    days = list(islice(_usable(store, earlier[::-1], inputs, left_out), rules.history_max_days))[::-1]
    problems = [
        Problem("warning", f"the errors of {listed(entry.date for entry in entries)} are not used: {reason}")
        for reason, entries in left_out.items()
    ]
    if len(days) < needed:
        message = f"the area's own errors are used from {needed} measured days on; it has {counted(len(days), 'day')}"
        return History(None, (*problems, Problem("info", message)))
    return History(pack([entry.date for entry, _ in days], [mw for _, mw in days], inputs.elements), tuple(problems))


def _usable(
    store: Store, entries: list[Actuals], inputs: DayInputs, left_out: dict[str, list[Actuals]]
) -> Iterator[tuple[Actuals, Floats]]:
    for entry in entries:
        if is_outdated(store, entry):
            reason = "they were approved or settled after they were judged; run lfm actuals for them again"
        else:
            try:
                error_mw = _errors_mw(store, entry, inputs)
            except StoreError:  # tomorrow must be cleared all the same
                reason = "their files are missing or were changed; run lfm audit verify"
            else:
                if np.isfinite(error_mw).mean() >= MIN_KNOWN_SHARE:
                    yield entry, error_mw
                    continue
                reason = "less than half of their values were measured"
        left_out.setdefault(reason, []).append(entry)


def _errors_mw(store: Store, entry: Actuals, inputs: DayInputs) -> Floats:
    """By today's (step, element). An element that has moved to another bus is another element."""
    with database.connect() as connection, database.attached(connection, store.checked_path(entry)):
        elements = connection.sql(f"SELECT {', '.join(_ELEMENT)} FROM file.actual_loads WHERE step = 0").df()
        stored = connection.sql("SELECT error_mw FROM file.actual_loads").to_arrow_table()["error_mw"].to_numpy()
    run = store.index().runs[entry.run_id]
    assert run.timezone and run.step_minutes
    then = DeliveryDay(entry.date, run.timezone, run.step_minutes)
    error_mw = by_wall_clock(stored.reshape(then.steps, len(elements)), then, inputs.day)
    position = pd.MultiIndex.from_frame(elements).get_indexer(pd.MultiIndex.from_frame(inputs.elements[_ELEMENT]))
    return np.where(position >= 0, error_mw[:, position], np.nan).astype(np.float32)


def by_wall_clock(values: Floats, then: DeliveryDay, today: DeliveryDay) -> Floats:
    """Values by step, on another day's steps. An hour that was skipped is NaN; of a repeated one, the first counts."""
    by_quarter = np.full((_QUARTERS, values.shape[1]), np.nan)
    quarters = _quarters(then)
    distinct, first = np.unique(quarters, return_index=True)
    by_quarter[distinct] = values[first // quarters.shape[1]]
    return by_quarter[_quarters(today)].mean(axis=1)


def _quarters(day: DeliveryDay) -> np.ndarray:
    """The quarters of an hour on the clock that each step covers."""
    first = (4 * day.times.hour + day.times.minute // 15).to_numpy()
    return (first[:, None] + np.arange(day.step_minutes // 15)) % _QUARTERS
