"""The rows of the assets table that give inverters their curves."""

from collections.abc import Mapping
from typing import Any

from lfm.inputs.model import Inverter
from lfm.inputs.network.inverters import CURVE_EXAMPLES, CurveFault, from_text

CURVE_KEYS = (*CURVE_EXAMPLES, "sn_mva")


def read_curve(net: Any, element: str, index: int, given: Mapping[str, Any]) -> tuple[Inverter | None, dict[str, str]]:
    """The row's inverter if it has a curve, and the faults by column."""
    columns = [column for column in CURVE_EXAMPLES if column in given]
    if len(columns) > 1:
        return None, {columns[1]: f"an inverter follows one curve; give {' or '.join(columns)}"}
    if not columns:
        return None, {
            "sn_mva": f"sn_mva serves a {' or a '.join(CURVE_EXAMPLES)}, and the row has none"
        } if given else {}
    try:
        return from_text(net, element, index, columns[0], given[columns[0]], given.get("sn_mva")), {}
    except CurveFault as fault:
        return None, {columns[0]: str(fault)}
