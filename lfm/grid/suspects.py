"""What is likely to blame when a network has no power flow even without the forecast's load."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lfm.inputs.network.naming import in_service, named

_WINDINGS = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_OWN_POWER = {
    "motor": ("pn_mech_mw",),
    "shunt": ("p_mw", "q_mvar"),
    **dict.fromkeys(("ward", "xward"), ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), ("p_a_mw", "p_b_mw", "p_c_mw")),
}
_MISFIT_SHARE = 0.25


def label(net: Any, element: str, index: int) -> str:
    return named(element, net[element].loc[[index]])


def even_without_load(net: Any) -> str:
    suspects = [*_misfitting_voltages(net)][:3] or [*_unequal_shifts(net)][:3]
    suspects = suspects or [*_largest_power(net), *_set_points(net), *_extreme_lines(net)]
    blame = f". Likely to blame: {'; or '.join(suspects)}" if suspects else ""
    return f"it does so even with 0 % of the forecast's load, so the cause is in the network's file{blame}"


def _misfitting_voltages(net: Any) -> Iterator[str]:
    for element, sides in _WINDINGS.items():
        frame = in_service(net, element)
        for side in sides:
            rated_kv, bus_kv = frame[f"vn_{side}_kv"], frame[f"{side}_bus"].map(net.bus["vn_kv"])
            for index in frame.index[(rated_kv / bus_kv - 1).abs() > _MISFIT_SHARE]:
                fit = f"{rated_kv[index]:g} kV at a bus of {bus_kv[index]:g} kV"
                yield f"vn_{side}_kv of {label(net, element, index)}, {fit}"


def _unequal_shifts(net: Any) -> Iterator[str]:
    """Around a loop they drive a current that nothing can carry."""
    for _, alike in in_service(net, "trafo").groupby(["vn_hv_kv", "vn_lv_kv"]):
        shift = alike["shift_degree"].fillna(0) % 360
        if shift.nunique() > 1:
            one, other = (f"{shift[at]:g}° of {label(net, 'trafo', at)}" for at in (shift.idxmin(), shift.idxmax()))
            yield f"shift_degree, if the {one} and the {other} lie in one loop"


def _largest_power(net: Any) -> Iterator[str]:
    powers = [
        (frame[column].abs().max(), column, element, frame[column].abs().idxmax())
        for element, columns in _OWN_POWER.items()
        for frame in [in_service(net, element)]
        for column in frame.columns.intersection(columns)
        if (frame[column].abs() > 0).any()
    ]
    if powers:
        value, column, element, index = max(powers)
        yield f"{column} of {label(net, element, index)}, {value:.4g}"


def _set_points(net: Any) -> Iterator[str]:
    if len(gen := in_service(net, "gen")):
        index = (gen["vm_pu"] - 1).abs().idxmax()
        yield f"vm_pu of {label(net, 'gen', index)}, {gen.at[index, 'vm_pu']:g}"


def _extreme_lines(net: Any) -> Iterator[str]:
    if len(line := in_service(net, "line")):
        ohm: pd.Series = np.hypot(line["r_ohm_per_km"], line["x_ohm_per_km"]) * line["length_km"] / line["parallel"]
        relative = ohm / line["from_bus"].map(net.bus["vn_kv"]) ** 2
        for index in dict.fromkeys([relative.idxmax(), relative.idxmin()]):
            yield f"the impedance of {label(net, 'line', index)}, {ohm[index]:.3g} ohm"
