"""A network's day as ingest reads it from files, with the profiles of `day_inputs`."""

import pandapower as pp
import pandas as pd

from lfm.grid.powerflow import Grid
from lfm.inputs.ingest import read_inputs
from lfm.inputs.model import Source
from lfm.settings import Settings
from tests.cases.days import day_inputs


def from_files(net, more_mw=None, more_mvar=None, **tables):
    """`more_mw` and `more_mvar` are further columns of the forecasts."""
    day = day_inputs(net)
    labels = [f"{element}_{index}" for element, index, _ in day.elements.to_numpy()]
    sign = 2 * (day.elements.element == "sgen").to_numpy() - 1

    def hourly(values, more):
        return pd.DataFrame(values * sign, columns=labels).assign(**more or {}).rename_axis("hour").to_csv()

    files = {
        "network": pp.to_json(net),
        "load_p": hourly(day.injection_mw, more_mw),
        "load_q": hourly(day.injection_mvar, more_mvar),
        "prices": "hour,price_eur_per_mwh\n" + "".join(f"{hour},{100 + hour}\n" for hour in range(24)),
        "offers": "hour,provider,bus,p_max_kw,price_eur_per_mwh\n",
    } | tables
    settings = Settings(name="case", timezone="Europe/Berlin", inputs={role: f"{role}.csv" for role in files})
    return read_inputs(
        settings, day.day.date, [Source(role, f"{role}.csv", text.encode()) for role, text in files.items()]
    )


def messages(inputs):
    return "\n".join(problem.message for problem in inputs.problems)


def baseline(inputs):
    """The grid and its day without flexibility, confirmed by pandapower at night, at noon and at the peak."""
    grid = Grid(inputs)
    state = grid.solve(grid.no_dispatch())
    grid.confirm(state, [3, 12, 18])
    return grid, state
