"""Which elements balance the network, and the setting that names them."""

from collections.abc import Sequence
from typing import Any

import pandapower as pp
import pandas as pd

from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.network.naming import in_service, named

_CANDIDATES = ("ext_grid", "gen", "xward", "ward", "sgen")


def slack_buses(net: Any) -> set[int]:
    gens = in_service(net, "gen")
    buses = {*in_service(net, "ext_grid")["bus"], *gens["bus"][gens["slack"].astype(bool)]}
    return buses & set(in_service(net, "bus").index)


def name_slacks(net: Any, names: Sequence[str], file: str, findings: Findings) -> None:
    """They replace the file's slack generators. An external grid has no power of its own, so it stays a slack."""
    chosen = dict.fromkeys(_find(net, name, file) for name in names)
    if chosen:
        net.gen["slack"] = False
    for element, index in chosen:
        make_slack(net, element, index, file, findings)


def no_slack_words(net: Any) -> str:
    return (
        "the network has no slack: no ext_grid or slack generator is in service; "
        f"name one with grid.slack, or with lfm init --slack{_offer(net)}"
    )


def make_slack(net: Any, element: str, index: int, file: str, findings: Findings) -> None:
    row = net[element].loc[index]
    if element == "ext_grid":
        return
    # A CGMES infeed's reactive limits and power describe an exchange, not a machine.
    if element == "gen" and row.get("origin_class") != "ExternalNetworkInjection":
        net.gen.loc[index, "slack"] = True
        return
    vm_pu = row.get("vm_pu")
    if pd.isna(vm_pu):
        vm_pu = 1.0
        message = f"{named(element, net[element].loc[[index]])} has no voltage target, so as the slack it holds 1 pu"
        findings.add("warning", message, file)
    origin = {"origin_id": row["origin_id"]} if "origin_id" in row else {}
    pp.create_ext_grid(net, int(row["bus"]), float(vm_pu), name=row.get("name"), **origin)
    net[element] = net[element].drop(index)


def _find(net: Any, name: str, file: str) -> tuple[str, int]:
    found = [
        (element, int(index))
        for element in _CANDIDATES
        for index, row in in_service(net, element).iterrows()
        if name in (f"{element} {index}", f"{element}_{index}", str(row.get("name")))
        or name.lstrip("_") == str(row.get("origin_id")).lstrip("_")
    ]
    if not found:
        refuse(f"grid.slack names {quoted(name)}, which is no infeed or generator in service{_offer(net)}", file)
    if len(found) > 1:
        meanings = listed(f"{element} {index}" for element, index in found)
        refuse(f"grid.slack names {quoted(name)}, which could be {meanings}; write one of these", file)
    return found[0]


def _offer(net: Any) -> str:
    groups = [named(element, frame) for element in _CANDIDATES if len(frame := in_service(net, element))]
    return f"; the network has {', '.join(groups)}" if groups else ""
