"""Networks that pandapower cannot solve as they are, against the same grid written plainly."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import SplineCharacteristic

from tests.inputs import town
from tests.inputs.solving import inputs_of, messages, started, voltages_pu
from tests.inputs.town import errors


def start(net, folder, **options):
    pp.to_json(net, str(folder / "grid.json"))
    return started(folder / "grid.json", folder, **options)


def plain_pu(net):
    pp.runpp(net, numba=False, init="flat", calculate_voltage_angles=False)
    return pytest.approx(net.res_bus["vm_pu"].tolist(), abs=1e-6, nan_ok=True)


def with_plan(folder, rows):
    (folder / "area/switching.csv").write_text("hour,element,index,closed,in_service\n" + rows)
    return inputs_of(folder / "area/area.toml", "inputs.switching=switching.csv")


def test_huge_indices_need_no_memory_and_stay_the_users(tmp_path):
    net = town.network()
    pp.create_gen(net, 2, 0.2, 0.995)
    pp.create_switch(net, 2, pp.create_bus(net, 20), "b")
    expected = plain_pu(net)
    # Look-ups of this size would need terabytes.
    numbers = {bus: 9 * 10**12 - 7 * bus for bus in net.bus.index}
    net.switch["element"] = [0, numbers[4]]
    for element in ("bus", "load", "sgen", "gen", "ext_grid", "line", "trafo", "switch"):
        for column in net[element].filter(regex="(^|_)bus$"):
            net[element][column] = net[element][column].map(numbers)
        if element in ("bus", "load", "sgen", "gen", "ext_grid", "trafo"):
            net[element] = net[element].rename(index=numbers)
    ours = voltages_pu(start(net, tmp_path))
    assert ours[list(numbers.values())].tolist() == expected


@pytest.mark.parametrize("length_km", [0, 1e-5])
def test_a_jumper_is_a_switch_that_the_plan_can_open(tmp_path, length_km):
    net = town.network()
    net.trafo.loc[1, "hv_bus"] = end = pp.create_bus(net, 20)
    jumper = pp.create_line(net, 2, end, 1.0, "NA2XS2Y 1x185 RM/25 12/20 kV", name="Link")
    breaker = pp.create_switch(net, end, jumper, "l")
    net.line.loc[jumper, "length_km"] = length_km
    assert "joined as closed switches and have no loading: line 1 ('Link')" in messages(start(net, tmp_path))
    inputs = with_plan(tmp_path, f"1,line,{jumper},,false\n2,switch,{breaker},false,\n3,line,{jumper},,true\n")
    whole = plain_pu(town.network())
    assert [voltages_pu(inputs, step)[:4].tolist() == whole for step in range(4)] == [True, False, False, True]
    assert np.isnan([voltages_pu(inputs, step)[3] for step in (1, 2)]).all()


def test_no_reactance_and_empty_optional_values(tmp_path):
    net = town.network()
    net.line["x_ohm_per_km"] = 0.0
    net.trafo.loc[1, "vkr_percent"] = net.trafo.at[1, "vk_percent"]
    expected = plain_pu(net)
    net.line["g_us_per_km"] = net.ext_grid["va_degree"] = net.load["const_z_p_percent"] = np.nan
    inputs = start(net, tmp_path)
    assert voltages_pu(inputs).tolist() == expected
    assert "an empty g_us_per_km is taken as 0: line 0" in messages(inputs)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_pandapower_2s_curve_gives_the_impedance_at_the_tap(tmp_path, side):
    net = town.network()
    net.trafo.loc[0, ["tap_pos", "tap_side", "vk_percent"]] = 3, side, 12 + 3 / 3 + 3**2 / 27
    expected = plain_pu(net)
    curve = SplineCharacteristic(net, [-9, 0, 9], [12, 12, 18])
    net.trafo = net.trafo.drop(columns=["tap_dependency_table", "id_characteristic_table"], errors="ignore").assign(
        vk_percent=[12, 4], tap_dependent_impedance=[True, False], vk_percent_characteristic=[curve.index, None]
    )
    assert voltages_pu(start(net, tmp_path)).tolist() == expected


def test_a_spoiled_line_matters_once_it_is_switched_in(tmp_path):
    net = town.network()
    pp.create_line_from_parameters(net, 1, 2, 1, np.nan, 0.1, 0, 0.2, in_service=False)
    assert voltages_pu(start(net, tmp_path)).tolist() == plain_pu(town.network())
    assert "line 1 needs a number as its r_ohm_per_km" in errors(with_plan, tmp_path, "1,line,1,,true\n")[0].message


def test_init_writes_the_named_slack_and_wants_each_loads_power(tmp_path):
    net = town.network()
    expected = plain_pu(net)
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0, name="Plant")
    assert "the network has gen 0 ('Plant')" in errors(start, net, tmp_path, slack=["Plan"])[0].message
    net.load.loc[0, "p_mw"] = np.nan
    assert (
        "p_mw, if only 0 until a forecast gives it: load 0" in errors(start, net, tmp_path, slack=["Plant"])[0].message
    )
    net.load.loc[0, "p_mw"] = 1.5
    assert voltages_pu(start(net, tmp_path, slack=["Plant"])).tolist() == expected
