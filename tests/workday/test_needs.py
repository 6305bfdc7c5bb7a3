"""The published needs, against plain pandapower on three feeders: one loaded, one full of PV, and one quiet."""

import datetime as dt
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.alerts.watch import Watch
from flows.cli.main import build_app
from lfm.audit.verify import verify
from lfm.errors import InputRejected
from lfm.inputs.area import read_area
from lfm.pipeline.needs import publish_needs
from lfm.store import Store
from lfm.workday import timetable
from lfm.workday.needs import published_needs, zones_of
from lfm.workday.needs_due import needs_time, needs_window, unpublished_inputs
from lfm.workday.timetable import DAY
from tests.flows.helpers import TOMORROW, kinds, write_area
from tests.inputs import town
from tests.store.making import add_run

HOURS = np.arange(24)
FORECAST_MW = pd.DataFrame(
    {
        "load_0": 1 + 2.4 * np.exp(-(((HOURS - 19) / 3) ** 2)),
        "load_1": 0.2 + HOURS / 1000,
        "sgen_0": 3.6 * np.exp(-(((HOURS - 12) / 3) ** 2)).round(3),
    }
)
ZONES = "bus,zone\n2,Estate\n3,Farms\n4,Quiet\n"
LIMITS = "[voltage]\nmin_pu = 0.96\nmax_pu = 1.04\n[forecast]\npower_factor = 1\n"
SECOND = dt.timedelta(seconds=1)


def network():
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV")
    pp.create_lines(net, [1, 1, 1], [2, 3, 4], 20.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    net.line["c_nf_per_km"] = 0.0
    pp.create_loads(net, [2, 4], [3.4, 0.3])
    pp.create_sgen(net, 3, 3.6)
    return net


def area_in(folder, more=LIMITS, forecast_mw=FORECAST_MW, **files):
    """Neither its prices nor its offers have come."""
    own = {"network": pp.to_json(network()), "load_p": town.csv(town.hourly(forecast_mw)), "zones": ZONES}
    return read_area(write_area(folder, more=more, **(own | {"prices": None, "offers": None} | files)))


def solved(share_of_load=1.0):
    net = network()
    for _, row in FORECAST_MW.iterrows():
        net.load["p_mw"], net.sgen["p_mw"] = share_of_load * row[["load_0", "load_1"]].to_numpy(), row["sgen_0"]
        pp.runpp(net, numba=False)
        yield net


def wanted(needs, *levels):
    rows = needs.table[needs.table["need"].isin(levels)]
    return {key: own["step"].tolist() for key, own in rows.groupby(["zone", "direction"])}


@pytest.fixture(scope="module")
def violations():
    vm_pu = np.array([net.res_bus["vm_pu"].to_numpy().copy() for net in solved()])
    under, over = (np.flatnonzero(beyond.any(axis=1)).tolist() for beyond in (vm_pu < 0.96, vm_pu > 1.04))
    assert 1 < len(under) < 8 and 1 < len(over) < 8
    return {("Estate", "up"): under, ("Farms", "down"): over}


def test_needs_are_where_and_when_pandapower_finds_a_violation(store, tmp_path, violations):
    needs = publish_needs(store, area_in(tmp_path), TOMORROW)
    assert wanted(needs, "low", "medium", "high") == wanted(needs, "high") == violations
    assert list(needs.table) == ["zone", "time", "end", "step", "direction", "need"]
    assert (needs.table["time"].dt.hour == needs.table["step"]).all()
    assert published_needs(store, "town", TOMORROW) == needs and published_needs(store, "town", TOMORROW + DAY) is None
    assert zones_of(store, "town", TOMORROW + DAY, [3, 99]) == {3: "Farms"}
    assert not store.runs() and not store.ledger.entries()
    add_run(store)
    audit = verify(store)
    assert audit.passed and not audit.notes


def test_an_overload_is_wanted_in_the_direction_that_relieves_it(store, tmp_path):
    percent = np.array([net.res_line["loading_percent"].to_numpy().copy() for net in solved()])
    estate, farms = (np.flatnonzero(percent[:, line] > 30).tolist() for line in (0, 1))
    area = area_in(tmp_path, "[overload]\nline_percent = 30\n[forecast]\npower_factor = 1\n")
    assert wanted(publish_needs(store, area, TOMORROW), "high") == {("Estate", "up"): estate, ("Farms", "down"): farms}


def test_a_confidence_adds_the_steps_that_errors_would_take_beyond_a_limit(store, tmp_path, violations):
    risk = "[risk]\nconfidence = 0.95\ncommon_error_percent = 20\nown_error_percent = 0\n"
    needs = publish_needs(store, area_in(tmp_path, LIMITS + risk), TOMORROW)
    at_risk = [step for step, net in enumerate(solved(1 + 1.645 * 0.2)) if net.res_bus["vm_pu"].min() < 0.96]
    assert wanted(needs, "high") == violations and len(at_risk) > len(violations["Estate", "up"])
    assert wanted(needs, "medium", "high")["Estate", "up"] == at_risk


def test_a_transformer_that_only_ages_is_a_low_need_whatever_it_costs(store, tmp_path):
    forecast_mw = town.LOAD_MW.assign(load_1=np.where(HOURS >= 18, 0.45, 0.1), sgen_0=0.0)
    found = []
    for cost in (1, 1e6):
        more = f"[transformers]\ncost_eur_per_mva = {cost}\n[voltage]\npenalty_eur_per_pu_hour = {cost}\n"
        area = read_area(write_area(tmp_path, more=more, load_p=town.csv(town.hourly(forecast_mw))))
        found.append(publish_needs(store, area, TOMORROW))
    assert found[0].rows == found[1].rows and not wanted(found[0], "medium", "high")
    [(key, steps)] = wanted(found[0], "low").items()
    assert key == ("Whole area", "up") and 23 in steps and min(steps) >= 18


def test_they_are_due_until_the_gate_whenever_the_forecast_is_new(store, tmp_path):
    market = LIMITS + '[market]\nneeds_at = "01:00"\ngate_closure = "20:00"\n'
    area = area_in(tmp_path, market)
    first, gate = needs_window(area.settings, TOMORROW)

    def due(now=gate - SECOND):
        return unpublished_inputs(store, area, TOMORROW, now) is not None

    assert [due(now) for now in (first - SECOND, first, gate - SECOND, gate)] == [False, True, True, False]
    earlier = publish_needs(store, area, TOMORROW)
    (tmp_path / "prices.csv").write_text("the auction's result")
    (tmp_path / "offers.csv").write_text("an offer")
    assert not due()
    (tmp_path / "load_p.csv").write_text("hour,load_0\n0,much\n")
    with pytest.raises(InputRejected):
        publish_needs(store, area, TOMORROW)
    assert due() and published_needs(store, "town", TOMORROW) == earlier
    area_in(tmp_path, market, FORECAST_MW / 2)
    assert publish_needs(store, area, TOMORROW).table.empty and not due()
    assert len(list(store.home.glob("needs/*/*/*.json"))) == 2


@pytest.mark.parametrize(("gate", "first"), [("12:30", dt.time(9, 30)), ("02:00", dt.time(0))])
def test_only_an_area_with_the_portal_publishes_unasked(tmp_path, gate, first):
    path = write_area(tmp_path, more=f'[market]\ngate_closure = "{gate}"\n')
    assert needs_time(read_area(path).settings) is None
    assert needs_time(read_area(path, ["inputs.offers=portal", "inputs.providers=register.csv"]).settings) == first


@pytest.mark.parametrize(("load_p", "told"), [(None, [0, 1, 1]), ("there", [0, 0, 1])])
def test_staff_are_told_of_needs_that_are_late(store, tmp_path, webhook, load_p, told):
    area = read_area(write_area(tmp_path, more='[market]\nneeds_at = "02:00"\n', load_p=load_p))
    first, gate = needs_window(area.settings, TOMORROW)
    counts = []
    for now in (first, first + (gate - first) / 2, gate):
        Watch(store, area).check(now)
        counts.append(kinds(webhook).count("needs"))
    assert counts == told and ("Missing inputs: load_p.csv\n" in webhook.took[0]["text"]) == (load_p is None)
    add_run(store, "town", TOMORROW)
    Watch(store, area).check(timetable.now())
    assert kinds(webhook) == ["needs", "ready"]


def test_the_command(tmp_path, violations):
    area_in(tmp_path)
    arguments = ["needs", str(tmp_path / "area.toml"), "--date", str(TOMORROW), "--home", str(tmp_path / "store")]
    said = json.loads(CliRunner().invoke(build_app(), [*arguments, "--json"], catch_exceptions=False).stdout)
    assert [row["step"] for row in said["needs"] if row["direction"] == "up"] == violations["Estate", "up"]
    assert dt.datetime.fromisoformat(said["needs"][0]["time"]).date() == TOMORROW
    assert published_needs(Store(tmp_path / "store"), "town", TOMORROW)
    first, *_, last = violations["Farms", "down"]
    assert f"Farms   down  {first}:00–{last + 1}:00" in CliRunner().invoke(build_app(), arguments).stdout
