"""Networks with what real models hold."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from tests.cases.days import feeder


def untidy():
    """Parallel and derated branches, a ward, a shunt, a motor, an impedance switch, a dark bus and sparse indices."""
    net = feeder(load_mw=0.3, meshed=True)
    net.line.loc[0, ["parallel", "df"]] = 2, 0.8
    net.trafo.loc[1, ["parallel", "df"]] = 2, 0.7
    net.line.loc[1, "type"] = "ol"
    coupled, behind, dark = (pp.create_bus(net, 20, index=index) for index in (40, 55, 90))
    pp.create_switch(net, 4, coupled, "b")
    pp.create_switch(net, coupled, behind, "b", z_ohm=0.5)
    cut = pp.create_line_from_parameters(net, 6, dark, 1, 0.5, 0.3, 200, 0.2, type="cs", index=77)
    pp.create_switch(net, dark, cut, "l", closed=False)
    pp.create_line_from_parameters(net, 2, 6, 1, 0.5, 0.3, 200, 0.2, type="cs", in_service=False)
    pp.create_load(net, behind, 0.1, 0.02, scaling=0.5, index=31)
    pp.create_load(net, dark, 0.05)
    pp.create_load(net, 2, 5.0, in_service=False)
    pp.create_storage(net, 4, 0.04, 1.0)
    pp.create_ward(net, 2, 0.02, 0.01, 0.03, 0.01)
    pp.create_shunt(net, 6, -0.05, 0.001)
    pp.create_motor(net, 5, 0.03, 0.85)
    pp.create_bus(net, 20, in_service=False)
    return net


def voltage_dependent():
    net = feeder(load_mw=0.35, pv_mw=0.1)
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 40.0, 30.0, 70.0
    return net


def two_slacks_and_a_generator():
    net = feeder(load_mw=0.35)
    second = pp.create_bus(net, 20)
    pp.create_ext_grid(net, second, vm_pu=0.99, va_degree=-151)
    pp.create_line_from_parameters(net, second, 6, 12, 0.9, 0.4, 100, 0.06, type="cs")
    pp.create_gen(net, 4, 0.2, vm_pu=0.98)
    return net


def dc_link():
    net = feeder(load_mw=0.3)
    pp.create_dcline(net, 1, 6, 0.2, 1.0, 0.001, 1.0, 0.975)
    return net


def three_winding():
    """The MV winding is the worst by night, and the LV winding in the evening."""
    net = pp.create_empty_network()
    hv, mv, lv = (pp.create_bus(net, kv) for kv in (110, 20, 10))
    pp.create_ext_grid(net, hv)
    pp.create_transformer3w_from_parameters(
        net, hv, mv, lv, 110, 20, 10, 40, 15, 10, 10, 11, 12, 0.3, 0.31, 0.32, 30, 0.1, shift_mv_degree=30
    )
    pp.create_storage(net, mv, 12, 100, q_mvar=2)
    pp.create_load(net, lv, 12, 3)
    return net


def regulated(tap_pos=0):
    net = feeder(load_mw=0.4)
    net.load.q_mvar *= 2
    net.trafo.loc[0, ["vk_percent", "vkr_percent"]] = 18.0, 4.0
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.0}
    for column, value in (taps | {"tap_pos": tap_pos, "tap_changer_type": "Ratio"}).items():
        net.trafo.loc[0, column] = value
    return net


def simbench_mv():
    import simbench

    net = simbench.get_simbench_net("1-MV-rural--0-sw")
    del net["profiles"]
    return net


NETWORKS = {
    "untidy": untidy,
    "voltage_dependent": voltage_dependent,
    "two_slacks_and_a_generator": two_slacks_and_a_generator,
    "dc_link": dc_link,
    "three_winding": three_winding,
    "multivoltage": pn.example_multivoltage,
    "cigre_mv_der": lambda: pn.create_cigre_network_mv(with_der="all"),
    "cigre_lv": pn.create_cigre_network_lv,
    "case33bw": pn.case33bw,
    "kerber": pn.create_kerber_landnetz_kabel_1,
    "simbench_mv": simbench_mv,
}


def load_buses(net, count=4):
    """Some supplied buses with a load, each with a quarter of that load in kW."""
    pp.runpp(net, numba=False)
    loads = net.load[net.load.in_service & net.res_bus.vm_pu[net.load.bus].notna().to_numpy()].groupby("bus").p_mw.sum()
    return (250 * loads.iloc[np.unique(np.linspace(0, len(loads) - 1, count).astype(int))]).to_dict()
