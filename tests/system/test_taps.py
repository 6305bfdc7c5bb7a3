"""Tap changers as real files describe them. Each is judged by its plain equivalent in pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

from lfm.errors import InputRejected
from tests.cases import networks
from tests.cases.days import day_inputs
from tests.cases.files import baseline, from_files, messages
from tests.cases.oracle import plain_runpp

PEAK = 18
SET_POINT = "element,index,set_point_pu\ntrafo,0,1.02\n"


def tabulate(net, trafos, percent=1.0):
    steps, first = np.arange(-9, 10), net.trafo.loc[0]
    columns = {"id_characteristic": 7, "step": steps, "voltage_ratio": 1 + percent / 100 * steps, "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(columns).assign(**first[["vk_percent", "vkr_percent"]])
    net.trafo.loc[trafos, ["tap_changer_type", "tap_dependency_table", "id_characteristic_table"]] = "Tabular", True, 7
    net.trafo.loc[trafos, "tap_step_percent"] = np.nan
    return net


def in_parallel():
    """Trafo 4 is trafo 0's twin, behind a closed coupler."""
    net = networks.regulated()
    busbar = pp.create_bus(net, 20)
    pp.create_switch(net, 1, busbar, "b")
    net.trafo = pd.concat([net.trafo, net.trafo.loc[[0]].assign(lv_bus=busbar)], ignore_index=True)
    return net


def controlled_vm_pu(net, trafos):
    inputs, net = day_inputs(net), copy.deepcopy(net)
    for trafo in trafos:
        DiscreteTapControl(net, trafo, 1.02 - 0.006, 1.02 + 0.006)
    for step in (0, 16, 17, PEAK):  # the load does not change in between
        plain_runpp(inputs, step, net=net, run_control=True)
    return net.res_bus.vm_pu


@pytest.fixture(scope="module")
def regulated_vm_pu():
    return controlled_vm_pu(networks.regulated(), [0])


@pytest.mark.parametrize("kind", ["180 degrees", "table", "falling table without a range"])
def test_a_tap_regulates_however_its_steps_are_given(kind, regulated_vm_pu):
    net = networks.regulated()
    if kind == "180 degrees":
        net.trafo.loc[0, "tap_step_degree"] = 180.0
    elif kind == "table":
        tabulate(net, [0])
    else:
        tabulate(net, [0], -1.0).trafo.loc[0, ["tap_min", "tap_max", "tap_neutral"]] = np.nan
    _, state = baseline(from_files(net, assets=SET_POINT))
    np.testing.assert_allclose(state.vm_pu[PEAK], regulated_vm_pu, rtol=0, atol=1e-7)


def test_transformers_that_share_a_table_keep_their_own_taps():
    net = in_parallel()
    net.trafo.loc[[0, 4], "tap_pos"] = 2, -3
    expected = plain_runpp(day_inputs(net), PEAK)
    _, state = baseline(day_inputs(tabulate(net, [0, 4])))
    np.testing.assert_allclose(state.vm_pu[PEAK], expected.res_bus.vm_pu, rtol=0, atol=1e-7)
    np.testing.assert_allclose(100 * state.current_pu[PEAK, 3:], expected.res_trafo.loading_percent, atol=1e-4)


def test_a_tap_that_cannot_regulate_is_refused():
    quadrature, gap = networks.regulated(), tabulate(networks.regulated(), [0])
    quadrature.trafo.loc[0, "tap_step_degree"] = 90.0
    gap.trafo_characteristic_table = gap.trafo_characteristic_table.query("step != -2")
    for net, message in ((quadrature, "shifts only the phase"), (gap, "has no step -2")):
        with pytest.raises(InputRejected, match=message):
            from_files(net, assets=SET_POINT)
    with pytest.raises(InputRejected, match="not a step of the tap table"):
        from_files(gap, switching="hour,element,index,tap_pos\n5,trafo,0,-2\n")


def test_a_parallel_transformer_follows_the_set_point():
    inputs = from_files(in_parallel(), assets=SET_POINT)
    assert "trafo 4 runs in parallel with trafo 0" in messages(inputs)
    assert "may load both" not in messages(inputs)
    _, state = baseline(inputs)
    np.testing.assert_allclose(state.current_pu[:, 3], state.current_pu[:, 7])
    np.testing.assert_allclose(state.vm_pu[PEAK], controlled_vm_pu(in_parallel(), [0, 4]), rtol=0, atol=1e-7)


def test_taps_that_may_part_are_warned_of():
    fixed, apart = in_parallel(), in_parallel()
    fixed.trafo.loc[4, "tap_changer_type"] = None
    apart.switch["closed"] = False
    coupling = "hour,element,index,closed\n5,switch,0,true\n"
    assert "circulating current" in messages(from_files(fixed, assets=SET_POINT))
    assert "circulating current" in messages(from_files(in_parallel(), assets=SET_POINT + "trafo,4,0.98\n"))
    assert "circulating current" in messages(from_files(apart, assets=SET_POINT, switching=coupling))
    assert "parallel" not in messages(from_files(apart, assets=SET_POINT))
