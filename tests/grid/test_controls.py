"""Reactive limits, inverters' curves and voltage-dependent loads, read from files and judged by pandapower."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pandapower.control.controller.DERController import (
    CosphiPCurve,
    DERController,
    QModelCosphiPCurve,
    QModelQVCurve,
    QVCurve,
)

from lfm.grid.powerflow import Grid
from lfm.grid.sensitivities import Sensitivities, Weights
from lfm.grid.variants import with_errors
from tests.cases.days import day_inputs, feeder
from tests.cases.files import baseline, from_files
from tests.cases.oracle import plain_runpp

MORNING, NOON, PEAK = 8, 12, 18
Q_U = [0.93, 0.97, 1.01, 1.07], [0.33, 0, 0, -0.33]
CURVES = """element,index,q_u_curve,cos_phi_p_curve
sgen,0,,0.5:1 1:-0.9
sgen,1,0.93:0.33 0.97:0 1.01:0 1.07:-0.33,
sgen,2,0.93:0.33 0.97:0 1.01:0 1.07:-0.33,
"""


def sunny():
    """The generator is at its lower limit at noon and at its upper in the evening, and holds in the morning."""
    net = feeder(load_mw=0.35, pv_mw=0.55)
    net.sgen["sn_mva"] = 0.6
    pp.create_gen(net, 4, 0.1, vm_pu=1.03, min_q_mvar=-0.2, max_q_mvar=0.2)
    return net


def controlled(inputs, step, bought=()):
    net, tight = copy.deepcopy(inputs.net), {"max_q_error": 1e-9, "damping_coef": 1.5}
    DERController(net, 0, q_model=QModelCosphiPCurve(CosphiPCurve([0, 0.5, 1], [1, 1, -0.9])), **tight)
    DERController(net, [1, 2], q_model=QModelQVCurve(QVCurve(*Q_U)), **tight)
    return plain_runpp(inputs, step, bought, net, run_control=True, enforce_q_lims=True, max_iter=200)


@pytest.fixture(scope="module")
def with_curves():
    return from_files(sunny(), assets=CURVES)


def test_voltages_match_pandapowers_controlled_power_flow(with_curves):
    _, state = baseline(with_curves)
    generator_mvar = []
    for step in (MORNING, NOON, PEAK):
        net = controlled(with_curves, step)
        np.testing.assert_allclose(state.vm_pu[step], net.res_bus.vm_pu, rtol=0, atol=1e-6)
        generator_mvar.append(net.res_gen.q_mvar[0])
    assert abs(generator_mvar[0]) < 0.19
    assert generator_mvar[1:] == pytest.approx([-0.2, 0.2])
    assert state.vm_pu[NOON].max() < baseline(replace(with_curves, inverters=()))[1].vm_pu[NOON].max() - 0.01


@pytest.mark.parametrize("step", [MORNING, NOON, PEAK])
def test_sensitivities_match_finite_differences(with_curves, step):
    net = copy.deepcopy(with_curves.net)
    net.load.loc[1:, ["const_z_p_percent", "const_i_q_percent"]] = 40.0, 70.0
    pp.create_load(net, 4, 0.05, 0.02)
    remote = replace(with_curves.inverters[1], bus=7)
    inputs = day_inputs(net, inverters=(with_curves.inverters[0], remote, with_curves.inverters[2]))
    grid = Grid(inputs, np.array([3, 4, 7]))
    state = grid.solve(grid.no_dispatch())
    grid.confirm(state, [step])
    sensitivities, small = Sensitivities(state, grid.heats_by_power), 1e-5
    by_bus, by_asset = Weights(vm_pu=np.eye(len(grid.buses))), Weights(current_pu=np.eye(len(grid.assets)))

    for place, change in enumerate(np.eye(3)):
        dispatch_mw = grid.no_dispatch()
        dispatch_mw[step] = small * change
        more, less = grid.solve(dispatch_mw, [state]), grid.solve(-dispatch_mw, [state])
        for name, weights in (
            ("vm_pu", by_bus),
            ("current_pu", by_asset),
            ("losses_mw", Weights(losses_mw=np.ones(1))),
        ):
            expected = (getattr(more, name) - getattr(less, name))[step] / (2 * small)
            np.testing.assert_allclose(sensitivities.gradient(step, weights)[:, place], expected, atol=1e-5)
        expected = (more.vm_pu - less.vm_pu)[step] / (2 * small)
        np.testing.assert_allclose(sensitivities.voltage_change_pu(step, change[None])[0], expected, atol=1e-5)

    change_mva = np.kron([1, 1j], np.eye(len(inputs.elements)))
    more, less = (with_errors(grid, state.steps[step], sign * small * change_mva) for sign in (1, -1))
    responses = sensitivities.response(step, change_mva)
    for name, weights, response in zip(("vm_pu", "current_pu"), (by_bus, by_asset), responses, strict=True):
        expected = (getattr(more, name) - getattr(less, name)).T / (2 * small)
        np.testing.assert_allclose(response, expected, atol=1e-5)
        np.testing.assert_allclose((sensitivities.by_element(step, weights) @ change_mva).real, expected, atol=1e-5)


def test_only_the_load_itself_follows_its_voltage():
    """A load of constant impedance is a shunt, whatever shares its bus."""
    dependent, shunted = feeder(pv_mw=0.3), feeder(pv_mw=0.3)
    pp.create_load(dependent, 7, 0.2, 0.1, const_z_p_percent=100, const_z_q_percent=100)
    pp.create_shunt(shunted, 7, 0.1, 0.2)
    grid = Grid(day_inputs(dependent, load=1.0, sun=1.0), np.array([7]))
    state = grid.solve(np.full((24, 1), 0.05))
    grid.confirm(state, [0, 1])
    expected = plain_runpp(day_inputs(shunted, load=1.0, sun=1.0), 0, [(7, 0.05)]).res_bus.vm_pu
    np.testing.assert_allclose(state.vm_pu[0], expected, rtol=0, atol=1e-8)
