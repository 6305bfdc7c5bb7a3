"""Every input's reader behind one call, with a result that is plain to compare."""

import re
import tempfile
from pathlib import Path

import pandas as pd

from lfm.inputs.area import apply_override
from lfm.inputs.assets import read_assets
from lfm.inputs.buses import read_voltage_limits
from lfm.inputs.findings import Findings
from lfm.inputs.forecast import read_profile
from lfm.inputs.offers import check_offers
from lfm.inputs.prices import read_prices
from lfm.inputs.resources import check_resources
from lfm.inputs.switching import read_switching
from lfm.inputs.weather import read_weather
from lfm.settings import Files, Forecast, OfferRules, Prices, Voltage, Weather
from lfm.settlement.readings import read_metering
from tests.inputs import town


def findings_with(*lines):
    """Findings for an area file that has these lines."""
    values = {"files": {}}
    for line in lines:
        apply_override(values, line)
    return Findings(Files.model_validate(values["files"]))


def suggested(problem):
    """The lines of settings that a finding offers."""
    return re.findall(r"`(files\.[^`]+)`", problem.message)


def read(role, content, found=None, day=town.DAY, zone=None):
    source, found = town.source(role, content), found or Findings()
    result = _read(source, found, day, zone)
    found.raise_errors()
    return result


def _read(source, found, day, zone):
    match source.role:
        case "prices":
            return read_prices(source, day, Prices(zone=zone), found)[0].round(6).tolist()
        case "weather":
            return read_weather(source, day, Weather(), found)[0].round(6).tolist()
        case "load_p" | "load_q":
            return read_profile(source, day, town.grid(), Forecast(), found).values.round(6).tolist()
        case "offers":
            offers = check_offers(source, day, town.grid().places(), OfferRules(), None, found)
            return _rows(offers[["step", "direction", "p_max_kw", "price_eur_per_mwh"]])
        case "switching":
            return _rows(read_switching(source, day, town.grid(), found)[["step", "value"]])
        case "voltage_limits":
            return _rows(read_voltage_limits(source, day, town.grid(), Voltage(), found)[["step", "min_pu"]])
        case "assets":
            return read_assets(source, town.grid(), found)[0]
        case "resources":
            return [resource.energy_kwh for resource in check_resources(source, None, found)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "metered.csv"
        path.write_bytes(source.content)
        places = pd.DataFrame({"provider": ["Mill"], "bus": [3]})
        metering = read_metering(path, day, places, found.files, run_readings=found.readings)
    found.problems.extend(metering.problems)
    return _rows(metering.readings[["step", "metered_kw"]])


def _rows(frame):
    return sorted(map(tuple, frame.round(6).to_numpy(dtype=object).tolist()))
