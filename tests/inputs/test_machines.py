"""Forecasts of generators, motors and asymmetric elements, and inverters' curves in the assets table."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.control.controller.DERController import DERController, QModelQVCurve, QVCurve

from lfm.errors import InputRejected
from lfm.inputs.assets import read_assets
from lfm.inputs.measured import read_measured
from lfm.inputs.network.grid_model import GridModel
from tests.cases.days import day_inputs, feeder
from tests.cases.files import baseline, from_files, messages
from tests.cases.oracle import plain_runpp
from tests.inputs import town

RISING = np.linspace(0.01, 0.125, 24)
PEAK = 18


def with_machines():
    net = feeder(load_mw=0.3)
    pp.create_gen(net, 4, 0.3, vm_pu=0.99, scaling=0.5, min_q_mvar=-0.1, max_q_mvar=0.1, name="CHP")
    pp.create_motor(net, 5, 0.03, 0.8, efficiency_percent=90)
    pp.create_motor(net, 7, 0.02, 0.9)
    pp.create_asymmetric_load(net, 3, 0.01, 0.02, q_a_mvar=0.01)
    pp.create_asymmetric_sgen(net, 7, 0.01)
    return net


def test_without_a_forecast_they_keep_the_networks_power():
    net = with_machines()
    net.load.loc[0, "name"] = "CHP"
    inputs = from_files(net, load_p="hour,CHP,load_1,load_2\n" + "".join(f"{hour},0.1,0.2,0.3\n" for hour in range(24)))
    assert inputs.elements.element.tolist() == ["load"] * 3
    assert "power all day: gen_0, motor_0, motor_1, asymmetric_load_0, asymmetric_sgen_0" in messages(inputs)
    expected = plain_runpp(inputs, PEAK, enforce_q_lims=True).res_bus.vm_pu
    np.testing.assert_allclose(baseline(inputs)[1].vm_pu[PEAK], expected, rtol=0, atol=1e-7)


def test_with_a_forecast_they_follow_it():
    net, mw = with_machines(), RISING[PEAK]
    forecasts = dict.fromkeys(["CHP", "motor_0", "asymmetric_load_0", "asymmetric_sgen_0"], RISING)
    inputs = from_files(net, forecasts, {"asymmetric_load_0": RISING / 2, "gen_0": RISING})
    assert "power all day: motor_1\n" in messages(inputs) + "\n"
    assert "voltage decides its Mvar: gen_0" in messages(inputs)
    net.gen.loc[0, ["p_mw", "scaling"]] = mw, 1.0
    net.motor.loc[0, "pn_mech_mw"] = 0.9 * mw
    net.asymmetric_load.loc[0, ["p_a_mw", "p_b_mw", "q_a_mvar"]] = mw, 0.0, mw / 2
    net.asymmetric_sgen.loc[0, "p_a_mw"] = mw
    expected = plain_runpp(day_inputs(net), PEAK, enforce_q_lims=True).res_bus.vm_pu
    np.testing.assert_allclose(baseline(inputs)[1].vm_pu[PEAK], expected, rtol=0, atol=1e-7)

    (table,) = (source.content for source in inputs.sources if source.role == "load_p")
    measured = read_measured(town.source("measured", table.decode()), inputs, inputs.settings.files)
    np.testing.assert_allclose(measured.read_mw, inputs.injection_mw)


def inverters(cells, found=None):
    net = feeder(pv_mw=0.3)
    net.sgen.loc[0, "sn_mva"] = 0.5
    table = f"element;index;q_u_curve;cos_phi_p_curve;sn_mva\n{cells}\n"
    return read_assets(town.source("assets", table), GridModel(net, ()), found or town.findings())[2]


def test_curves_are_read_as_shares_of_the_rating():
    first, second = inverters("sgen;0;0,95: 0,4, 1,05: \N{MINUS SIGN}0,4;;\nsgen;1;;0.5:1 1:-0.9;2")
    assert (first.bus, first.x, first.y) == (3, (0.95, 1.05), (0.2, -0.2))
    assert (second.x, second.y) == ((1.0, 2.0), pytest.approx((0, -0.1)))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("sgen;0;steep;;", "is no curve"),
        ("sgen;0;0.9:0.3 1.1;;", "is no curve"),
        ("sgen;0;1.1:-0.3 0.9:0.3;;", "must rise"),
        ("sgen;0;214:0.3 246:-0.3;;", "in pu"),
        ("sgen;0;0.9:33 1.1:-33;;", "share of sn_mva"),
        ("sgen;0;;50:1 100:-0.9;", "share of sn_mva"),
        ("sgen;0;;0.5:0 1:-0.3;", "lies from 0.5 to 1"),
        ("sgen;0;1:0;1:1;", "one curve"),
        ("sgen;1;0.9:0.3 1.1:-0.3;;", "which the network lacks"),
        ("sgen;1;;;0.4", "the row has none"),
        ("trafo;0;0.9:0.3 1.1:-0.3;;", "does not apply to a trafo"),
    ],
)
def test_a_bad_curve_is_refused(cells, message):
    with pytest.raises(InputRejected, match=message):
        inverters(cells)


@pytest.mark.parametrize("cells", ["sgen;0;0.9:-0.3 1.1:0.3;;", "sgen;0;;0.5:1 1:0.9;"])
def test_a_curve_that_raises_a_high_voltage_is_warned_of(cells):
    inverters(cells, found := town.findings())
    assert "absorbs" in town.warnings(found)


def test_a_curve_that_pandapower_did_not_save_is_asked_for():
    net = feeder(pv_mw=0.3)
    net.sgen["sn_mva"] = 0.4
    DERController(net, [0, 2], q_model=QModelQVCurve(QVCurve([0.9, 1.1], [0.3, -0.3])))
    assert "gives its q_u_curve or cos_phi_p_curve (sgen 0, sgen 2)" in messages(from_files(net))
