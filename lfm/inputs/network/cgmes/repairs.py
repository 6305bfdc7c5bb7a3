"""Restating a model of either version as the plain CGMES 2.4.15 that the converter reads rightly."""

from collections import defaultdict
from collections.abc import Sequence

from lfm.inputs.findings import listed, quoted, refuse
from lfm.inputs.network.cgmes.model import Item, Model

SWITCHES = ("Breaker", "Disconnector", "LoadBreakSwitch", "Switch")
OTHER_SWITCHES = (
    "Fuse",
    "Jumper",
    "Recloser",
    "Sectionaliser",
    "DisconnectingCircuitBreaker",
    "ProtectedSwitch",
    "Cut",
)
LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
TAP_CHANGERS = (
    "RatioTapChanger",
    *(f"PhaseTapChanger{kind}" for kind in ("Linear", "Symmetrical", "Asymmetrical", "Tabular")),
)
_TWO_ENDED = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch", *SWITCHES, *OTHER_SWITCHES)
_BOUNDARY = "the boundary files (EQ_BD, and TP_BD for CGMES 2.4.15) are probably missing: put them with the others"
# What stands in for an attribute that is left out: another attribute, or a number.
_FALLBACKS: dict[tuple[str, ...], dict[str, str | float]] = {
    (*SWITCHES, *OTHER_SWITCHES): {"open": "normalOpen"},
    TAP_CHANGERS: {"step": "normalStep"},
    ("LinearShuntCompensator", "NonlinearShuntCompensator"): {"sections": "normalSections", "gPerSection": 0},
    ("CurrentLimit",): {"value": "normalValue"},
    ("OperationalLimitType",): {"limitType": "kind"},
    ("PowerTransformerEnd",): {"g": 0},
    ("RatioTapChangerTablePoint", "PhaseTapChangerTablePoint"): {"r": 0, "x": 0},
}


def repair(model: Model, slack: Sequence[str]) -> None:
    _require_nodes(model)
    _give_nodes_their_voltage(model)
    _fill_in(model)
    _disconnect_what_is_out_of_service(model)
    _order_windings(model)
    _put_slack_first(model, slack)
    _drop_idle_controls(model)


def is_whole(model: Model, equipment: Item) -> bool:
    """One switch with a loose end would make the converter drop every switch."""
    ends = [terminal for terminal in model.terminals(equipment) if model.node(terminal)]
    return len(ends) == len(model.terminals(equipment)) and (equipment.kind not in _TWO_ENDED or len(ends) == 2)


def _require_nodes(model: Model) -> None:
    if not model.of("ConnectivityNode", "TopologicalNode"):
        refuse("this is no whole CGMES model: it lacks the profile topology (TP)", model.file)
    for terminal in model.of("Terminal"):
        wanted = terminal.values.get("ConnectivityNode") or terminal.values.get("TopologicalNode")
        if wanted and wanted not in model.items:
            owner = model.follow(terminal, "ConductingEquipment") or terminal
            refuse(f"{owner} ends at the node {quoted(wanted)}, which no file defines; {_BOUNDARY}", model.file)


def _give_nodes_their_voltage(model: Model) -> None:
    """The converter knows a connectivity node's voltage only from a voltage level, which a line's nodes lack."""
    by_equipment: dict[str, list[str | None]] = defaultdict(list)
    for terminal in model.of("Terminal"):
        for holder in ("TopologicalNode", "ConductingEquipment"):
            if (node := model.node(terminal)) and (known := model.follow(terminal, holder)):
                by_equipment[node.key].append(known.values.get("BaseVoltage"))
    for node in model.of("ConnectivityNode", "TopologicalNode"):
        container = model.follow(node, "ConnectivityNodeContainer")
        level = model.follow(container, "VoltageLevel") or container
        holders = (node, level, model.follow(node, "TopologicalNode"))
        stated = [*(holder.values.get("BaseVoltage") for holder in holders if holder), *by_equipment[node.key]]
        base = next((key for key in stated if key in model.items), None)
        if base is None and any(stated):
            wanted = quoted(next(filter(None, stated)))
            refuse(f"{node} has the BaseVoltage {wanted}, which no file defines; {_BOUNDARY}", model.file)
        if base and node.kind == "ConnectivityNode" and (level is None or level.kind != "VoltageLevel"):
            own = Item(f"{node.key}_level", "VoltageLevel", model.file, {"eq"}, {"BaseVoltage": base})
            if container and container.kind == "Substation":
                own.values["Substation"] = container.key
            model.items[own.key] = own
            node.values["ConnectivityNodeContainer"] = own.key
        elif base:
            node.values["BaseVoltage"] = base


def _fill_in(model: Model) -> None:
    for kinds, fallbacks in _FALLBACKS.items():
        for item in model.of(*kinds):
            for attribute, fallback in fallbacks.items():
                value = item.values.get(fallback) if isinstance(fallback, str) else str(fallback)
                if value is not None:
                    item.values.setdefault(attribute, value)
    for line in model.of("ACLineSegment"):
        # The converter divides by the length, and takes 1 km for none.
        if line.number("length") == 0:
            del line.values["length"]
    if stateless := [item for item in model.of(*TAP_CHANGERS) if "step" not in item.values]:
        refuse(f"these have no step in the steady state (SSH): {listed(stateless)}", model.file)


def _disconnect_what_is_out_of_service(model: Model) -> None:
    """Only CGMES 3.0 has `inService`."""
    for item in model.items.values():
        if not item.flag("inService", True):
            for terminal in model.terminals(item):
                terminal.values["connected"] = "false"


def _order_windings(model: Model) -> None:
    """The converter takes the first end for the HV side."""
    ends = defaultdict(list)
    for end in model.of("PowerTransformerEnd"):
        ends[end.values.get("PowerTransformer")].append(end)
    for own in ends.values():
        own.sort(key=lambda end: end.number("endNumber"))
        highest = max(own, key=lambda end: end.number("ratedU"))
        if highest is not own[0]:
            own.sort(key=lambda end: -end.number("ratedU"))
            for number, end in enumerate(own, 1):
                end.values["endNumber"] = str(number)
                # The converter takes every clock number for a lag of the lower side.
                clock = end.number("phaseAngleClock", 0) - highest.number("phaseAngleClock", 0)
                end.values["shiftedClock"] = str(clock % 12)
            for end in own:
                end.values["phaseAngleClock"] = end.values.pop("shiftedClock")


def _put_slack_first(model: Model, slack: Sequence[str]) -> None:
    """A named slack replaces those that the model's priorities choose."""
    for source in model.of("ExternalNetworkInjection", "SynchronousMachine") if slack else ():
        is_named = {source.name, source.key, source.key.lstrip("_")} & set(slack)
        source.values["referencePriority"] = "1" if is_named else "0"


def _drop_idle_controls(model: Model) -> None:
    """The converter lets a machine hold its voltage even if the machine's own control is off."""
    for machine in model.of("SynchronousMachine"):
        if not machine.flag("controlEnabled", True) and not machine.number("referencePriority", 0) > 0:
            machine.values.pop("RegulatingControl", None)
