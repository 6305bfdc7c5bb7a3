"""Inverters' curves of reactive power, from the network's controllers or from a cell of a table."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.inputs.findings import Findings, listed, quoted
from lfm.inputs.model import Inverter
from lfm.inputs.network.serialised import Described

INVERTER_ELEMENTS = ("sgen", "storage")
CURVE_EXAMPLES = {"q_u_curve": "0.93:0.33 0.97:0 1.03:0 1.07:-0.33", "cos_phi_p_curve": "0.5:1 1:-0.9"}
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)"
_POINT = re.compile(rf"({_NUMBER})\s*:\s*({_NUMBER})")
_CONSTANT_MODEL = re.compile(r"QModel(ConstQ|CosphiSn|CosphiP|CosphiPQ)\(\w+=([-+.\de]+)\)")
_VOLTAGE_RANGE_PU = (0.5, 1.5)
_LEAST_COS_PHI = 0.5
_FAR_MW = 1e6  # the end of a straight line through zero


class CurveFault(ValueError):
    """Why a curve cannot be used, in words for the user."""


def from_text(net: Any, element: str, index: int, column: str, text: str, sn_mva: float | None) -> Inverter:
    """A curve as `CURVE_EXAMPLES` show. P and Q are shares of the rating; a negative Q or cos φ absorbs."""
    plain = text.replace("\N{MINUS SIGN}", "-")
    points = [[float(number.replace(",", ".")) for number in point] for point in _POINT.findall(plain)]
    if not points or _POINT.sub("", plain).strip(" ,;|\t\n"):
        raise CurveFault(f"{quoted(text)} is no curve; write its points as in '{CURVE_EXAMPLES[column]}'")
    x, y = _rising(*np.array(points).T)
    sn_mva, bus = sn_mva or _rating_mva(net, element, index), int(net[element].at[index, "bus"])
    if column == "q_u_curve":
        _check_voltages(x)
        if np.abs(y).max() > 1:
            raise CurveFault("Q is a share of sn_mva, from -1 to 1")
        return _inverter(element, index, bus, "q_of_u", x, y * sn_mva)
    if x[0] < 0 or x[-1] > 1.5:
        raise CurveFault("P is a share of sn_mva, from 0 to 1.5")
    if not ((np.abs(y) >= _LEAST_COS_PHI) & (np.abs(y) <= 1)).all():
        raise CurveFault(f"cos φ lies from {_LEAST_COS_PHI} to 1, with a minus where the inverter absorbs")
    return _inverter(element, index, bus, "cos_phi_of_p", x * sn_mva, np.sign(y) - y)


def doubt(inverter: Inverter) -> str | None:
    """Sign conventions differ, and a curve with the wrong one drives the voltage the wrong way."""
    name = f"{inverter.element} {inverter.element_index}"
    if inverter.curve == "q_of_u" and inverter.y[-1] > inverter.y[0]:
        return f"the Q(U) curve of {name} injects more as the voltage rises; a negative Q absorbs"
    if inverter.curve == "cos_phi_of_p" and inverter.y[-1] > 0:
        return f"the cos φ(P) curve of {name} raises the voltage at full power; a negative cos φ absorbs"
    return None


def drives_inverters(controller: Described) -> bool:
    values = controller.attributes if isinstance(controller.attributes, dict) else {}
    if controller.kind == "DERController":
        return values.get("element") in INVERTER_ELEMENTS and values.get("q_model") is not None
    sets_reactive_power = (
        values.get("output_element") in INVERTER_ELEMENTS and values.get("output_variable") == "q_mvar"
    )
    return controller.kind == "CharacteristicControl" and sets_reactive_power


def inverters_of(net: Any, controllers: Sequence[Described], file: str, findings: Findings) -> tuple[Inverter, ...]:
    inverters: dict[tuple[str, int], Inverter] = {}
    idle: dict[str, list[str]] = {}
    for controller in filter(drives_inverters, controllers):
        values, by_model = controller.attributes, controller.kind == "DERController"
        element, indices = (values.get(key if by_model else f"output_{key}") for key in ("element", "element_index"))
        try:
            found = list((_from_model if by_model else _from_characteristic)(net, element, _whole(indices), values))
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            why = str(error) if isinstance(error, CurveFault) else "its element, its bus or its curve is missing"
            names = idle.setdefault(f"a {controller.kind} does not act: {why}", [])
            names += [f"{element} {index}" for index in (indices if isinstance(indices, list) else [indices])]
            continue
        inverters |= {inverter.key: inverter for inverter in found}
        if by_model and (values.get("pqv_area") or pd.notna(np.ravel(values.get("saturate_sn_mva"))).any()):
            names = idle.setdefault("a DERController's pqv_area and saturate_sn_mva are not applied", [])
            names += [f"{element} {inverter.element_index}" for inverter in found]
    for message, names in idle.items():
        findings.add("warning", f"{message} ({listed(names, 5)})", file)
    return tuple(inverters[key] for key in sorted(inverters))


def _from_model(net: Any, element: str, indices: list[int], values: dict[str, Any]) -> Iterator[Inverter]:
    """pandapower saves a Q model as text, which holds a constant but no curve."""
    if not (model := _CONSTANT_MODEL.fullmatch(str(values["q_model"]))):
        raise CurveFault(
            f"pandapower does not save the points of its {quoted(values['q_model'])}, so the inverter has a curve "
            "only if inputs.assets gives its q_u_curve or cos_phi_p_curve"
        )
    kind, value = model[1], float(model[2])
    if not abs(value) <= 1 or (kind == "CosphiPQ" and value == 0):
        raise CurveFault(f"{quoted(model[0])} is impossible")
    for index in indices:
        bus = int(net[element].at[index, "bus"])
        if kind in ("ConstQ", "CosphiSn"):
            x, y = [0.0], [value * _rating_mva(net, element, index) * _scaling(net, element, index)]
        else:
            per_mw = np.sign(value) * np.sqrt(1 - value**2) / (abs(value) if kind == "CosphiPQ" else 1)
            x, y = [0.0, _FAR_MW], [0.0, per_mw * _FAR_MW]
        yield _as_injection(element, index, bus, "q_of_p", np.array(x), np.array(y))


def _from_characteristic(net: Any, element: str, indices: list[int], values: dict[str, Any]) -> Iterator[Inverter]:
    characteristic, reads = values["characteristic"], (values["input_element"], values["input_variable"])
    if characteristic.kind != "Characteristic":
        raise CurveFault(f"its curve is a {characteristic.kind}, and only a piecewise linear Characteristic is read")
    x, y = _rising(*(np.asarray(characteristic.attributes[axis], dtype=float) for axis in ("x_vals", "y_vals")))
    sources = np.broadcast_to(_whole(values["input_element_index"]), len(indices)).tolist()
    for index, source in zip(indices, sources, strict=True):
        scaling = _scaling(net, element, index)
        if reads == ("res_bus", "vm_pu") and source in net.bus.index:
            _check_voltages(x)
            yield _as_injection(element, index, source, "q_of_u", x, y * scaling)
        elif reads in ((element, "p_mw"), (f"res_{element}", "p_mw")) and source == index:
            mw = x * scaling if reads[0] == element else x
            yield _as_injection(element, index, int(net[element].at[index, "bus"]), "q_of_p", mw, y * scaling)
        else:
            raise CurveFault("it follows neither the voltage of a bus nor the inverter's own p_mw")


def _as_injection(element: str, index: int, bus: int, curve: Any, x: Floats, y: Floats) -> Inverter:
    """To pandapower, a storage's powers are consumption."""
    if element == "storage":
        x, y = (x, -y) if curve == "q_of_u" else (-x[::-1], -y[::-1])
    return _inverter(element, index, bus, curve, x, y)


def _inverter(element: str, index: int, bus: int, curve: Any, x: Floats, y: Floats) -> Inverter:
    return Inverter(element, index, bus, curve, tuple(x.tolist()), tuple(y.tolist()))


def _whole(indices: Any) -> list[int]:
    if isinstance(indices, Described):  # a pandas Index or Series
        indices = indices.attributes["data"] if isinstance(indices.attributes, dict) else indices.attributes
    return [int(index) for index in np.atleast_1d(indices)]


def _rising(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    if x.ndim != 1 or not len(x) or x.shape != y.shape or not np.isfinite([x, y]).all():
        raise CurveFault("each point of a curve needs two numbers")
    if (np.diff(x) <= 0).any():
        raise CurveFault("the first numbers of a curve's points must rise from each to the next")
    return x, y


def _check_voltages(vm_pu: Floats) -> None:
    if len(vm_pu) > 1 and not ((vm_pu >= _VOLTAGE_RANGE_PU[0]) & (vm_pu <= _VOLTAGE_RANGE_PU[1])).any():
        raise CurveFault("a Q(U) curve's voltages are in pu")


def _rating_mva(net: Any, element: str, index: int) -> float:
    sn_mva = pd.to_numeric(net[element].loc[index].get("sn_mva"), errors="coerce")
    if pd.isna(sn_mva) or not 0 < sn_mva < np.inf:
        raise CurveFault("the curve is relative to sn_mva, which the network lacks; give it in inputs.assets")
    return float(sn_mva)


def _scaling(net: Any, element: str, index: int) -> float:
    """pandapower scales what a controller sets. Zero only marks a case in which the plant stands still."""
    return float(net[element].at[index, "scaling"]) or 1.0
