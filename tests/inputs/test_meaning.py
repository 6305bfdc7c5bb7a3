"""A clean table is rewritten so that a column or a title bears part of its meaning. None may be lost."""

import random
import string

import numpy as np
import pandas as pd
import pytest

from lfm.errors import InputRejected
from tests.inputs import town
from tests.inputs.readers import read

DAYS = pd.date_range("2026-07-07", periods=72, freq="h")
EVENING = pd.to_datetime(["2026-07-08 17:00", "2026-07-08 19:00"])
RAMP = np.arange(72.0)
CLEAN = {
    "prices": pd.DataFrame({"time": DAYS, "price": 50 + RAMP}),
    "weather": pd.DataFrame({"time": DAYS, "temperature": RAMP / 8}),
    "load_p": pd.DataFrame({"time": DAYS, "load_0": 1 + RAMP / 100, "load_1": RAMP / 400, "sgen_0": RAMP / 500}),
    "load_q": pd.DataFrame({"time": DAYS, "load_0": RAMP / 200, "load_1": RAMP / 800, "sgen_0": 0.0}),
    "offers": pd.DataFrame({"time": EVENING, "provider": "Mill", "bus": 3, "p_max": [80.0, 90], "price": [50.0, 60]}),
    "metering": pd.DataFrame({"time": DAYS, "provider": "Mill", "baseline_kw": 500.0, "metered_kw": 400 + RAMP}),
    "switching": pd.DataFrame({"time": EVENING, "element": "ext_grid_0", "vm_pu": [1.01, 1.02]}),
    "voltage_limits": pd.DataFrame({"time": EVENING, "bus": 3, "min_pu": [0.95, 0.96]}),
    "resources": pd.DataFrame({"provider": ["Dairy", "Mill"], "energy": [100.0, 200]}),
    "assets": pd.DataFrame({"element": ["trafo_0", "trafo_1"], "replacement_cost_eur": [9e5, 2e4]}),
}
# The columns that have a unit, and for each other unit how their values change.
UNITS = {
    "prices": (["price"], {"ct/kWh": (0.1, 0), "€/kWh": (1e-3, 0), "DKK/MWh": (7.46, 0), "GBP": (0.85, 0)}),
    "weather": (["temperature"], {"°F": (1.8, 32), "Fahrenheit": (1.8, 32), "degF": (1.8, 32)}),
    "load_p": (["load_0", "load_1", "sgen_0"], {"kW": (1e3, 0), "kWh": (1e3, 0), "GW": (1e-3, 0)}),
    "load_q": (["load_0", "load_1", "sgen_0"], {"kvar": (1e3, 0), "kVArh": (1e3, 0)}),
    "resources": (["energy"], {"MWh": (1e-3, 0), "Wh": (1e3, 0)}),
    "assets": (["replacement_cost_eur"], {"CHF": (0.93, 0)}),
}
OFFER_UNITS = [(["p_max"], {"MW": (1e-3, 0)}), UNITS["prices"]]
TIMED = [role for role, frame in CLEAN.items() if "time" in frame]
HOUR = pd.Timedelta(hours=1)


def stated(frame, text, header, draw):
    """The table with `text` in a column or in a title, in one of several languages."""
    if draw.random() < 0.5:
        return town.csv(frame.assign(**{header: text}))
    title = draw.choice(["Values in {}", "Alle Angaben in {}", "Valeurs en {}", "# Dane ({})", "Unidad: {}"])
    return f"{title.format(text)}\n{town.csv(frame)}"


def in_another_zone(role, header, draw):
    name, hours = draw.choice([("UTC", -2), ("GMT", -2), ("Europe/Athens", 1), ("UTC+01:00", -1), ("EET", 1)])
    return stated(CLEAN[role].assign(time=CLEAN[role]["time"] + hours * HOUR), name, header, draw), CLEAN[role]


def in_another_unit(role, header, draw):
    columns, units = draw.choice(OFFER_UNITS) if role == "offers" else UNITS[role]
    unit, (factor, offset) = draw.choice(list(units.items()))
    changed = CLEAN[role].assign(**{name: CLEAN[role][name] * factor + offset for name in columns})
    return stated(changed, unit, header, draw), CLEAN[role]


def with_dates_apart(role, header, draw):
    clean = CLEAN[role].assign(time=CLEAN[role]["time"] + pd.to_timedelta((CLEAN[role].index == 1) * 24, unit="h"))
    clean = clean if len(clean) == 2 else CLEAN[role]
    dates = clean["time"].dt.strftime(draw.choice(["%Y-%m-%d", "%d.%m.%Y", "%Y%m%d"]))
    return town.csv(clean.assign(**{header: dates, "time": clean["time"].dt.strftime("%H:%M")})), clean


def with_the_start_elsewhere(role, header, draw):
    """`time` is then the end of the interval, or the moment at which the row was written."""
    clean = CLEAN[role]
    written = clean["time"] - 30 * HOUR + pd.Timedelta(seconds=137)
    time = clean["time"] + HOUR if len(clean) > 2 or draw.random() < 0.5 else written
    return town.csv(clean.assign(**{header: clean["time"], "time": time})), clean


def with_ends_by_title(role, header, draw):
    text = draw.choice(["interval end", "Intervallende", "hour ending", "fin de période", "einde kwartier"])
    return stated(CLEAN[role].assign(time=CLEAN[role]["time"] + HOUR), text, header, draw), CLEAN[role]


def with_a_length(role, header, draw):
    ends = CLEAN[role]["time"] + 2 * HOUR
    column = draw.choice([ends, ends.dt.strftime("%H:%M"), "2 h", "PT120M"])
    return town.csv(CLEAN[role].assign(**{header: column})), CLEAN[role].assign(end=ends)


def with_directions(role, header, draw):
    pair = draw.choice([("up", "down"), ("hausse", "baisse"), ("POS", "NEG"), ("demand_turn_down", "demand_turn_up")])
    return town.csv(CLEAN[role].assign(**{header: pair})), CLEAN[role].assign(direction=["up", "down"])


def with_another_bidding_zone(role, header, draw):
    other = CLEAN[role].assign(price=CLEAN[role]["price"] + 7)
    return stated(other, draw.choice(["DK2", "SE3", "DE-LU", "Germany", "10YNL----------L"]), header, draw), CLEAN[role]


def random_header(draw):
    return "".join(draw.choices(string.ascii_lowercase + "äéłж_", k=draw.randint(4, 12)))


CHANGES = [
    *((change, role) for change in (in_another_zone, with_dates_apart) for role in TIMED),
    *((change, role) for change in (with_the_start_elsewhere, with_ends_by_title) for role in TIMED),
    *((in_another_unit, role) for role in (*UNITS, "offers")),
    *((with_a_length, role) for role in ("offers", "switching", "voltage_limits")),
    (with_directions, "offers"),
    (with_another_bidding_zone, "prices"),
]


@pytest.mark.parametrize(("change", "role"), CHANGES)
def test_what_bears_meaning_is_read_rightly_or_asked_about(change, role):
    draw = random.Random(f"{change.__name__} {role}")
    for _ in range(3):
        content, meant = change(role, random_header(draw), draw)
        try:
            result = read(role, content, zone="DK1")
        except InputRejected as rejected:
            assert all(problem.file for problem in rejected.problems)
            assert "`files." in str(rejected), content[:200]
        else:
            assert result == read(role, town.csv(meant)), content[:200]


@pytest.mark.parametrize("role", ["prices", "weather", "load_p", "offers", "metering"])
def test_remarks_change_nothing(role):
    draw, clean = random.Random(role), CLEAN[role]
    remarks = ["ok", "checked at 10:00 UTC", "pump down for service", "about 50 kW more", "see mail of 2026-07-01", ""]
    noisy = clean.assign(
        **{random_header(draw): np.resize(remarks, len(clean)), random_header(draw): range(len(clean))},
        created_at="2026-07-07 09:41:07",
    )
    titles = "Stadtwerke West, 20 MW pool (KW 28)\nExported 2026-07-07 09:45 UTC by Jo\n"
    assert read(role, f"{titles}{town.csv(noisy)}Questions to the control room\n") == read(role, town.csv(clean))
