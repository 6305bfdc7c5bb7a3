"""Assets, zones, voltage limits and switching."""

import numpy as np
import pytest

from lfm.inputs.assets import read_assets
from lfm.inputs.buses import read_voltage_limits, read_zones
from lfm.inputs.model import Regulator
from lfm.inputs.settings import Voltage
from lfm.inputs.switching import read_switching
from tests.inputs import town
from tests.inputs.town import DAY, errors


def assets(content, found=None):
    return read_assets(town.source("assets", content), town.grid(), found or town.findings())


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
    assert found.to_numpy().tolist() == [[19, "line", 0, "in_service", 0]]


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
