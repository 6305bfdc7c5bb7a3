"""Measured days, from their files to the runs that learn from them."""

import asyncio
import datetime as dt

import numpy as np
import pandas as pd
import psutil
import pytest

from flows.service import scheduler
from lfm import settle
from lfm.actuals.history import history_of
from lfm.audit import replay
from lfm.inputs import past_errors
from lfm.inputs.area import missing_inputs, read_area
from lfm.inputs.digest import digest_of_files
from lfm.inputs.model import Source
from lfm.pipeline.intake import take_in
from lfm.settlement.order_files import stored_orders
from lfm.store import Store
from lfm.workday import timetable
from tests.actuals.area import DAY, FORECAST_MW, clear, csv, inputs_of, ordered_mw, record, write_feeder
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
    assert stored.run_id.tolist() == [run.run_id] and run.risk.source == "history"

    query = "SELECT element, element_index, slow_rise_k FROM {} ORDER BY ALL"
    real = store.sql(query.format(f"actual_assets WHERE stage = 'as_it_was' AND run_id LIKE '{dates[4]}%'"))
    assert real.equals(store.sql(query.format(f"thermal_states WHERE moment = 'start' AND run_id = '{run.run_id}'")))

    inputs = inputs_of(area, date=dates[5])
    past = past_errors.unpack(Source("past_errors", "", bytes(stored.content[0])), inputs)
    assert past.dates == tuple(dates[:5])
    np.testing.assert_allclose(past.error_mw, FORECAST_MW.to_numpy() - true_mw[:5], atol=2e-6)
    assert history_of(store, inputs).source.content == bytes(stored.content[0])
    assert history_of(store, with_settings(inputs, risk={"history_max_days": 0})).source is None
    week_on = with_settings(inputs_of(area, date=DAY + dt.timedelta(7)), risk={"history_max_days": 5})
    assert past_errors.unpack(history_of(store, week_on).source, week_on).dates == tuple(dates[1:])

    (store.home / store.actuals()[0].database).unlink()
    assert replay(store, run.run_id).passed
    lacking = history_of(store, inputs)
    assert lacking.source is None and f"the errors of {DAY} are not used" in lacking.problems[0].message


def test_flexibility_that_no_meter_holds_is_added_and_an_unread_order_counts_in_full(tmp_path):
    store, area = Store(tmp_path / "store"), write_feeder(tmp_path, offer_bus=8)
    run = clear(store, area)
    orders = stored_orders(store, run.run_id)
    readings = orders[["time", "provider"]].assign(baseline_kw=500, metered_kw=500 - orders.ordered_kw)
    readings[1:].to_csv(tmp_path / "metered.csv", index=False)
    assert settle(store, run.run_id, tmp_path / "metered.csv").missing == 1
    realised = record(store, area, FORECAST_MW).entry.realised
    assert realised.as_it_was.extremes.vm_min_pu == pytest.approx(run.validated.vm_min_pu, abs=1e-6)
    assert realised.net_welfare_eur == pytest.approx(run.net_welfare_eur, abs=0.02)


def test_files_are_taken_in_once_and_never_awaited_or_put_over_a_correction(tmp_path):
    store, area = Store(tmp_path / "store"), write_feeder(tmp_path, 'measured = "measured/{date}.csv"')
    run = clear(store, area, approve=False)
    read, later = read_area(area), dt.datetime(2026, 7, 3, tzinfo=dt.UTC)
    assert missing_inputs(read, DAY) == [] and not list(take_in(store, read, later))
    (file := area.parent / f"measured/{DAY}.csv").parent.mkdir()
    file.write_text("nonsense")
    assert [type(outcome).__name__ for _, outcome in take_in(store, read, later)] == ["InputRejected"]
    assert not list(take_in(store, read, later))

    file.write_text(csv(1.02 * FORECAST_MW))
    assert digest_of_files(read, DAY) == run.context.inputs_digest
    assert not list(take_in(store, read, dt.datetime(2026, 7, 1, 20, tzinfo=dt.UTC)))
    assert [outcome.entry.version for _, outcome in take_in(store, read, later)] == [1]
    corrected = record(store, area, 1.01 * FORECAST_MW).entry
    store.approve(run.run_id)
    ((_, outcome),) = take_in(store, read, later)
    assert (outcome.entry.version, outcome.entry.realised.delivery) == (3, "ordered")
    assert outcome.entry.loads_digest == corrected.loads_digest


def test_the_service_stores_a_file_that_arrives_after_its_day(tmp_path):
    store, area = Store(tmp_path / "store"), helpers.write_area(tmp_path)
    area.write_text(area.read_text().replace("[inputs]", '[inputs]\nmeasured = "{date}.csv"'))
    clear(store, area, yesterday := helpers.TOMORROW - 2 * timetable.DAY)

    before = psutil.Process().children()

    async def serve():
        following = asyncio.create_task(scheduler._follow_measured(store, area, read_area(area)))
        await asyncio.sleep(1)
        (tmp_path / f"{yesterday}.csv").write_text(town.csv(town.hourly(1.02 * town.LOAD_MW)))
        while not (store.home / "service/measured").exists() or psutil.Process().children() != before:
            await asyncio.sleep(0.2)
        following.cancel()

    asyncio.run(asyncio.wait_for(serve(), helpers.PATIENCE_SECONDS))
    assert [(entry.date, entry.version) for entry in store.actuals()] == [(yesterday, 1)]
