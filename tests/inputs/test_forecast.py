import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from lfm.inputs.forecast import injections, read_profile
from lfm.inputs.network.grid_model import read_network
from lfm.inputs.weather import read_weather
from lfm.settings import Forecast, Weather
from tests.inputs import town
from tests.inputs.town import DAY, HOURS, LOAD_MW, csv, errors, hourly

NAMED = LOAD_MW.set_axis(["Mühle", "Σχολείο", "Roofs"], axis=1)
LONG = hourly(LOAD_MW).melt("hour", var_name="element", value_name="p_mw")


def read(content, found=None, role="load_p", grid=None, **rules):
    content = csv(content if "hour" in content else hourly(content)) if isinstance(content, pd.DataFrame) else content
    return read_profile(
        town.source(role, content), DAY, grid or town.grid(), Forecast(**rules), found or town.findings()
    )


@pytest.mark.parametrize(
    "content",
    [
        NAMED.rename(columns=str.upper),
        (NAMED * 1000).add_suffix(" [kW]"),
        (LOAD_MW * 1000).add_suffix("_kwh"),
        csv(hourly(LOAD_MW.rename(columns={"load_1": "Σχολείο"}))).encode("cp1253"),
        LOAD_MW.to_csv(),
        LONG.sample(frac=1, random_state=0).rename(columns={"element": "Zählpunkt"}),
        LONG.assign(p_mw=LONG["p_mw"] * 1000, unit="kW").rename(columns={"p_mw": "value"}),
        LONG.assign(element=LONG["element"].str[:4], element_index=LONG["element"].str[5:]),
    ],
    ids=["names", "kW", "kWh", "code page", "bare index", "long", "long with units", "long with indices"],
)
def test_layouts(content):
    found = town.findings()
    np.testing.assert_allclose(read(content, found).values, LOAD_MW)
    assert not town.warnings(found)


def test_energy_per_quarter_hour_becomes_power():
    kwh = (LOAD_MW.loc[HOURS.repeat(4)] * 250).add_suffix(" (kWh)")
    times = pd.date_range(DAY.times[0], periods=96, freq="15min")
    np.testing.assert_allclose(read(csv(kwh.assign(time=times))).values, LOAD_MW)


def test_signs_power_factor_and_scaling():
    rules = Forecast(power_factor=0.8, missing="network")
    found = town.findings()
    active = read(LOAD_MW.drop(columns="load_1"), found, missing="network")
    elements, mw, mvar = injections(town.grid(), active, None, rules)
    assert elements.to_numpy().tolist() == [["load", 0, 1], ["load", 1, 3], ["sgen", 0, 3]]
    np.testing.assert_allclose([mw[10], mvar[10]], [[-1.325, -0.15, 0.1], [-1.325 * 0.75, -0.05, 0]])
    assert "keep the network's value all day: load_1" in town.warnings(found)
    np.testing.assert_allclose(
        injections(town.grid(), active, read(LOAD_MW, role="load_q"), rules)[2], LOAD_MW * [-1, -1, 1]
    )


@pytest.mark.parametrize(
    ("frame", "words", "column"),
    [
        (LOAD_MW * 1000, "if the values are in kW", "load_0"),
        (LOAD_MW * [1, 1000, 1], "if the values are in kW", "load_1"),
        (LOAD_MW * [-1, -1, 1], "sign looks flipped", "load_0"),
        (LOAD_MW * [1, 1, -1], "sign looks flipped", "sgen_0"),
        (LOAD_MW.drop(columns="load_1"), "load_1 ('Σχολείο') is in service but has no forecast", "load_1"),
        (LOAD_MW.assign(load_9=1.0), "is no load, sgen or storage", "load_9"),
        (LOAD_MW.assign(Roofs=0.1), "sgen_0 is given more than once", "sgen_0"),
        (LOAD_MW.add_suffix(" [kVA]"), "does not fit load_p", "load_0 [kVA]"),
        (LONG.drop(index=30), "of 'load_1' for hour 6 (06:00) is missing", "hour"),
    ],
)
def test_what_is_impossible_or_incomplete_is_an_error(frame, words, column):
    problem = errors(read, frame, town.findings())[0]
    assert words in problem.message
    assert problem.column == column
    assert problem.row


def test_a_missing_element_does_not_hide_a_missing_hour():
    assert len(errors(read, hourly(LOAD_MW).drop(columns="load_1", index=4), town.findings())) == 2


def test_a_misspelt_name_does_not_fall_back_to_the_network():
    frame = LOAD_MW.rename(columns={"sgen_0": "Rofs"})
    assert "'Rofs' is no load" in errors(read, frame, town.findings(), missing="network")[0].message


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (LOAD_MW * 0, "zero all day"),
        (LOAD_MW * 0 + 0.2, "flat"),
        (LOAD_MW / 1000, "is the unit right"),
        (LOAD_MW * [1, -1, 1], "load_1 is never positive"),
        (LOAD_MW * [1, 6, 0], "times the 0.4 MVA"),
        (LOAD_MW.assign(load_2=0.1), "out of service"),
        (LOAD_MW.assign(remark=1), "not read"),
    ],
)
def test_what_is_only_suspicious_warns(frame, words):
    found = town.findings()
    read(frame, found)
    assert words in town.warnings(found)


def test_a_copy_of_the_day_before_is_stale():
    found = town.findings()
    read(csv(pd.concat([LOAD_MW.assign(time=DAY.times - pd.Timedelta(days=days)) for days in (1, 0)])), found)
    assert "stale" in town.warnings(found)


def test_reverse_flow_and_overload_raise_no_alarm():
    sun = np.sin(np.pi * (HOURS - 6) / 12).clip(0)
    found = town.findings()
    read(pd.DataFrame({"load_0": 1 - 20 * sun, "load_1": 0.7 - sun, "sgen_0": 0.6 * sun}), found)
    assert not found.problems


def test_names_that_look_like_other_elements_labels():
    net = town.network()
    net.load["name"] = ["Load 1", "Load 2", "Load 3"]
    grid = read_network(town.source("network", pp.to_json(net)), town.findings())
    for columns in (["Load 1", "Load 2", "Roofs"], list(LOAD_MW)):
        np.testing.assert_allclose(read(LOAD_MW.set_axis(columns, axis=1), grid=grid).values, LOAD_MW)


def weather(frame, found):
    return read_weather(town.source("weather", csv(hourly(frame))), DAY, Weather(), found)


def test_fahrenheit_is_converted_if_stated_and_refused_if_not():
    frame = pd.DataFrame({"Ambient (°F)": 68 + 1.8 * HOURS, "soil_f": 59})
    np.testing.assert_allclose(weather(frame, town.findings()), [20 + HOURS, [15] * 24])
    problems = errors(weather, frame.set_axis(["ambient_c", "soil_c"], axis=1), town.findings())
    assert "Fahrenheit" in problems[0].message


def test_heat_and_assumed_weather_warn():
    found = town.findings()
    assert weather(pd.DataFrame({"ambient_c": 35 + HOURS}), found)[1].tolist() == [20] * 24
    assert weather(pd.DataFrame({"ambient_temp_c": HOURS, "ground_c": 9}), found)[1].tolist() == [9] * 24
    assert read_weather(None, DAY, Weather(ambient_c=5), found)[0].tolist() == [5] * 24
    assert all(
        words in town.warnings(found) for words in ("58 °C is very hot", "no soil temperature", "no inputs.weather")
    )


def test_weather_every_three_hours():
    found = town.findings()
    frame = pd.DataFrame({"time": DAY.times[::3], "ambient_c": range(8), "soil_c": 10})
    assert read_weather(town.source("weather", csv(frame)), DAY, Weather(), found)[0].tolist() == list(HOURS // 3)
    assert "every 180 minutes" in town.warnings(found)
