"""Assets, zones, voltage limits and switching."""

import numpy as np
import pytest

from lfm.inputs.assets import read_assets
from lfm.inputs.buses import read_voltage_limits, read_zones
from lfm.inputs.model import Regulator
from lfm.inputs.switching import read_switching
from lfm.settings import Voltage
from tests.inputs import town
from tests.inputs.town import DAY, errors


def assets(content, found=None):
    return read_assets(town.source("assets", content), town.grid(), found or town.findings())[:2]


def zones(content, found=None):
    return read_zones(town.source("zones", content), town.grid(), found or town.findings())


def limits(content, found=None):
    return read_voltage_limits(
        town.source("voltage_limits", content), DAY, town.grid(), Voltage(), found or town.findings()
    )


def switching(content, found=None):
    return read_switching(town.source("switching", content), DAY, town.grid(), found or town.findings())


def test_assets_by_index_or_name():
    overrides, regulators = assets(
        "element;index;name;Life hours;paper;lv_peak_ratio;set_point_pu;note\n"
        "Transformer;;Primary;;Normal;;1,02;old\ntrafo;1;Kiosk;150.000;;0,02;;\nline;0;;300000;;;;\n"
    )
    assert overrides == {
        ("trafo", 0): {"paper": "normal"},
        ("trafo", 1): {"life_hours": 150_000, "lv_peak_ratio": 0.02},
        ("line", 0): {"life_hours": 300_000},
    }
    assert regulators == (Regulator("trafo", 0, 1, 1.02, pytest.approx(0.018)),)


@pytest.mark.parametrize(
    "content",
    [
        "trafo,paper\n1,normal",
        "line,transformer,paper\n,Kiosk,normal",
        "asset,paper\ntrafo_1,normal",
        "element,paper\nKiosk,normal",
        "name,paper\nKiosk,normal",
        "type,id,transformers.paper\ntrafo,1,normal",
    ],
)
def test_ways_to_name_an_asset(content):
    assert assets(content)[0] == {("trafo", 1): {"paper": "normal"}}


def test_zones():
    assert zones("Bus,Zone\n1,1.5\nStreet,north\n2,\n") == {1: "1.5", 3: "north"}


def test_a_timed_voltage_limit_goes_over_the_days():
    found = limits("hour,bus,min_pu,max_pu,penalty_eur_per_pu_hour\n19,3,0.97,,500\n,3,0.95,1.05,\n").set_index("step")
    assert len(found) == 24
    np.testing.assert_array_equal(found.loc[[18, 19]], [[3, 0.95, 1.05, np.nan, np.nan], [3, 0.97, 1.05, 500, 500]])


def test_switching_spans():
    found = switching(
        "start,end,element,name,index,closed,in_service,tap_pos,vm_pu\n"
        "2026-07-08 17:30,2026-07-08 19:15,line,Long cable,,,false,,\n"
        "2026-07-06 08:00,2026-07-08 02:00,trafo,,0,,,-2,\n"
        "2026-07-08 22:00,,switch,Feeder breaker,,open,,,\n"
        "2026-07-09 10:00,2026-07-09 12:00,line,,0,,false,,\n"
        ",,ext_grid,,0,,,,1.02\n"
    )
    assert found.groupby(["element", "element_index", "attribute", "value"])["step"].agg(list).to_dict() == {
        ("line", 0, "in_service", 0): [17, 18, 19],
        ("trafo", 0, "tap_pos", -2): [0, 1],
        ("switch", 0, "closed", 0): [22, 23],
        ("ext_grid", 0, "vm_pu", 1.02): list(range(24)),
    }


def test_switching_by_step_and_attribute():
    found = switching("step,element,element_index,attribute,value\n19,line,0,in_service,0\n")
    assert found.to_numpy().tolist() == [[19, "line", 0, "in_service", 0, False]]


@pytest.mark.parametrize(
    "content",
    [
        "hour,switch_0,line_0,trafo_0_tap_pos,ext_grid_0\n18,,,,\n19,open,0,-2,1.02",
        "time;Switch 0 closed;line_0.in_service;tap_trafo_0;ext_grid_0_vm_pu\n19:00;0;false;-2;1,02",
        "step,element,attribute,value\n19,switch_0,,0\n19,Long cable,,0\n19,trafo_0,tap,-2\n19,slack_0,,1.02",
        "hour,switch,line,trafo,slack,state,tap\n19,0,,,,open,\n19,,0,,,off,\n19,,,0,,,-2\n19,,,,0,1.02,",
    ],
)
def test_ways_to_write_switching(content):
    assert switching(content).drop(columns="planned").to_numpy().tolist() == [
        [19, "ext_grid", 0, "vm_pu", 1.02],
        [19, "line", 0, "in_service", 0],
        [19, "switch", 0, "closed", 0],
        [19, "trafo", 0, "tap_pos", -2],
    ]


@pytest.mark.parametrize("content", ["hour,line,in_service,planned\n19,0,0,{}", "hour,line_0,planned\n19,0,{}"])
def test_an_outage_can_be_marked_as_planned(content):
    assert [switching(content.format(mark)).planned.item() for mark in ("true", "yes", "0", "")] == [1, 1, 0, 0]
    assert "neither true nor false" in town.errors(switching, content.format("maybe"))[0].message


@pytest.mark.parametrize(("back", "warned"), [(21, True), (18, False)])
def test_switching_written_as_events_is_pointed_out(back, warned):
    found = town.findings()
    switching(f"hour,switch,closed\n17,0,false\n{back},0,true\n", found)
    assert ("is set back in step 21" in town.warnings(found)) == warned


def test_tables_without_rows_change_nothing():
    assert assets("element,index,paper\n") == ({}, ())
    assert switching("start,end,element,index,closed\n").empty
    assert limits("bus,min_pu\n").empty


@pytest.mark.parametrize(
    ("read", "content", "words"),
    [
        (assets, "element,index,life_hour\nline,0,5", "did you mean life_hours"),
        (assets, "element,index,life_hours\nline,7,5", "no line '7'"),
        (assets, "element,index,life_hours\nmotor,0,5", "not one of"),
        (assets, "element,index,life_hours\nline,0,-5", "greater than 0"),
        (assets, "element,index,life_hours\nline,0,long", "valid number"),
        (assets, "element,index,paper\nline,0,normal", "does not apply to a line"),
        (assets, "element,index,name,life_hours\ntrafo,0,Kiosk,5", "not called 'Kiosk'"),
        (assets, "element,index,life_hours\nline,0,5\nline,0,6", "more than one row"),
        (assets, "element,index,set_point_pu\ntrafo,1,1.0", "no tap_changer_type"),
        (assets, "element,index,dead_band_pu\ntrafo,0,0.02", "set_point_pu is missing"),
        (assets, "thing,paper\n0,normal", "such as `element,index,"),
        (assets, "element,paper\ntrafo,normal", "does not say which trafo"),
        (assets, "trafo,line,life_hours\n0,0,5", "more than one element"),
        (assets, "trafo,colour\n0,red", "the known ones are"),
        (assets, "trafo,life_hours,transformers.life_hours\n0,5,6", "two columns"),
        (switching, "hour,trafo_0\n3,1", "in_service or tap_pos; say which"),
        (switching, "hour,switch_0,swich_1\n3,1,1", "unknown column"),
        (switching, "hour,line,in_service\n17-21,0,false", "spans several hours"),
        (switching, "hour,switch_7\n3,1", "no switch '7'"),
        (zones, "bus,zone\n9,a", "no bus '9'"),
        (zones, "bus,zone\n1,a\n1,b", "more than one row"),
        (limits, "bus,min_pu\n1,95", "from 0 to 2"),
        (limits, "bus,min_pu\n1,1.15", "not below the upper limit of 1.1"),
        (limits, "bus,min_pu\n1,0.9\n1,0.95", "more than one row"),
        (switching, "hour,element,index,closed\n3,line,0,false", "takes in_service"),
        (switching, "hour,element,index,closed\n3,switch,0,maybe", "neither true nor false"),
        (switching, "hour,element,index,closed\n3,switch,0,", "sets nothing"),
        (switching, "hour,element,index,tap_pos\n3,trafo,0,12", "from -9 to 9"),
        (switching, "hour,element,index,vm_pu\n3,ext_grid,0,110", "from 0.8 to 1.2"),
        (switching, "hour,element,index,closed\n3,switch,0,0\n3,switch,0,1", "differently"),
        (switching, "from,to,element,index,closed\n3,5,switch,0,0", "needs times of day"),
        (switching, "start,end,element,index,closed\n2026-07-08 17:00,2026-07-08 16:00,switch,0,0", "no time after"),
    ],
)
def test_faults(read, content, words):
    def read_all(found):
        read(content, found)
        found.raise_errors()

    problem = errors(read_all, town.findings())[0]
    assert words in problem.message
    assert problem.row
