"""Files in the forms of real exports, with their right values."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lfm.day import DeliveryDay
from lfm.errors import InputRejected
from lfm.inputs.area import read_area
from lfm.inputs.findings import Findings
from lfm.inputs.forecast import read_profile
from lfm.inputs.network.grid_model import read_network
from lfm.inputs.offers import check_offers
from lfm.inputs.prices import read_prices
from lfm.inputs.sources import read_source
from lfm.inputs.weather import read_weather
from lfm.settlement.readings import read_metering

DEMO = Path(__file__).parents[2] / "data" / "area.toml"


def read(entry, path, grid):
    settings = read_area(DEMO, entry["set"]).settings
    day = DeliveryDay(dt.date.fromisoformat(entry["date"]), settings.timezone, settings.step_minutes)
    source, findings = read_source(entry["input"], path), Findings(settings.files)
    match entry["input"]:
        case "prices":
            return read_prices(source, day, settings.prices, findings)[0]
        case "weather":
            return read_weather(source, day, settings.weather, findings)[0]
        case "load_p":
            profile = read_profile(source, day, grid, settings.forecast, findings)
            return profile.values[:, profile.given][:, 0]
        case "offers":
            offers = check_offers(source, day, grid.places(), settings.offers, None, findings)
            return sorted(offers[["step", "provider", "direction"]].to_numpy().tolist())
    readings = read_metering(path, day, pd.DataFrame({"provider": ["Mill"], "bus": [15]}), settings.files).readings
    return {row.step: row.metered_kw for row in readings.itertuples() if row.step in (18, 19)}


def is_right(found, right):
    if isinstance(right, dict):
        return list(found) == pytest.approx(right["first"] + right["rise"] * np.arange(right["steps"]))
    if isinstance(right, str):
        return right == "Mill metered " + " and ".join(f"{kw:g} kW in step {step}" for step, kw in found.items())
    return found == right


def test_every_case_has_its_outcome(shared):
    folder = shared / "cases" / "tables"
    grid = read_network(read_source("network", DEMO.parent / read_area(DEMO).settings.inputs.network), Findings())
    entries, wrong = json.loads((folder / "expected.json").read_text()), {}
    for entry in entries:
        try:
            found = read(entry, folder / entry["file"], grid)
        except InputRejected as rejected:
            if "refuse" not in entry["outcome"]:
                wrong[entry["file"]] = str(rejected)
        else:
            if "read" not in entry["outcome"] or not is_right(found, entry["right"]):
                wrong[entry["file"]] = found
    assert len(entries) >= 38
    assert not wrong
