"""Equipment that the converter drops or gets wrong. What is added goes last, so the other indices stay."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp

from lfm.inputs.findings import Findings, listed, refuse
from lfm.inputs.network.cgmes.model import Item, Model
from lfm.inputs.network.cgmes.repairs import LOADS, OTHER_SWITCHES, is_whole
from lfm.inputs.network.stand_ins import open_end

INVERTER_UNITS = ("PhotoVoltaicUnit", "BatteryUnit", "PowerElectronicsWindUnit")


@dataclass
class Converted:
    """A model, and the network that is being made of it."""

    model: Model
    net: Any
    findings: Findings

    @cached_property
    def _bus_of_node(self) -> dict[str, int]:
        bus = self.net.bus
        return {key: int(index) for column in ("cim_topnode", "origin_id") for index, key in bus[column].items()}

    def bus(self, terminal: Item | None) -> int | None:
        node = self.model.node(terminal)
        return self._bus_of_node.get(node.key) if node else None

    def rows(self, element: str) -> Iterator[tuple[int, Item]]:
        """Each index of a table, with the object that it came from."""
        for index, key in list(self.net[element].get("origin_id", {}).items()):
            if key in self.model.items:
                yield index, self.model.items[key]

    def placed(self, equipment: Item) -> dict[str, Any]:
        """The arguments that create anything with one terminal."""
        bus = self.bus(self.model.terminals(equipment)[0])
        return {"bus": bus, "in_service": self.model.connected(equipment)} | _origin(equipment)

    def warn(self, message: str, items: list[Item]) -> None:
        if items:
            self.findings.add("warning", f"{message}: {listed(items, 5)}", self.model.file)


def complete(converted: Converted) -> None:
    _add_switches(converted)
    _add_inverters(converted)
    _correct_machines(converted)
    _correct_lines(converted)
    _open_single_ends(converted)
    _add_load_responses(converted)


def _origin(equipment: Item) -> dict[str, str]:
    return {"name": equipment.name, "origin_id": equipment.key, "origin_class": equipment.kind}


def _drawn(converted: Converted, equipment: Item) -> tuple[float, float]:
    """MW and Mvar. CGMES counts every power as a load's."""
    p_mw, q_mvar = equipment.number("p"), equipment.number("q")
    if math.isnan(p_mw + q_mvar) and converted.model.connected(equipment):
        refuse(f"{equipment} lacks its p or q in the steady state (SSH)", equipment.file)
    return p_mw, q_mvar


def _add_switches(converted: Converted) -> None:
    model = converted.model
    switches = [switch for switch in model.of(*OTHER_SWITCHES) if is_whole(model, switch)]
    if switches:
        pp.create_switches(
            converted.net,
            *([converted.bus(model.terminals(switch)[end]) for switch in switches] for end in (0, 1)),
            et="b",
            closed=[model.connected(switch) and not switch.flag("open", False) for switch in switches],
            in_ka=[switch.number("ratedCurrent") / 1000 for switch in switches],
            name=[switch.name for switch in switches],
            origin_id=[switch.key for switch in switches],
        )


def _add_inverters(converted: Converted) -> None:
    model, net = converted.model, converted.net
    # Exporters write the association from either end.
    units = {unit.values.get("PowerElectronicsConnection"): unit for unit in model.of(*INVERTER_UNITS)}
    for inverter in model.of("PowerElectronicsConnection"):
        if not model.terminals(inverter) or not is_whole(model, inverter):
            continue
        unit = model.follow(inverter, "PowerElectronicsUnit") or units.get(inverter.key)
        p_mw, q_mvar = _drawn(converted, inverter)
        common = converted.placed(inverter) | {"sn_mva": inverter.number("ratedS")}
        if control := model.voltage_control(inverter):
            measured = converted.bus(model.follow(control, "Terminal"))
            kv = net.bus.at[common["bus"] if measured is None else measured, "vn_kv"]
            limits = {"min_q_mvar": inverter.number("minQ"), "max_q_mvar": inverter.number("maxQ")}
            pp.create_gen(net, p_mw=-p_mw, vm_pu=control.number("targetValue") / kv, **limits, **common)
        elif unit and unit.kind == "BatteryUnit":
            pp.create_storage(net, p_mw=p_mw, q_mvar=q_mvar, max_e_mwh=unit.number("ratedE"), **common)
        else:
            pp.create_sgen(net, p_mw=-p_mw, q_mvar=-q_mvar, **common)


def _correct_machines(converted: Converted) -> None:
    """The converter turns an asynchronous machine's sign, and takes its rated power factor for the present one."""
    net = converted.net
    for index, machine in converted.rows("motor"):
        p_mw, q_mvar = _drawn(converted, machine)
        if p_mw > 0 and q_mvar >= 0:
            columns = ["pn_mech_mw", "cos_phi", "loading_percent", "efficiency_percent"]
            net.motor.loc[index, columns] = p_mw, p_mw / math.hypot(p_mw, q_mvar), 100.0, 100.0
            continue
        # A motor of pandapower's can only draw both.
        net.motor = net.motor.drop(index)
        if p_mw < 0:
            pp.create_sgen(net, p_mw=-p_mw, q_mvar=-q_mvar, **converted.placed(machine))
        else:
            pp.create_load(net, p_mw=p_mw, q_mvar=q_mvar, **converted.placed(machine))


def _correct_lines(converted: Converted) -> None:
    line, segments = converted.net.line, [segment for _, segment in converted.rows("line")]
    r_ohm, x_ohm = (np.array([segment.number(name) for segment in segments]) for name in "rx")
    # The converter drops the signs.
    line["r_ohm_per_km"] *= np.sign(r_ohm)
    line["x_ohm_per_km"] *= np.sign(x_ohm)
    is_jumper = (r_ohm == 0) & (x_ohm == 0)
    line["length_km"] = line["length_km"].mask(is_jumper, 0.0)
    line["length_known"] = np.array(["length" in segment.values for segment in segments], dtype=bool) | is_jumper


def _open_single_ends(converted: Converted) -> None:
    """The converter takes a whole branch out of service for one end: a third winding's load, or a cable's charging."""
    for element in ("trafo3w", "line"):
        for index, branch in converted.rows(element):
            loose = [end for end in converted.model.terminals(branch) if not end.flag("connected", True)]
            if len(loose) == 1 and (bus := converted.bus(loose[0])) is not None:
                open_end(converted.net, element, index, bus)


def _add_load_responses(converted: Converted) -> None:
    unmodelled = []
    for index, load in converted.rows("load"):
        response = converted.model.follow(load, "LoadResponse") if load.kind in LOADS else None
        if response is None:
            continue
        for power in "pq":
            shares = _impedance_and_current_shares(response, power)
            if shares is None:
                unmodelled.append(load)
                break
            columns = [f"const_z_{power}_percent", f"const_i_{power}_percent"]
            converted.net.load.loc[index, columns] = 100 * shares[0], 100 * shares[1]
    converted.warn("a LoadResponseCharacteristic that no shares can express is taken as constant power", unmodelled)


def _impedance_and_current_shares(response: Item, power: str) -> tuple[float, float] | None:
    if response.flag("exponentModel", False):
        # Between whole exponents, the mix of their neighbours has the same slope at rated voltage.
        exponent = response.number(f"{power}VoltageExponent", 0)
        return (max(exponent - 1, 0), 1 - abs(exponent - 1)) if 0 <= exponent <= 2 else None
    parts = [response.number(f"{power}Constant{part}", 0) for part in ("Impedance", "Current", "Power")]
    if min(parts) < 0:
        return None
    return (parts[0] / sum(parts), parts[1] / sum(parts)) if sum(parts) else (0.0, 0.0)
