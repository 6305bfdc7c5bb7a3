"""A network's own loads through lfm's reader and power flow, without the market."""

import pandas as pd

from lfm.grid.powerflow import Grid
from lfm.inputs.area import read_area
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.inputs.starter import write_area
from tests.inputs.town import DATE


def inputs_of(area_file, *overrides):
    area = read_area(area_file, overrides)
    return read_inputs(area.settings, DATE, gather_sources(area, DATE))


def started(network, folder, **options):
    return inputs_of(write_area(network, folder / "area", "UTC", **options).area_file)


def voltages_pu(inputs, step=0):
    grid = Grid(inputs)
    return pd.Series(grid.solve(grid.no_dispatch()).vm_pu[step], inputs.net.bus.index)


def voltages_by_name(inputs):
    return voltages_pu(inputs).set_axis(inputs.net.bus["name"])


def messages(inputs):
    return " | ".join(problem.message for problem in inputs.problems)
