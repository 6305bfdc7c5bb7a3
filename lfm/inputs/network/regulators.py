"""Tap controllers, taken as data."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lfm.inputs.findings import Findings, listed
from lfm.inputs.model import Regulator
from lfm.inputs.network.inverters import drives_inverters
from lfm.inputs.network.review import has_tap_changer
from lfm.inputs.network.serialised import Described
from lfm.inputs.network.tap_steps import tap_direction, tap_range, tap_step_pu, tap_table

_TAP_CONTROLLERS = ("DiscreteTapControl", "ContinuousTapControl")
_OLD_NAMES = {"tid": "element_index", "trafotable": "element", "u_set": "vm_set_pu"}
_OLD_NAMES |= {"u_lower": "vm_lower_pu", "u_upper": "vm_upper_pu"}
SET_POINT_RANGE_PU = (0.8, 1.2)


def tap_fault(net: Any, element: str, index: int) -> str | None:
    """Why this transformer's tap cannot change its voltage, if so."""
    trafo, table = net[element].loc[[index]], tap_table(net, element, index)
    if table is None and not has_tap_changer(trafo).all():
        return f'{element} {index} has no tap_changer_type, so its tap does nothing; set it to "Ratio" in the network'
    if table is None and (trafo["tap_changer_type"] == "Tabular").all():
        return f"{element} {index} has a Tabular tap changer but no tap_dependency_table, so its tap does nothing"
    needed = ("tap_side", "tap_pos", *(("tap_neutral", "tap_min", "tap_max") if table is None else ()))
    if missing := [column for column in needed if column not in trafo or trafo[column].isna().all()]:
        return f"{element} {index} has no {listed(missing)} in the network"
    return None


def regulation_fault(net: Any, element: str, index: int) -> str | None:
    if fault := tap_fault(net, element, index):
        return fault
    if (table := tap_table(net, element, index)) is not None:
        low, high = tap_range(net, element, index)
        positions = {net[element].at[index, "tap_pos"], *([] if table.empty else np.arange(low, high + 1))}
        if gaps := sorted(positions - set(table["step"])):
            return f"the tap table of {element} {index} has no step {listed(f'{step:g}' for step in gaps)}"
    elif not tap_step_pu(net, element, index) > 0:
        return f"{element} {index} has no tap_step_percent in the network"
    return None if tap_direction(net, element, index) else f"the tap of {element} {index} shifts only the phase"


def default_dead_band_pu(net: Any, element: str, index: int) -> float:
    """Wider than one step, so that some tap lies within it."""
    return 1.2 * tap_step_pu(net, element, index)


def from_controllers(
    net: Any, controllers: Sequence[Described], file: str, findings: Findings
) -> tuple[Regulator, ...]:
    idle = (item for item in controllers if item.kind not in _TAP_CONTROLLERS and not drives_inverters(item))
    if others := Counter(item.kind for item in idle):
        kinds = listed(f"{kind} ({count})" for kind, count in others.items())
        modelled = "only tap controllers and inverters' curves are modelled"
        findings.add("warning", f"{modelled}; these controllers do not act: {kinds}", file)
    regulators: dict[tuple[str, int], Regulator] = {}
    for controller in controllers:
        if controller.kind in _TAP_CONTROLLERS:
            try:
                for regulator in _regulators(net, controller, file, findings):
                    regulators[regulator.element, regulator.element_index] = regulator
            except (AttributeError, KeyError, TypeError, ValueError):
                findings.add(
                    "warning", f"a {controller.kind} does not act: its transformer or its voltages are missing", file
                )
    return tuple(regulators[key] for key in sorted(regulators))


def _regulators(net: Any, controller: Described, file: str, findings: Findings) -> Iterator[Regulator]:
    values = {_OLD_NAMES.get(name, name): value for name, value in controller.attributes.items()}
    element = values.get("element", "trafo")
    indices = np.atleast_1d(values["element_index"]).astype(int)
    discrete = controller.kind == "DiscreteTapControl"
    low, high = (
        np.broadcast_to(np.asarray(values[name if discrete else "vm_set_pu"], dtype=float), indices.shape)
        for name in ("vm_lower_pu", "vm_upper_pu")
    )
    sides = np.broadcast_to(values.get("side", "lv"), indices.shape)
    for index, side, lower, upper in zip(indices.tolist(), sides, low.tolist(), high.tolist(), strict=True):
        fault = regulation_fault(net, element, index)
        if not SET_POINT_RANGE_PU[0] <= (lower + upper) / 2 <= SET_POINT_RANGE_PU[1] or lower > upper:
            fault = f"its band for {element} {index} is {lower:g} to {upper:g} pu"
        if fault:
            findings.add("warning", f"a {controller.kind} does not act: {fault}", file)
            continue
        if not discrete:
            findings.add("warning", f"the ContinuousTapControl of {element} {index} moves in whole taps here", file)
        band = upper - lower if discrete else default_dead_band_pu(net, element, index)
        bus = values.get("measured_bus", net[element].at[index, f"{side}_bus"])  # CGMES can name a distant one
        yield Regulator(element, index, int(bus), (lower + upper) / 2, band)
