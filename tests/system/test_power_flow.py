"""Reactive limits, controllers and divergence in the harder cases, judged by pandapower."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import CharacteristicControl
from pandapower.control.controller.DERController import (
    DERController,
    QModelConstQ,
    QModelCosphiP,
    QModelCosphiPQ,
)
from pandapower.control.util.characteristic import Characteristic

from lfm.errors import ComputationFailed
from lfm.grid.powerflow import Grid
from lfm.inputs.model import Inverter
from tests.cases.days import EVENING, day_inputs, feeder, offer, solve
from tests.cases.files import baseline, from_files, messages
from tests.cases.oracle import injections, plain_runpp

NIGHT, NOON, PEAK = 3, 12, 18


@pytest.mark.parametrize("method", ["iterated", "ac-opf"])
def test_a_clearing_cures_the_undervoltage_that_an_unlimited_generator_would_hide(method):
    net = feeder()
    pp.create_gen(net, 6, 0.0, vm_pu=0.97, min_q_mvar=-0.1, max_q_mvar=0.1)
    load = np.where(np.arange(24) == PEAK, 1.0, 0.4)
    inputs = day_inputs(net, [offer(PEAK, 7, 400, 500.0)], load=load, settings={"voltage": {"min_pu": 0.92}})
    solved = solve(inputs, method)
    bought = injections(solved.base.book.offers, solved.outcome.accepted_kw, PEAK)
    assert plain_runpp(inputs, PEAK).res_bus.vm_pu.min() > 0.92
    assert plain_runpp(inputs, PEAK, enforce_q_lims=True).res_bus.vm_pu.min() < 0.91
    assert plain_runpp(inputs, PEAK, bought, enforce_q_lims=True).res_bus.vm_pu.min() == pytest.approx(0.92, abs=2e-4)


def two_at_one_bus():
    net = feeder()
    pp.create_gens(net, [6, 6], 0.05, vm_pu=0.97, min_q_mvar=[-0.1, np.nan], max_q_mvar=[0.1, 0.05])
    return net


def beside_an_unlimited_one():
    net = feeder()
    pp.create_gens(net, [6, 6], 0.05, vm_pu=0.96, min_q_mvar=[-0.01, -99], max_q_mvar=[0.01, 99])
    net.gen.loc[1, ["min_q_mvar", "max_q_mvar"]] = np.nan
    return net


@pytest.mark.parametrize("build", [two_at_one_bus, beside_an_unlimited_one, pn.case14])
def test_reactive_limits_match_pandapowers(build):
    inputs = day_inputs(build(), load=1.2 * EVENING)
    _, state = baseline(inputs)
    for step in (NIGHT, PEAK):
        expected = plain_runpp(inputs, step, enforce_q_lims=True).res_bus.vm_pu
        np.testing.assert_allclose(state.vm_pu[step], expected, rtol=0, atol=1e-7)


def test_a_set_point_beyond_reach_leaves_the_generator_at_its_limit():
    limited, fixed = feeder(), feeder()
    for net in (limited, fixed):
        net.line["x_ohm_per_km"] = 0.02
    pp.create_gen(limited, 6, 0.1, vm_pu=1.5, min_q_mvar=-0.05, max_q_mvar=0.05)
    pp.create_ward(fixed, 6, -0.1, -0.05, 0, 0)
    expected = plain_runpp(day_inputs(fixed), PEAK).res_bus.vm_pu
    np.testing.assert_allclose(baseline(day_inputs(limited))[1].vm_pu[PEAK], expected, rtol=0, atol=1e-7)


def test_a_generator_leaves_its_limit_once_its_neighbour_has_given_up():
    """Both pass a limit while they pull against each other. Then the larger has no need to."""
    net = feeder(load_mw=0.2)
    pp.create_gens(net, [4, 6], 0.0, vm_pu=[0.97, 1.0], min_q_mvar=[-0.6, -0.05], max_q_mvar=[0.6, 0.05])
    inputs = day_inputs(net)
    assert plain_runpp(inputs, PEAK, enforce_q_lims=True).res_bus.vm_pu[4] < 0.96  # yet it absorbs all it can
    vm_pu = baseline(inputs)[1].vm_pu[PEAK]
    net.gen.loc[0, ["min_q_mvar", "max_q_mvar"]] = -99, 99
    expected = plain_runpp(inputs, PEAK, enforce_q_lims=True)
    assert abs(expected.res_gen.q_mvar[0]) < 0.6
    np.testing.assert_allclose(vm_pu, expected.res_bus.vm_pu, rtol=0, atol=1e-7)


def test_a_steep_curve_is_solved():
    steep = [Inverter("sgen", at, 3 + 2 * at, "q_of_u", (0.999, 1.0), (0.4, -0.4)) for at in range(3)]
    _, state = baseline(day_inputs(feeder(load_mw=0.3, pv_mw=0.4), inverters=tuple(steep)))
    assert 0.999 < state.vm_pu[NOON, 3] < 1.0


def test_the_networks_controllers_act_as_in_pandapower():
    net = feeder(substations=4, km=6, load_mw=0.1, pv_mw=0.35)
    net.sgen["sn_mva"] = 0.4
    pp.create_sgen(net, 9, 0.2)
    pp.create_storages(net, [5, 7], 0.05, 1.0, sn_mva=0.1)
    by_voltage, by_power = Characteristic(net, [0.98, 1.08], [0.05, -0.05]), Characteristic(net, [0, 0.3], [0, -0.1])
    CharacteristicControl(net, "sgen", "q_mvar", 0, "res_bus", "vm_pu", 6, by_voltage.index, tol=1e-9)
    CharacteristicControl(net, "sgen", "q_mvar", 4, "res_sgen", "p_mw", 4, by_power.index, tol=1e-9)
    CharacteristicControl(net, "storage", "q_mvar", 0, "res_bus", "vm_pu", 5, by_voltage.index, tol=1e-9)
    CharacteristicControl(net, "storage", "q_mvar", 1, "storage", "p_mw", 1, by_power.index, tol=1e-9)
    for index, model in enumerate([QModelConstQ(-0.1), QModelCosphiP(-0.9), QModelCosphiPQ(0.95)], start=1):
        DERController(net, index, q_model=model, max_q_error=1e-9, damping_coef=1)
    inputs = from_files(net)
    assert "not act" not in messages(inputs)
    expected = plain_runpp(inputs, NOON, net=net, run_control=True).res_bus.vm_pu
    np.testing.assert_allclose(baseline(inputs)[1].vm_pu[NOON], expected, rtol=0, atol=1e-6)


def test_a_diverging_step_says_how_much_converges_and_what_is_to_blame():
    net = feeder()
    net.load.loc[1, ["p_mw", "name"]] = 9.0, "Mill"
    inputs = day_inputs(net)
    with pytest.raises(ComputationFailed, match=r"step 0 .* up to (\d+) % .* bus 5 .* load 1 \('Mill'\)") as failure:
        baseline(inputs)
    share = int(str(failure.value).split(" %")[0].split()[-1]) / 100
    assert plain_runpp(day_inputs(net, load=share * EVENING), 0).converged
    with pytest.raises(pp.LoadflowNotConverged):
        plain_runpp(day_inputs(net, load=(share + 0.02) * EVENING), 0)


def test_a_grid_first_met_at_a_step_that_diverges_is_right_at_the_others():
    net = feeder()
    pp.create_gens(net, [4, 6], 0.2, vm_pu=0.98, min_q_mvar=[np.nan, -0.05], max_q_mvar=[np.nan, 0.05])
    grid = Grid(day_inputs(net))
    grid.inputs.injection_mw[0] *= 100
    state = grid.solve(
        grid.no_dispatch()
    )  # its own forecasts are a copy, so only the matrices come from the heavy step
    expected = plain_runpp(grid.inputs, PEAK, enforce_q_lims=True).res_bus.vm_pu
    np.testing.assert_allclose(state.vm_pu[PEAK], expected, rtol=0, atol=1e-7)


def test_a_wrong_model_is_named_when_it_diverges():
    long_line, big_motor = feeder(), feeder()
    long_line.line.loc[1, ["r_ohm_per_km", "c_nf_per_km"]] = 900.0, 0.0
    pp.create_motor(big_motor, 5, 300, 0.9)
    for net, blamed in ((long_line, "the impedance of line 1"), (big_motor, "0 % .* pn_mech_mw of motor 0")):
        with pytest.raises(ComputationFailed, match=blamed):
            baseline(day_inputs(net))
