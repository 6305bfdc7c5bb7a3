"""Measured days, from their files to the runs that learn from them."""

import asyncio
import datetime as dt

import numpy as np
import pandas as pd

from flows.service import scheduler
from lfm.actuals.history import history_of
from lfm.audit import replay
from lfm.inputs import past_errors
from lfm.inputs.area import read_area
from lfm.inputs.model import Source
from lfm.store import Store
from lfm.workday import timetable
from tests.actuals.area import DAY, FORECAST_MW, clear, inputs_of, ordered_mw, record, write_feeder
from tests.cases.days import with_settings
from tests.flows import helpers
from tests.inputs import town


def test_a_run_learns_from_earlier_days_only_and_keeps_what_it_used(tmp_path):
    store = Store(tmp_path / "store")
    area = write_feeder(tmp_path, "[risk]\nhistory_min_days = 5")
    dates = [DAY + dt.timedelta(days) for days in range(6)]
    true_mw = FORECAST_MW.to_numpy() * np.random.default_rng(1).normal(1, 0.03, (6, 24, 3))
    true_mw[1, 4, 0] = np.nan
    for date, loads_mw in zip(dates, true_mw, strict=True):
        run = clear(store, area, date)
        loads = pd.DataFrame(loads_mw, columns=FORECAST_MW.columns)
        record(store, area, loads.assign(load_2=loads.load_2 - ordered_mw(store, run.run_id)), date)
    stored = store.sql("SELECT run_id, content FROM sources WHERE role = 'past_errors'")
    assert stored.run_id.tolist() == [run.run_id]

    inputs = inputs_of(area, date=dates[5])
    past = past_errors.unpack(Source("past_errors", "", bytes(stored.content[0])), inputs)
    assert past.dates == tuple(dates[:5])
    np.testing.assert_allclose(past.error_mw, FORECAST_MW.to_numpy() - true_mw[:5], atol=1e-6)
    assert history_of(store, inputs).source.content == bytes(stored.content[0])
    assert history_of(store, with_settings(inputs, risk={"history_max_days": 0})).source is None
    week_on = with_settings(inputs_of(area, date=DAY + dt.timedelta(7)), risk={"history_max_days": 5})
    assert past_errors.unpack(history_of(store, week_on).source, week_on).dates == tuple(dates[1:])

    (store.home / store.actuals()[0].database).unlink()
    assert replay(store, run.run_id).passed
    lacking = history_of(store, inputs)
    assert lacking.source is None and f"the errors of {DAY} are not used" in lacking.problems[0].message


def test_the_service_stores_a_file_that_arrives_after_its_day(tmp_path):
    store, area = Store(tmp_path / "store"), helpers.write_area(tmp_path)
    area.write_text(area.read_text().replace("[inputs]", '[inputs]\nmeasured = "{date}.csv"'))
    clear(store, area, yesterday := helpers.TOMORROW - 2 * timetable.DAY)

    async def serve():
        following = asyncio.create_task(scheduler._follow_measured(store, area, read_area(area)))
        await asyncio.sleep(1)
        (tmp_path / f"{yesterday}.csv").write_text(town.csv(town.hourly(1.02 * town.LOAD_MW)))
        while not (store.home / "service/measured").exists():
            await asyncio.sleep(0.2)
        await asyncio.sleep(1)
        following.cancel()

    asyncio.run(asyncio.wait_for(serve(), helpers.PATIENCE_SECONDS))
    assert [(entry.date, entry.version) for entry in store.actuals()] == [(yesterday, 1)]
