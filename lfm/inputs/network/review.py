"""Checks of the grid model. What cannot be modelled is refused or warned about by name."""

from typing import Any

import numpy as np
import pandas as pd

from lfm.inputs.findings import Findings, Severity, listed, quoted, refuse
from lfm.inputs.suite import Suite

_BUS_COLUMNS = {
    **dict.fromkeys(
        ("load", "sgen", "storage", "gen", "ext_grid", "shunt", "ward", "xward", "motor", "switch"), ("bus",)
    ),
    **dict.fromkeys(("line", "impedance"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "parallel", "df"),
    "trafo3w": tuple(
        pattern.format(side) for pattern in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent") for side in ("hv", "mv", "lv")
    ),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
}
_FINITE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("vkr_percent", "pfe_kw", "i0_percent"),
    "gen": ("p_mw",),
}
_OTHER = {
    "line": ("max_i_ka",),
    "switch": ("et", "element", "closed"),
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar")),
}
_NOT_MODELLED = {
    **dict.fromkeys(("svc", "tcsc", "ssc"), "FACTS devices"),
    **dict.fromkeys(
        ("dcline", "bus_dc", "line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "source_dc", "load_dc"),
        "DC parts",
    ),
}
_TAP_NUMBERS = {"tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent"}
_KEPT_CONSTANT = ("gen", "motor", "asymmetric_load", "asymmetric_sgen")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
# What pandapower itself takes for a column that a file leaves out.
_DEFAULTS = {"name": None, "in_service": True, "parallel": 1, "df": 1.0, "scaling": 1.0, "slack": False, "type": None}
_DEFAULTED = {
    **dict.fromkeys(("bus", "trafo3w", "ext_grid"), ("name", "in_service")),
    **dict.fromkeys(("load", "sgen", "storage"), ("name", "in_service", "scaling")),
    "line": ("name", "in_service", "parallel", "df", "type"),
    "trafo": ("name", "in_service", "parallel", "df"),
    "gen": ("name", "in_service", "slack"),
    "switch": ("name",),
}
UNRATED_KA = 99_999.0


def in_service(net: Any, element: str) -> pd.DataFrame:
    frame = net.get(element, pd.DataFrame())
    return frame[~frame["in_service"].isin((False,))] if "in_service" in frame else frame


def named(element: str, frame: pd.DataFrame) -> str:
    """Elements as messages list them: `line 3 ('North'), line 4`."""
    names = frame["name"] if "name" in frame else [None] * len(frame)
    labels = (
        f"{element} {index}" + (f" ({quoted(name)})" if isinstance(name, str) and name else "")
        for index, name in zip(frame.index, names, strict=True)
    )
    return listed(labels, 5)


def review(net: Any, file: str, findings: Findings) -> None:
    """Raises `InputRejected` if no power flow can be trusted. Clears stored options, and marks unrated lines."""
    _check_columns(net, file)
    suite = Suite(findings, "network", file)
    _expect_values(suite, net)
    _expect_references(suite, net)
    kinds = [element for element in _NOT_MODELLED if element in net]
    suite.on("not_modelled", [len(in_service(net, element)) for element in kinds], headers=kinds).between(
        0,
        0,
        lambda i: (
            f"{_NOT_MODELLED[kinds[i]]} are not modelled: {named(kinds[i], in_service(net, kinds[i]))}; "
            "take them out of service, or replace them by a load, a generator or a shunt"
        ),
    )
    gens, live = in_service(net, "gen"), in_service(net, "bus").index
    slacks = (
        in_service(net, "ext_grid")["bus"].isin(live).sum() + gens["bus"][gens["slack"].astype(bool)].isin(live).sum()
    )
    suite.on("slacks", [slacks]).between(
        1, None, lambda i: "the network has no slack: no ext_grid or slack generator is in service"
    )
    suite.run()
    _warn(net, file, findings)


def _check_columns(net: Any, file: str) -> None:
    if not len(net.bus):
        refuse("the network has no buses", file)
    for element in {"bus": (), **_BUS_COLUMNS}:
        frame = net[element]
        for column in _DEFAULTED.get(element, ()):
            if column not in frame:
                frame[column] = _DEFAULTS[column]
        needed = [column for group in (_BUS_COLUMNS, _POSITIVE, _FINITE, _OTHER) for column in group.get(element, ())]
        if missing := [column for column in needed if column not in frame]:
            refuse(f"the {element} table lacks the columns {listed(missing)}", file, column=element)
        if len(frame) and (frame.index.dtype.kind not in "iu" or frame.index.has_duplicates or frame.index.min() < 0):
            refuse(f"the {element} table needs an index of distinct whole numbers from 0 up", file, column=element)
        for column in sorted(_TAP_NUMBERS & set(frame)):
            if len(unclear := frame[frame[column].notna() & pd.to_numeric(frame[column], errors="coerce").isna()]):
                refuse(f"{column} is not a number for {named(element, unclear)}", file, column=f"{element}.{column}")
        for flag in {"in_service", "closed"} & set(frame):
            if frame[flag].dtype != bool and len(unclear := frame[~frame[flag].isin((True, False))]):
                refuse(
                    f"{flag} is neither true nor false for {named(element, unclear)}", file, column=f"{element}.{flag}"
                )
            frame[flag] = frame[flag].astype(bool)


def _stack(parts: list[tuple[str, str, pd.Series]]) -> tuple[np.ndarray, list[str], list[str]]:
    """Columns of several tables as one, with each value's element and column."""
    values = np.concatenate([pd.to_numeric(values, errors="coerce").to_numpy(dtype=float) for _, _, values in parts])
    elements = [f"{element} {index}" for element, _, values in parts for index in values.index]
    return values, elements, [f"{element}.{column}" for element, column, values in parts for _ in range(len(values))]


def _expect_values(suite: Suite, net: Any) -> None:
    def expect(name: str, columns: dict[str, tuple[str, ...]], low: float, what: str) -> None:
        frames = {element: in_service(net, element) for element in columns}
        values, elements, headers = _stack(
            [(element, column, frames[element][column]) for element in columns for column in columns[element]]
        )
        suite.on(name, np.where(np.isnan(values), np.inf, values), headers=headers).between(
            low, 1e12, lambda i: f"{elements[i]} needs {what} here, not {values[i]:g}"
        )

    expect("positive_parameter", _POSITIVE, 1e-12, "a number above 0")
    expect("parameter", _FINITE, -1e12, "a number")
    lines = in_service(net, "line")
    ohms = sum(pd.to_numeric(lines[column], errors="coerce").abs() for column in ("r_ohm_per_km", "x_ohm_per_km"))
    suite.on("line_impedance", ohms, headers="line.x_ohm_per_km").between(
        1e-15, None, lambda i: f"line {lines.index[i]} has no impedance; make it a bus-bus switch"
    )


def _expect_references(suite: Suite, net: Any) -> None:
    parts = [
        (element, column, net[element][column], "bus")
        for element, columns in _BUS_COLUMNS.items()
        for column in columns
    ]
    parts += [
        ("switch", "element", net.switch["element"][net.switch["et"] == code], target)
        for code, target in _SWITCHED.items()
    ]
    values, elements, headers = _stack([part[:3] for part in parts])
    targets = [target for *_, values_, target in parts for _ in range(len(values_))]
    found = np.concatenate([column.isin(net[target].index).to_numpy(dtype=int) for *_, column, target in parts])
    suite.on("reference", found, headers=headers).between(
        1, 1, lambda i: f"{elements[i]} refers to {targets[i]} {values[i]:g}, which is not in the network"
    )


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
        if "tap_dependent_impedance" in frame:
            note(
                element,
                frame[frame["tap_dependent_impedance"].isin((True,))],
                "impedances that follow the tap by a stored curve are taken as fixed",
            )
    for element in _KEPT_CONSTANT:
        note(element, in_service(net, element), "these have no forecast and keep the network's power all day")
    for element in ("asymmetric_load", "asymmetric_sgen"):
        note(element, in_service(net, element), "the power flow is balanced, so the phases are summed")


def has_tap_changer(frame: pd.DataFrame) -> pd.Series:
    kinds = frame.get("tap_changer_type", pd.Series(None, frame.index, dtype=object))
    return kinds.isin(("Ratio", "Symmetrical", "Ideal", "Tabular"))
