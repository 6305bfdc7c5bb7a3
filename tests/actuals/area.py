"""A feeder whose far end needs flexibility in the evening, and measurements for it."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd

from lfm import run_day
from lfm.examples.files import write_area
from lfm.inputs.area import read_area
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.inputs.model import Source
from lfm.pipeline.actuals import record_actuals
from lfm.settlement.order_files import stored_orders
from tests.cases.days import EVENING, feeder

DAY = dt.date(2026, 7, 1)
LOADS = ["load_0", "load_1", "load_2"]  # at the buses 3, 5 and 7
FORECAST_MW = pd.DataFrame(0.42 * np.outer(EVENING + 0.001 * np.arange(24), [1, 1, 1]), columns=LOADS).round(6)


def write_feeder(folder, settings="", offer_bus=7):
    offers = pd.DataFrame({"hour": range(16, 23), "provider": "Flex", "bus": offer_bus, "direction": "up"})
    tables = {
        "load_p": FORECAST_MW.rename_axis("hour").reset_index(),
        "prices": pd.DataFrame({"hour": range(24), "price_eur_per_mwh": 100 + np.arange(24)}),
        "offers": offers.assign(p_max_kw=120, price_eur_per_mwh=60),
    }
    about = {"name": "feeder", "about": "A test.", "date": DAY, "step_minutes": 60, "settings": settings}
    net = feeder()
    spur = pp.create_bus(net, 0.4)  # bus 8, with no element at it or behind it
    pp.create_line_from_parameters(net, 7, spur, 0.01, 0.1, 0.08, 0, 0.4, type="cs")
    return write_area(folder, net if offer_bus == spur else feeder(), tables, **about)


def clear(store, area, date=DAY, approve=True):
    summary = run_day(area, date, home=store.home)
    assert summary.cleared, summary.problems
    if approve:
        store.approve(summary.run_id)
    return summary


def ordered_mw(store, run_id):
    """By hour."""
    orders = stored_orders(store, run_id)
    return np.bincount(orders.step, orders.ordered_kw / 1000, minlength=24)


def csv(loads_mw):
    return loads_mw.rename_axis("hour").to_csv()


def record(store, area, loads_mw, date=DAY):
    return record_actuals(store, read_area(area).settings, date, Source("measured", "m.csv", csv(loads_mw).encode()))


def inputs_of(area, loads_mw=None, date=DAY):
    """With other loads at the same power factor."""
    read = read_area(area)
    inputs = read_inputs(read.settings, date, gather_sources(read, date))
    if loads_mw is None:
        return inputs
    injection_mw = -loads_mw.to_numpy()
    return replace(inputs, injection_mw=injection_mw, injection_mvar=injection_mw * np.tan(np.arccos(0.95)))
