"""Checks of the grid model. What cannot be modelled is refused or warned about by name."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lfm.inputs.findings import Findings, Severity, listed, quoted, refuse
from lfm.inputs.network.columns import BUSES, FLAGS, NUMBERS, SWITCHED, TAP_CHANGER_TYPES
from lfm.inputs.network.faults import Fault, bus_kv, faults, is_empty, numbers
from lfm.inputs.network.impedances import give_reactance, join_jumpers
from lfm.inputs.network.naming import in_service, named, warn_of
from lfm.inputs.network.slack import name_slacks, no_slack_words, slack_buses
from lfm.inputs.suite import Suite

_OTHER = {"line": ("max_i_ka",), "switch": ("et", "element", "closed")} | dict.fromkeys(
    ("load", "sgen", "storage"), ("p_mw",)
)
_NOT_MODELLED = {
    **dict.fromkeys(("svc", "tcsc", "ssc"), "FACTS devices"),
    **dict.fromkeys(
        ("dcline", "bus_dc", "line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "source_dc", "load_dc"),
        "DC parts",
    ),
}
# What pandapower itself takes for a column that a file leaves out.
_DEFAULTS: dict[str, dict[str, Any]] = {"line": {"type": None}, "gen": {"slack": False}}
# Larger whole numbers do not survive being read as decimals.
_LARGEST_INDEX = 2**53
UNRATED_KA = 99_999.0


def review(net: Any, file: str, findings: Findings, slack: Sequence[str] = ()) -> None:
    """Raises `InputRejected` if no power flow can be trusted. Leaves a network that pandapower can solve."""
    _check_scalars(net, file)
    _check_tables(net, file)
    _expect_none(findings, file, "reference", list(_wrong_references(net)))
    present = [element for element in NUMBERS if len(net[element])]
    found = [fault for element in present for fault in faults(net, element, in_service(net, element))]
    _expect_none(findings, file, "parameter", found)
    _settle_numbers(net, file, findings)
    name_slacks(net, slack, file, findings)
    _expect_a_supplied_ac_network(net, file, findings)
    join_jumpers(net, file, findings)
    give_reactance(net)
    _expect_none(findings, file, "set_point", list(_rival_set_points(net)))
    _warn_of_doubts(net, file, findings)
    _warn(net, file, findings)


def _expect_a_supplied_ac_network(net: Any, file: str, findings: Findings) -> None:
    suite = Suite(findings, "network", file)
    kinds = [element for element in _NOT_MODELLED if element in net]
    counts = [len(in_service(net, element)) if len(net[element]) else 0 for element in kinds]
    suite.on("not_modelled", counts, headers=kinds).between(
        0,
        0,
        lambda i: (
            f"{_NOT_MODELLED[kinds[i]]} are not modelled: {named(kinds[i], in_service(net, kinds[i]))}; "
            "take them out of service, or replace them by a load, a generator or a shunt"
        ),
    )
    suite.on("slacks", [len(slack_buses(net))]).between(1, None, lambda i: no_slack_words(net))
    suite.run()


def _expect_none(findings: Findings, file: str, name: str, found: Sequence[Fault]) -> None:
    suite = Suite(findings, "network", file)
    headers = [*(f"{fault.element}.{fault.column}" for fault in found), ""]
    # The closing zero has the check recorded when nothing is wrong.
    suite.on(name, [1] * len(found) + [0], headers=headers).between(0, 0, lambda i: str(found[i]))
    suite.run()


def _check_scalars(net: Any, file: str) -> None:
    for name, highest in (("f_hz", 1_000), ("sn_mva", 1e6)):
        value = pd.to_numeric(str(net[name]), errors="coerce")
        if not 0 < value <= highest:
            refuse(f"the network needs a number above 0 as its {name}, not {quoted(net[name])}", file, column=name)
        net[name] = float(value)


def _check_tables(net: Any, file: str) -> None:
    if not len(net.bus):
        refuse("the network has no buses", file)
    for element, columns in NUMBERS.items():
        frame = net[element]
        usual = {"name": None} | ({} if element == "switch" else {"in_service": True})
        for column, default in (usual | _DEFAULTS.get(element, {})).items():
            if column not in frame:
                frame[column] = default
        needed = [name for name, number in columns.items() if number.default is None and not number.optional]
        needed += [*BUSES.get(element, ()), *_OTHER.get(element, ())]
        if missing := [column for column in needed if column not in frame]:
            if len(frame):
                refuse(f"the {element} table lacks the columns {listed(missing)}", file, column=element)
            frame[missing] = np.nan
        index = frame.index
        if len(frame) and (index.dtype.kind not in "iu" or index.has_duplicates or index.min() < 0):
            refuse(f"the {element} table needs an index of distinct whole numbers from 0 up", file, column=element)
        if len(frame) and index.max() >= _LARGEST_INDEX:
            refuse(f"the {element} table needs indices of at most 15 digits", file, column=element)
        _check_flags(element, frame, file)


def _check_flags(element: str, frame: pd.DataFrame, file: str) -> None:
    for flag in frame.columns.intersection(list(FLAGS)):
        if frame[flag].dtype == bool:
            continue
        harmless = is_empty(frame, flag) & (FLAGS[flag] is not None)
        if len(unclear := frame[~frame[flag].isin((True, False)) & ~harmless]):
            refuse(f"{flag} is neither true nor false for {named(element, unclear)}", file, column=f"{element}.{flag}")
        frame[flag] = frame[flag].isin((True,)).astype(bool)


def _wrong_references(net: Any) -> Iterator[Fault]:
    def unknown(element: str, frame: pd.DataFrame, column: str, target: str) -> Iterator[Fault]:
        for index, value in frame[column][~numbers(frame, column).isin(net[target].index)].items():
            shown = quoted(value) if isinstance(value, str) else str(value).removesuffix(".0")
            words = f"refers to {target} {shown} as its {column}, which is not in the network"
            yield Fault(element, index, column, f"has an empty {column}" if pd.isna(value) is True else words)

    for element, columns in BUSES.items():
        for column in columns if len(net[element]) else ():
            yield from unknown(element, net[element], column, "bus")
    for index, code in net.switch["et"][~net.switch["et"].isin(list(SWITCHED))].items():
        yield Fault("switch", index, "et", f"needs one of {listed(SWITCHED)} as its et, not {quoted(code)}")
    for code, target in SWITCHED.items():
        switches = net.switch[net.switch["et"].isin((code,))]
        yield from unknown("switch", switches, "element", target)
        if target != "bus" and len(switches):
            ends = np.array([numbers(net[target], end).reindex(numbers(switches, "element")) for end in BUSES[target]])
            astray = (ends != numbers(switches, "bus").to_numpy()).all(axis=0) & ~np.isnan(ends).any(axis=0)
            ends_named = " or ".join(BUSES[target])
            for index in switches.index[astray]:
                yield Fault("switch", index, "bus", f"needs the {ends_named} of its element, a {target}, as its bus")


def _settle_numbers(net: Any, file: str, findings: Findings) -> None:
    """Numbers become floats and references 64-bit integers. An empty optional value takes its default."""
    for element, columns in NUMBERS.items():
        frame = net[element]
        for column in (*BUSES.get(element, ()), *(("element",) if element == "switch" else ())):
            if frame[column].dtype != np.int64:
                frame[column] = numbers(frame, column).astype(np.int64)
        for column, number in columns.items():
            if column not in frame:
                if number.default is not None:
                    frame[column] = float(number.default)
            elif frame[column].dtype != float or (number.default is not None and frame[column].hasnans):
                values = numbers(frame, column)
                frame[column] = values if number.default is None else values.fillna(number.default)
                # pandapower itself leaves a leakage ratio empty where only another transformer has one.
                if number.default is not None and values.hasnans and not column.startswith("leakage"):
                    blank = in_service(net, element).filter(frame.index[values.isna()], axis=0)
                    warn_of(findings, file, element, blank, f"an empty {column} is taken as {number.default:g}")
    net.shunt["vn_kv"] = numbers(net.shunt, "vn_kv").fillna(bus_kv(net, net.shunt["bus"]))


def _rival_set_points(net: Any) -> Iterator[Fault]:
    first: dict[int, tuple[str, float]] = {}
    for element in ("ext_grid", "gen"):
        for index, bus, vm_pu in in_service(net, element)[["bus", "vm_pu"]].itertuples():
            other, held_pu = first.setdefault(bus, (f"{element} {index}", vm_pu))
            if not np.isclose(vm_pu, held_pu) and net.bus.at[bus, "in_service"]:
                yield Fault(
                    element, index, "vm_pu", f"has a vm_pu of {vm_pu:g}, but {other} holds its bus at {held_pu:g}"
                )


def _warn_of_doubts(net: Any, file: str, findings: Findings) -> None:
    """What a grid can have, but seldom has."""
    lines = in_service(net, "line")
    apart = ~np.isclose(bus_kv(net, lines["from_bus"]), bus_kv(net, lines["to_bus"]), rtol=0.01)
    warn_of(findings, file, "line", lines[apart], "the from_bus and to_bus of these lines differ in vn_kv")
    warn_of(findings, file, "line", lines[lines["r_ohm_per_km"] < 0], "a negative r_ohm_per_km gives negative losses")
    if "length_known" in lines:
        message = "lines without a length age at no cost, until inputs.assets gives their replacement_cost_eur"
        warn_of(findings, file, "line", lines[lines["length_known"].isin((False,))], message)
    for element in ("trafo", "trafo3w"):
        frame = in_service(net, element)
        frame = frame[has_tap_changer(frame)]
        position = numbers(frame, "tap_pos")
        beyond = (position < numbers(frame, "tap_min")) | (position > numbers(frame, "tap_max"))
        warn_of(findings, file, element, frame[beyond], "a tap_pos lies outside tap_min to tap_max")
        unset = position.isna() & numbers(frame, "tap_neutral").notna()
        warn_of(findings, file, element, frame[unset], "an empty tap_pos is taken as neutral")


def _warn(net: Any, file: str, findings: Findings) -> None:
    def note(element: str, frame: pd.DataFrame, message: str, severity: Severity = "warning") -> None:
        if len(frame):
            findings.add(severity, f"{message}: {named(element, frame)}", file)

    if net.get("user_pf_options"):
        findings.add("warning", f"the stored power flow options {quoted(net.user_pf_options)} are cleared", file)
    net["user_pf_options"] = {}
    lines = in_service(net, "line")
    note(
        "line",
        lines[~lines["type"].isin(("ol", "cs"))],
        'lines without a type age as cables; overhead lines need type "ol"',
    )
    unrated = ~(pd.to_numeric(net.line["max_i_ka"], errors="coerce") > 0)
    net.line["max_i_ka"] = net.line["max_i_ka"].mask(unrated, UNRATED_KA).astype(float)
    note(
        "line",
        lines[net.line["max_i_ka"][lines.index] >= 99],
        "lines without a real max_i_ka never count as loaded, and do not age",
    )
    for element in ("trafo", "trafo3w"):
        frame = in_service(net, element)
        if {"tap_pos", "tap_neutral"} <= set(frame):
            moved = (frame["tap_pos"].astype(float) - frame["tap_neutral"].astype(float)).abs() > 0
            note(
                element,
                frame[moved & ~has_tap_changer(frame)],
                "a tap_pos off neutral does nothing without a tap_changer_type",
            )
    if "reactive_capability_curve" in (gens := in_service(net, "gen")):
        message = "a reactive capability curve is not read; min_q_mvar and max_q_mvar hold at every power"
        note("gen", gens[gens["reactive_capability_curve"].isin((True,))], message)
    for element in ("asymmetric_load", "asymmetric_sgen"):
        note(element, in_service(net, element), "the power flow is balanced, so the phases are summed")


def has_tap_changer(frame: pd.DataFrame) -> pd.Series:
    kinds = frame.get("tap_changer_type", pd.Series(None, frame.index, dtype=object))
    return kinds.isin(TAP_CHANGER_TYPES)
