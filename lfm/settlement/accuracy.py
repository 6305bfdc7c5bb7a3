"""How far baselines are from the meter in steps without orders, by Elexon's Flexibility Market Rules."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.settlement.stored_readings import read_readings
from lfm.store import Store, database

NET_LIMIT_PERCENT, ABSOLUTE_LIMIT_PERCENT = 10.0, 20.0


@dataclass(frozen=True)
class BaselineError:
    """A positive net error is a baseline above the meter, which flatters `up`. It is None without `readings`."""

    provider: str
    baseline_source: str
    readings: int
    net_error_percent: float | None
    absolute_error_percent: float | None
    within_limits: bool | None


def capacity_kw(offers: pd.DataFrame, register: pd.DataFrame, steps: int) -> Floats:
    """By step, for one meter: min(max(up rating, down rating), available), and NaN where it has an order.

    Available is what was offered in the step, in the larger direction; in a step without offers, the day's most.
    """
    available_kw = np.zeros(steps)
    offered_kw = offers.groupby(["step", "direction"])["offered_kw"].sum().groupby("step").max()
    available_kw[offered_kw.index.to_numpy(dtype=int)] = offered_kw
    available_kw[available_kw == 0] = available_kw.max() or np.nan
    rating_kw = max(register["max_up_kw"].sum(), register["max_down_kw"].sum()) or np.nan
    capacity = np.fmin(available_kw, rating_kw)
    capacity[offers["step"][offers["ordered"]].to_numpy(dtype=int)] = np.nan
    return capacity


def errors_of(readings: pd.DataFrame) -> tuple[BaselineError, ...]:
    """Net error = Σ(baseline − metered) / Σcapacity, and absolute error = Σ|baseline − metered| / Σcapacity.

    `readings` are rows of `settlement_readings`. With a column `hours`, each counts for its length.
    """
    errors = []
    for provider, own in readings.groupby("provider"):
        sources = ", ".join(sorted(set(own["baseline_source"].dropna())))
        known = own.dropna(subset=["baseline_kw", "metered_kw", "capacity_kw"])
        known = known[known["baseline_source"] != "too_few_days"]  # the meter itself, so never in error
        if known.empty:
            errors.append(BaselineError(provider, sources, 0, None, None, None))
            continue
        hours = known.get("hours", 1.0)
        share = (known["baseline_kw"] - known["metered_kw"]) * hours / (known["capacity_kw"] * hours).sum()
        net, absolute = round(100 * float(share.sum()), 6), round(100 * float(share.abs().sum()), 6)
        within = abs(net) <= NET_LIMIT_PERCENT and absolute <= ABSOLUTE_LIMIT_PERCENT
        within = within and "implausible" not in sources  # those errors are the largest, and are not in the sums
        errors.append(BaselineError(provider, sources, len(known), net, absolute, within))
    return tuple(errors)


def errors_of_month(store: Store, month: dt.date, area: str | None = None) -> tuple[BaselineError, ...]:
    """Over the latest settlement of each approved run with its delivery day in the month."""
    index, days = store.index(), []
    with database.connect() as connection:
        for (name, date), run_id in index.approved.items():
            in_month = date is not None and (date.year, date.month) == (month.year, month.month)
            if area in (None, name) and in_month and run_id in index.settlements:
                readings = read_readings(store, index.settlements[run_id][-1], connection)
                days.append(readings.assign(hours=(index.runs[run_id].step_minutes or 60) / 60))
    days = [readings for readings in days if len(readings)]
    return errors_of(pd.concat(days, ignore_index=True)) if days else ()
