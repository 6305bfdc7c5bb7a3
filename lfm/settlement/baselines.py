"""Giving each meter reading the baseline that counts for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.inputs.findings import quoted
from lfm.settings import Market
from lfm.settlement.accuracy import capacity_kw
from lfm.settlement.like_days import History
from lfm.settlement.nominations import Sighting, gate_of, nomination_of, sightings_of
from lfm.settlement.orders import SMALLEST_ORDER_KW
from lfm.settlement.plausible_baselines import check_stated, ratings_kva
from lfm.settlement.profiles import profile_kw
from lfm.store import RunView, Store
from lfm.words import counted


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
    """`readings` are those of a meter file. Its baseline becomes `declared_kw`, and counts only without a method."""
    meters = readings[["provider", "bus", "step", "metered_kw", "span_start"]].assign(
        declared_kw=readings["baseline_kw"]
    )
    meters = meters.astype({"bus": float, "step": int, "metered_kw": float, "declared_kw": float})
    if meters.empty:
        nothing = meters.assign(baseline_kw=np.nan, baseline_source=None, capacity_kw=np.nan)
        return Baselines(nothing.drop(columns="span_start"), ())
    with store.open(run_id) as view:
        methods = _Methods(store, view, file)
    by_meter = meters.reset_index(drop=True).groupby(["provider", "bus"], dropna=False)
    based = pd.concat([methods.apply(provider, bus, own) for (provider, bus), own in by_meter]).sort_index()
    return Baselines(based.drop(columns="span_start"), tuple(dict.fromkeys(methods.problems)))


def _as_metered(by_step_kw: Floats, readings: pd.DataFrame) -> pd.Series:
    """The mean over the steps that one reading covers; NaN if any of them is."""
    power_kw, spans = pd.Series(by_step_kw[readings["step"]], readings.index), readings["span_start"]
    return power_kw.groupby(spans).transform("mean").mask(power_kw.isna().groupby(spans).transform("any")).round(8)


class _Methods:
    """The methods of one run's register, applied to one meter at a time."""

    def __init__(self, store: Store, view: RunView, file: str) -> None:
        self._store, self._file = store, file
        self._run_id, self._area = view.info["run_id"], view.info["area"]
        self._day = DeliveryDay(view.info["date"], view.info["timezone"], view.info["step_minutes"])
        self._register = view.table("register")
        self._offers = view.query(
            "SELECT provider, bus, step, direction, offered_kw, accepted_kw >= ? AS ordered FROM dispatch",
            [SMALLEST_ORDER_KW],
        )
        self._rating_kva = ratings_kva(view)
        self._gate = gate_of(view.settings, self._day)
        holidays = Market.model_validate(view.settings.get("market", {})).holidays
        self._history = History(store, self._area, self._day, holidays)
        self.problems: list[Problem] = []

    def apply(self, provider: str, bus: float, readings: pd.DataFrame) -> pd.DataFrame:
        """`bus` is NaN for a meter that covers all the provider's buses."""
        register = self._register[self._register["provider"] == provider]
        offers = self._offers[self._offers["provider"] == provider]
        buses = sorted({*register["bus"], *offers["bus"]})
        covered = buses if np.isnan(bus) else [int(bus)]
        method = register["baseline"].iloc[0] if len(register) else "declared"
        steps = readings["step"].to_numpy()
        capacity = capacity_kw(
            offers[offers["bus"].isin(covered)], register[register["bus"].isin(covered)], self._day.steps
        )
        readings = readings.assign(
            time=self._day.times[steps], capacity_kw=_as_metered(capacity, readings), like_days=""
        )

        if method != "declared" and readings["declared_kw"].notna().any():
            message = f"the file's baseline of {quoted(provider)} does not count: the register says {method}"
            self.problems.append(Problem("info", message, self._file))
        if method == "zero":
            return readings.assign(baseline_kw=0.0, baseline_source="zero")
        if method == "like_days":
            return self._from_like_days(provider, bus, buses, readings)
        if method == "nomination":
            return self._checked(self._nominated(provider, bus, buses, readings), covered, None)
        declared = readings.assign(baseline_kw=readings["declared_kw"], baseline_source="declared")
        return self._checked(declared, covered, self._file)

    @cached_property
    def _sightings(self) -> list[Sighting]:
        return sightings_of(self._store, self._area, self._day, self._run_id)

    def _nominated(self, provider: str, bus: float, buses: list[int], readings: pd.DataFrame) -> pd.DataFrame:
        if not self._sightings:
            message = f"{quoted(provider)} is paid against a nomination, but no run of the day read inputs.nominations"
            self.problems.append(Problem("warning", message))
            return readings.assign(baseline_kw=np.nan, baseline_source="nomination")
        nomination = nomination_of(provider, self._sightings, self._gate, self._run_id)
        self.problems += nomination.problems
        power_kw = profile_kw(nomination.values, "baseline_kw", bus, buses, self._day.steps)
        source = "nomination" if nomination.frozen else "late_nomination"
        return readings.assign(baseline_kw=_as_metered(power_kw, readings), baseline_source=source)

    def _from_like_days(self, provider: str, bus: float, buses: list[int], readings: pd.DataFrame) -> pd.DataFrame:
        found = self._history.baseline(provider, bus, buses)
        if found.baseline_kw is not None:
            return readings.assign(
                baseline_kw=_as_metered(found.baseline_kw, readings),
                baseline_source="like_days",
                like_days=" ".join(map(str, found.dates)),
            )
        has_orders = self._offers["ordered"][self._offers["provider"] == provider].any()
        message = (
            f"{quoted(provider)} has {counted(len(found.dates), 'like day')} with whole readings and no orders, "
            f"and needs {found.needed}; its baseline is the meter's own reading, so nothing counts as delivered"
        )
        self.problems.append(Problem("warning" if has_orders else "info", message))
        return readings.assign(baseline_kw=readings["metered_kw"], baseline_source="too_few_days")

    def _checked(self, readings: pd.DataFrame, covered: list[int], file: str | None) -> pd.DataFrame:
        rating_kva = sum(self._rating_kva.get(bus, np.inf) for bus in covered) or np.inf
        checked, problems = check_stated(readings, rating_kva, self._day, file)
        self.problems += problems
        return checked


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
