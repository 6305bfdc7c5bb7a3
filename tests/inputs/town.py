"""A small area whose right values are plain to see, and helpers to read it with one file changed."""

import copy
import datetime as dt
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from lfm.day import DeliveryDay
from lfm.errors import InputRejected
from lfm.inputs.findings import Findings
from lfm.inputs.model import Source
from lfm.inputs.network.grid_model import read_network
from lfm.settings import Files

DATE = dt.date(2026, 7, 8)
SPRING, AUTUMN = dt.date(2026, 3, 29), dt.date(2026, 10, 25)
ZONE = "Europe/Berlin"
DAY = DeliveryDay(DATE, ZONE, 60)
HOURS = np.arange(24)
LOAD_MW = pd.DataFrame({"load_0": 1.2 + HOURS / 80, "load_1": 0.125 + HOURS / 200, "sgen_0": HOURS / 100})
PRICES = -20.25 + 55.5 * HOURS


@cache
def network_json():
    net = pp.create_empty_network()
    for kv, name in ((110, "Top"), (20, "Town"), (20, "Far end"), (0.4, "Street")):
        pp.create_bus(net, kv, name=name)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", name="Primary")
    pp.create_transformer_from_parameters(net, 2, 3, 0.4, 20, 0.4, 1.0, 4.0, 1.0, 0.1, name="Kiosk")
    pp.create_line(net, 1, 2, 3.0, "NA2XS2Y 1x185 RM/25 12/20 kV", name="Long cable")
    pp.create_switch(net, 1, 0, "l", name="Feeder breaker")
    pp.create_load(net, 1, 1.5, 0.3, name="Mühle")
    pp.create_load(net, 3, 0.3, 0.1, name="Σχολείο", scaling=0.5)
    pp.create_load(net, 3, 0.1, name="Closed shop", in_service=False)
    pp.create_sgen(net, 3, 0.25, name="Roofs")
    return pp.to_json(net)


@cache
def _network():
    return pp.from_json_string(network_json())


def network():
    return copy.deepcopy(_network())


@cache
def grid():
    return read_network(source("network", network_json()), Findings())


def source(role, content):
    return Source(role, f"{role}.file", content.encode() if isinstance(content, str) else content)


def findings(**files):
    return Findings(Files(**files))


def hourly(frame):
    return frame.rename_axis("hour").reset_index()


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def errors(read, *arguments, **options):
    """The errors with which a reader refuses, with those that it left among the findings."""
    with pytest.raises(InputRejected) as rejected:
        read(*arguments, **options)
    kept = [problem for argument in arguments if isinstance(argument, Findings) for problem in argument.problems]
    return [problem for problem in (*kept, *rejected.value.problems) if problem.severity == "error"]


def warnings(found):
    return " | ".join(problem.message for problem in found.problems if problem.severity == "warning")


def write_area(folder, settings="", **files):
    """The town as files. A keyword replaces or adds the input of that name."""
    files = {
        "network": network_json(),
        "load_p": csv(hourly(LOAD_MW)),
        "prices": csv(hourly(pd.DataFrame({"price_eur_per_mwh": PRICES}))),
        "offers": "hour,provider,trafo,p_max_kw,price_eur_per_mwh\n19,Acme,1,100,60\n",
    } | files
    for role, content in files.items():
        if content is not None:
            (folder / f"{role}.csv").write_text(content, encoding="utf-8")
    paths = "".join(f'{role} = "{role}.csv"\n' for role in files)
    area = folder / "area.toml"
    area.write_text(f'name = "town"\ntimezone = "{ZONE}"\ndefault_date = {DATE}\n[inputs]\n{paths}{settings}')
    return area
