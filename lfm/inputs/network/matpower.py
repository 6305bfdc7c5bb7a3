"""A MATPOWER case, as text or as a MATLAB file, through pandapower's converter."""

import re
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.converter.matpower.from_mpc import _m2ppc, _mat2ppc
from pandapower.converter.pypower import from_ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from lfm.inputs.findings import listed, quoted, refuse
from lfm.inputs.model import Source

# Such as `mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3`, with which many distribution cases end.
_CHANGE_BY_CODE = re.compile(
    r"^[^%\n]*\bmpc(?:\.\w+\s*\(.*\)\s*=[^=]|\s*=\s*\w+\s*\(\s*(?:mpc|.*,\s*mpc)\b).*", re.MULTILINE
)


def convert_matpower(source: Source, text: str | None) -> dict[str, Any]:
    """`text` is None for a MATLAB file. Buses keep the case's numbers."""
    case = _read_case(source, text)
    for table in ("bus", "gen", "branch"):
        case[table] = np.atleast_2d(case[table]).astype(float)
    bus, branch = case["bus"], case["branch"]
    # The reader counts from 0.
    bus[:, idx_bus.BUS_I] += 1
    case["gen"][:, idx_gen.GEN_BUS] += 1
    branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]] += 1
    if len(unknown := bus[~(bus[:, idx_bus.BASE_KV] > 0), idx_bus.BUS_I]):
        refuse(f"these buses need a baseKV above 0: {listed(unknown.astype(int))}", source.name)
    if np.any(case.get("dcline", 0)) or np.any(case.get("mpc_additional_data", {}).get("dcline", 0)):
        refuse("DC parts are not modelled: the case has a dcline table; replace it by loads", source.name)
    case.pop("gencost", None)
    _restate_transformers(bus, branch, float(case["baseMVA"]))
    net = from_ppc(case)
    # The converter leaves every branch but a line in service.
    kinds = net._from_ppc_lookups["branch"]
    for element in ("trafo", "impedance"):
        own = (kinds["element_type"] == element).to_numpy()
        net[element].loc[kinds["element"][own].astype(int), "in_service"] = branch[own, idx_brch.BR_STATUS] > 0
    net.line["length_known"] = False
    return dict(net)


def _read_case(source: Source, text: str | None) -> dict[str, Any]:
    if text is not None and find_spec("matpowercaseframes") is None:
        refuse("reading a .m file needs lfm's matpower extra, or: pip install matpowercaseframes", source.name)
    if text is not None and (change := _CHANGE_BY_CODE.search(text)):
        message = f"the case changes its tables by code, which is not run: {quoted(change[0].strip())}"
        row = text.count("\n", 0, change.start()) + 1
        refuse(f"{message}; write it out in MATPOWER with savecase('plain.m', loadcase(...))", source.name, row)
    with tempfile.TemporaryDirectory() as folder:  # the readers take only files
        path = Path(folder, "case.mat" if text is None else "case.m")
        path.write_bytes(source.content if text is None else text.encode("ascii", errors="replace"))
        return _mat2ppc(str(path), "mpc") if text is None else _m2ppc(str(path))


def _restate_transformers(bus: Any, branch: Any, base_mva: float) -> None:
    """MATPOWER's ratio is at the from end and the converter's at the HV end, so each must start there.

    A branch's charging moves to its buses, since pandapower's transformers can only draw reactive power.
    """
    row_of = {number: row for row, number in enumerate(bus[:, idx_bus.BUS_I])}
    for own in branch:
        start, end = (bus[row_of[number]] for number in own[[idx_brch.F_BUS, idx_brch.T_BUS]])
        ratio = own[idx_brch.TAP]
        if ratio == 1 and own[idx_brch.SHIFT] == 0:
            continue
        half_mvar = own[idx_brch.BR_B] / 2 * base_mva * (own[idx_brch.BR_STATUS] > 0)
        start[idx_bus.BS] += half_mvar / ratio**2
        end[idx_bus.BS] += half_mvar
        own[idx_brch.BR_B] = 0
        if start[idx_bus.BASE_KV] < end[idx_bus.BASE_KV]:
            own[[idx_brch.F_BUS, idx_brch.T_BUS]] = own[[idx_brch.T_BUS, idx_brch.F_BUS]]
            own[[idx_brch.BR_R, idx_brch.BR_X]] *= ratio**2
            own[[idx_brch.TAP, idx_brch.SHIFT]] = 1 / ratio, -own[idx_brch.SHIFT]
