"""A store with a few weeks of made-up days, each taken as far as the calendar allows."""

import datetime as dt
from collections.abc import Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from lfm.errors import LfmError
from lfm.examples.catalogue import reject
from lfm.examples.files import AREA_FILE, TIMEZONE, csv_bytes, write_new
from lfm.examples.showcase_areas import PROVIDERS, ShowArea, harbour, meadows, town
from lfm.inputs.area import Area, read_area
from lfm.inputs.measured import ROLE as MEASURED
from lfm.inputs.model import Source
from lfm.pipeline.actuals import read_day, store_day
from lfm.pipeline.needs import publish_needs
from lfm.pipeline.recorded import run_day
from lfm.settlement.order_files import stored_orders
from lfm.settlement.settle import settle
from lfm.store import Store
from lfm.store.entries import acting_as
from lfm.summary import Summary
from lfm.workday import timetable
from lfm.workday.acknowledgements import acknowledge
from lfm.workday.desk import Desk
from lfm.workday.submitted_readings import submit_readings
from lfm.workday.timetable import DAY, now

OPERATOR = "day-shift"
# What the first provider would have kept of yesterday's offers.
RECEIPT = "receipt.json"
_DAYS_OF_FORECASTS_AHEAD = 14
_LATEST_RUN_HOUR = 14


class Showcase:
    """Makes the areas' files in `folder`. The store must be new, since nothing can be taken out of a ledger."""

    def __init__(self, folder: Path, store: Store, past_days: int) -> None:
        if store.ledger.content():
            reject("this store already has runs, and example days could never be removed; choose a new one", store.home)
        local = now().astimezone(ZoneInfo(TIMEZONE))
        self._folder, self._store = folder, store
        self._today, self._tomorrow = local.date(), local.date() + DAY
        self._areas = (town(), harbour(), meadows())
        self._dates = [self._today + offset * DAY for offset in range(-past_days, _DAYS_OF_FORECASTS_AHEAD + 1)]
        files = {
            f"{area.name}/{name}": content
            for area in self._areas
            for name, content in area.files(self._dates, self._tomorrow, min(local.hour, _LATEST_RUN_HOUR)).items()
        }
        write_new(folder, files)
        self.area_files = {area.name: folder / area.name / AREA_FILE for area in self._areas}

    def fill(self) -> Iterator[Summary]:
        """Each run as it is done. The area with the portal gets all the past days; the others begin today."""
        for show in self._areas:
            area = read_area(self.area_files[show.name])
            first = self._dates[0] if show.uses_portal else self._today
            for date in (date for date in self._dates if first <= date <= self._tomorrow):
                yield self._take_through(show, area, date)
            if show.uses_portal:  # a day that is still open, for trying the portal
                publish_needs(self._store, area, self._tomorrow + DAY)

    def _take_through(self, show: ShowArea, area: Area, date: dt.date) -> Summary:
        if show.uses_portal:
            self._offer(show, area, date)
        with acting_as("showcase"):
            summary = run_day(self.area_files[show.name], date, home=self._store.home)
        if not summary.cleared:
            raise LfmError(f"the example {show.name} did not clear on {date}; see lfm show {summary.run_id}")
        if date == self._tomorrow:
            return summary
        with acting_as(OPERATOR):
            self._store.approve(summary.run_id)
            if show.uses_portal:
                self._deliver(show, area, date, summary.run_id)
        return summary

    def _offer(self, show: ShowArea, area: Area, date: dt.date) -> None:
        if date >= self._today:
            publish_needs(self._store, area, date)
        offers, desk = show.on("offers", date, self._tomorrow), Desk(self._store, area)
        gate = timetable.gate_closure(area.settings, date)
        for number, provider in enumerate(PROVIDERS, 1):
            table = csv_bytes(offers[offers["provider"] == provider])
            sent_at = gate - number * dt.timedelta(minutes=17)
            receipt = desk.submit(provider, date, "offers", table, "offers.csv", sent_at).receipt
            if (provider, date) == (PROVIDERS[0], self._today - DAY):
                write_new(self._folder, {RECEIPT: receipt.model_dump_json(indent=2).encode()})

    def _deliver(self, show: ShowArea, area: Area, date: dt.date, run_id: str) -> None:
        orders = stored_orders(self._store, run_id)
        for provider in orders["provider"].unique():
            acknowledge(self._store, show.name, date, provider, now())
        if date >= self._today:
            return
        measured, readings = _as_it_was(show, show.on("load_p", date, self._tomorrow), orders, date)
        for provider, own in readings.groupby("provider"):
            submit_readings(self._store, show.name, date, provider, csv_bytes(own), "readings.csv", now())
        if len(readings) and date < self._today - DAY:  # yesterday is left for the newcomer to settle
            settle(self._store, run_id)
        source = Source(MEASURED, "measured.csv", csv_bytes(measured))
        store_day(self._store, read_day(self._store, show.name, date, source, area.settings.files), None)


def _as_it_was(
    show: ShowArea, forecast_mw: pd.DataFrame, orders: pd.DataFrame, date: dt.date
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The measured loads, and the providers' readings. One order in eight falls short."""
    rng = np.random.default_rng([date.toordinal(), 1])
    loads = forecast_mw.set_index("time")
    loads *= 1 + rng.normal(0, 0.015) + rng.normal(0, 0.03, loads.shape)
    load_at = {bus: f"load_{index}" for index, bus in show.net.load["bus"].items()}
    rows = []
    for (provider, bus, step), ordered_kw in orders.groupby(["provider", "bus", "step"])["ordered_kw"].sum().items():
        time, load = loads.index[step], load_at[bus]
        baseline_kw = round(1000 * loads.at[time, load], 1)
        metered_kw = round(baseline_kw - ordered_kw * (rng.uniform(0.5, 0.9) if rng.random() < 1 / 8 else 1.02), 3)
        loads.at[time, load] = metered_kw / 1000
        rows.append((time, provider, bus, baseline_kw, metered_kw))
    readings = pd.DataFrame(rows, columns=["time", "provider", "bus", "baseline_kw", "metered_kw"])
    return loads.round(5).reset_index(), readings
