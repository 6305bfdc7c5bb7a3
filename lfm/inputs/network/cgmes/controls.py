"""What holds a voltage in a CGMES model: the slack, tap changers and machines."""

from collections.abc import Iterator

from pandapower.topology import connected_components, create_nxgraph

from lfm.inputs.network.cgmes.equipment import Converted
from lfm.inputs.network.cgmes.model import Item
from lfm.inputs.network.cgmes.repairs import TAP_CHANGERS
from lfm.inputs.network.serialised import Described
from lfm.inputs.network.slack import make_slack, slack_buses

_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


def choose_slacks(converted: Converted) -> None:
    """Where the priorities give an island no slack, its only infeed is one."""
    net, held = converted.net, slack_buses(converted.net)
    infeeds = [
        (element, index, int(net[element].at[index, "bus"]), item)
        for element in ("gen", "sgen")
        for index, item in converted.rows(element)
        if item.kind == "ExternalNetworkInjection" and net[element].at[index, "in_service"]
    ]
    for island in connected_components(create_nxgraph(net)) if infeeds else ():
        own = [infeed for infeed in infeeds if infeed[2] in island]
        if len(own) == 1 and not held & island:
            element, index, _, item = own[0]
            message = f"no reference priority names a slack, so the only infeed is taken: {item}"
            converted.findings.add("info", message, converted.model.file)
            make_slack(net, element, index, converted.model.file, converted.findings)


def tap_controllers(converted: Converted) -> Iterator[Described]:
    """From each control's target and dead band. The converter takes operational voltage limits for the band."""
    model, net = converted.model, converted.net
    for element, sides in _SIDES.items():
        for index, _ in converted.rows(element):
            trafo = net[element].loc[index]
            changer = model.items.get(trafo["tapchanger_id"])
            control = _acting_control(converted, changer) if changer else None
            if control is None or (bus := converted.bus(model.follow(control, "Terminal"))) is None:
                continue
            kv = float(net.bus.at[bus, "vn_kv"])
            side = min(sides, key=lambda side: (trafo[f"{side}_bus"] != bus, abs(trafo[f"vn_{side}_kv"] - kv)))
            target_pu, band_pu = control.number("targetValue") / kv, control.number("targetDeadband", 0) / kv
            values = {"element": element, "element_index": index, "side": side}
            if side != "hv":
                values["measured_bus"] = bus
            if band_pu > 0:
                band = {"vm_lower_pu": target_pu - band_pu / 2, "vm_upper_pu": target_pu + band_pu / 2}
                yield Described("DiscreteTapControl", values | band)
            else:
                yield Described("ContinuousTapControl", values | {"vm_set_pu": target_pu})


def _acting_control(converted: Converted, changer: Item) -> Item | None:
    control = converted.model.voltage_control(changer, "TapChangerControl")
    return control if changer.kind == "RatioTapChanger" and changer.flag("ltcFlag", True) else None


def warn_of_other_controls(converted: Converted) -> None:
    model, net = converted.model, converted.net
    first_changers = {key for element in _SIDES for key in net[element]["tapchanger_id"]}

    def acts(changer: Item) -> bool:
        control = _acting_control(converted, changer)
        return changer.key in first_changers and converted.bus(model.follow(control, "Terminal")) is not None

    def is_on(item: Item, attribute: str) -> bool:
        control = model.follow(item, attribute)
        return control is not None and control.flag("enabled", False) and item.flag("controlEnabled", True)

    shunts = model.of("LinearShuntCompensator", "NonlinearShuntCompensator", "StaticVarCompensator")
    idle = [changer for changer in model.of(*TAP_CHANGERS) if is_on(changer, "TapChangerControl") and not acts(changer)]
    idle += [shunt for shunt in shunts if is_on(shunt, "RegulatingControl")]
    converted.warn("these controls are not modelled, so the steady state's setting holds all day", idle)
    remote = [item for _, item in converted.rows("gen") if _regulates_afar(converted, item)]
    converted.warn("these hold their target at their own bus, not at the distant one that the model names", remote)


def _regulates_afar(converted: Converted, machine: Item) -> bool:
    model, bus = converted.model, converted.net.bus
    own, measured = (
        converted.bus(model.terminals(machine)[0]),
        converted.bus(model.follow(machine, "RegulatingControl", "Terminal")),
    )
    if measured is None or measured == own:
        return False
    return bus.at[own, "cim_topnode"] != bus.at[measured, "cim_topnode"]
