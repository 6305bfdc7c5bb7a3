"""Values that no grid can have, each with its element and column."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lfm.inputs.findings import quoted
from lfm.inputs.network.columns import NUMBERS, TAP_CHANGER_TYPES, WINDINGS

LONGEST_JUMPER_KM = 0.1
# Reduced transmission networks hold negative resistances and losses; nothing below this voltage does.
_EQUIVALENTS_FROM_KV = 60.0
_NEVER_NEGATIVE = {
    "line": ("r_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vkr_percent", "pfe_kw"),
    "trafo3w": ("pfe_kw", *(f"vkr_{side}_percent" for side in WINDINGS)),
}
_SIDES = {"trafo": ("hv", "lv"), "trafo3w": WINDINGS}


@dataclass(frozen=True)
class Fault:
    element: str
    index: int
    column: str
    words: str

    def __str__(self) -> str:
        return f"{self.element} {self.index} {self.words}"


# A column, which rows are wrong in it, and what they need instead.
Rule = tuple[str, pd.Series, str]


def faults(net: Any, element: str, frame: pd.DataFrame) -> list[Fault]:
    """Of these rows of a table. Values are compared with each other only once each is possible by itself."""
    for rules in (_single_values, _relations):
        found = [
            Fault(element, index, column, f"needs {needed} as its {column}, not {_shown(frame, index, column)}")
            for column, wrong, needed in (rules(net, element, frame) if len(frame) else ())
            for index in frame.index[wrong.to_numpy(dtype=bool)]
        ]
        if found:
            return found
    return []


def numbers(frame: pd.DataFrame, column: str) -> pd.Series:
    """NaN for text, and for a column that is left out."""
    if column not in frame:
        return pd.Series(np.nan, frame.index)
    values = frame[column]
    if values.dtype in (np.float64, np.int64, np.uint32):
        return values.astype(float)
    return pd.Series(pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan), frame.index)


def is_empty(frame: pd.DataFrame, column: str) -> pd.Series:
    if column not in frame:
        return pd.Series(True, frame.index)
    return frame[column].isna() | frame[column].isin(("", "nan", "None"))


def bus_kv(net: Any, buses: pd.Series) -> pd.Series:
    return pd.Series(numbers(net.bus, "vn_kv").reindex(buses).to_numpy(), buses.index)


def _shown(frame: pd.DataFrame, index: int, column: str) -> str:
    value = frame.at[index, column] if column in frame else None
    if pd.isna(value) is True:
        return "an empty value"
    return f"{value:g}" if isinstance(value, int | float | np.number) else quoted(value)


def _single_values(net: Any, element: str, frame: pd.DataFrame) -> Iterator[Rule]:
    for column, allowed in NUMBERS[element].items():
        if column not in frame:
            continue
        values = numbers(frame, column).to_numpy()
        possible = (values >= allowed.low) & (values <= allowed.high)
        if not possible.all():
            may_be_empty = allowed.optional or allowed.default is not None
            yield column, ~(is_empty(frame, column) & may_be_empty) & ~possible, allowed.words


def _relations(net: Any, element: str, frame: pd.DataFrame) -> Iterator[Rule]:
    def value(column: str) -> pd.Series:
        return numbers(frame, column)

    for column in _NEVER_NEGATIVE.get(element, ()):
        kv = bus_kv(net, frame["from_bus"] if element == "line" else frame["hv_bus"])
        yield column, (value(column) < 0) & (kv < _EQUIVALENTS_FROM_KV), "a number from 0 up"
    if element in _SIDES:
        yield from _windings(net, element, frame, value)
        for tap in ("tap", "tap2"):
            yield from _tap(element, frame, tap, value)
        yield from _table(net, frame, "trafo_characteristic_table", "tap_dependency_table", "tap_pos", element)
    elif element == "line":
        bare = (value("r_ohm_per_km") == 0) & (value("x_ohm_per_km") == 0)
        yield (
            "x_ohm_per_km",
            bare & (value("length_km") > LONGEST_JUMPER_KM),
            "an impedance, or to be a bus-bus switch,",
        )
        kv = pd.concat([bus_kv(net, frame[end]) for end in ("from_bus", "to_bus")], axis=1)
        two_levels = (kv.max(axis=1) > 1.5 * kv.min(axis=1)) & (kv.min(axis=1) < _EQUIVALENTS_FROM_KV)
        yield "to_bus", two_levels, "a bus with the vn_kv of its from_bus"
    elif element == "impedance":
        for way in ("ft", "tf"):
            yield f"x{way}_pu", (value(f"r{way}_pu") == 0) & (value(f"x{way}_pu") == 0), "an impedance"
    elif element == "xward":
        yield "x_ohm", (value("r_ohm") == 0) & (value("x_ohm") == 0), "an impedance"
    elif element == "load":
        for power in "pq":
            total = value(f"const_z_{power}_percent").fillna(0) + value(f"const_i_{power}_percent").fillna(0)
            yield f"const_z_{power}_percent", total > 100 + 1e-9, f"at most 100 less its const_i_{power}_percent"
    elif element == "gen":
        yield "min_q_mvar", value("min_q_mvar") > value("max_q_mvar"), "at most its max_q_mvar"
    elif element == "bus":
        crossed = (value("min_vm_pu") > value("max_vm_pu")) & (value("max_vm_pu") > 0)
        yield "min_vm_pu", crossed, "at most its max_vm_pu"
    elif element == "shunt":
        yield from _table(net, frame, "shunt_characteristic_table", "step_dependency_table", "step", element)


def _windings(net: Any, element: str, frame: pd.DataFrame, value: Callable[[str], pd.Series]) -> Iterator[Rule]:
    for infix in [""] if element == "trafo" else [f"_{side}" for side in WINDINGS]:
        vk, vkr = f"vk{infix}_percent", f"vkr{infix}_percent"
        yield vkr, value(vkr).abs() > value(vk), f"at most its {vk}"
    rating_kw = 1000 * value("sn_mva" if element == "trafo" else "sn_hv_mva")
    yield "pfe_kw", value("pfe_kw").abs() > rating_kw, "less than its rated power"
    yield "i0_percent", value("i0_percent").abs() > 100, "at most 100"
    for side in _SIDES[element]:
        ratio = value(f"vn_{side}_kv") / bus_kv(net, frame[f"{side}_bus"])
        yield f"vn_{side}_kv", (ratio < 0.5) | (ratio > 2), f"about the vn_kv of its {side}_bus"


def _tap(element: str, frame: pd.DataFrame, tap: str, value: Callable[[str], pd.Series]) -> Iterator[Rule]:
    kind, side = (frame.get(f"{tap}_{name}", pd.Series(None, frame.index)) for name in ("changer_type", "side"))
    acts = kind.isin(TAP_CHANGER_TYPES)
    steps = value(f"{tap}_pos") - value(f"{tap}_neutral").fillna(0)
    moved = steps.abs() > 0
    tabled = frame.get(f"{tap}_dependency_table", pd.Series(False, frame.index)).isin((True,))
    percent, degree = value(f"{tap}_step_percent"), value(f"{tap}_step_degree")
    known = ", ".join(TAP_CHANGER_TYPES)
    yield f"{tap}_changer_type", moved & ~acts & ~is_empty(frame, f"{tap}_changer_type"), f"one of {known}"
    yield f"{tap}_side", moved & (acts | tabled) & ~side.isin(_SIDES[element]), " or ".join(_SIDES[element])
    yield f"{tap}_min", acts & (value(f"{tap}_min") > value(f"{tap}_max")), f"at most its {tap}_max"
    by_step, ideal = acts & ~tabled, kind.isin(("Ideal",))
    stepless = percent.isna() & (~ideal | degree.isna())
    yield f"{tap}_neutral", by_step & moved & value(f"{tap}_neutral").isna(), f"a number, since it has a {tap}_pos,"
    yield f"{tap}_step_percent", by_step & moved & stepless, f"a number, since its {tap}_pos is off neutral,"
    yield f"{tap}_step_percent", by_step & (percent.abs() > 100), "a number from -100 to 100"
    yield f"{tap}_step_degree", by_step & (degree.abs() > 720), "an angle in degrees"
    both = ideal & (percent.abs() > 0) & (degree.abs() > 0)
    yield f"{tap}_step_degree", by_step & both, f"0, since an ideal phase shifter has it or a {tap}_step_percent,"
    too_far = (steps * percent).abs() > 60
    yield f"{tap}_pos", by_step & too_far, f"a position within 60 % of {tap}_neutral, by its {tap}_step_percent,"


def _table(net: Any, frame: pd.DataFrame, name: str, flag: str, position: str, element: str) -> Iterator[Rule]:
    """pandapower takes 1 for every value of a step that its table lacks."""
    tabled = frame.get(flag, pd.Series(False, frame.index)).isin((True,))
    if not tabled.any():
        return
    table = net.get(name, pd.DataFrame())
    own, ids = numbers(frame, "id_characteristic_table"), numbers(table, "id_characteristic")
    known = own.isin(ids.dropna())
    yield "id_characteristic_table", tabled & ~known, f"an id_characteristic of the {name}"
    steps = pd.MultiIndex.from_arrays([ids, numbers(table, "step")])
    present = pd.MultiIndex.from_arrays([own, numbers(frame, position)]).isin(steps)
    yield position, tabled & known & ~present, f"a step of the {name}"
    for column, wrong in _table_values(table, element):
        yield (
            "id_characteristic_table",
            tabled & own.isin(ids[wrong]),
            f"a {name} with a possible {column} in each step",
        )


def _table_values(table: pd.DataFrame, element: str) -> Iterator[tuple[str, pd.Series]]:
    if element == "shunt":
        for column in ("p_mw", "q_mvar"):
            yield column, ~np.isfinite(numbers(table, column))
        return
    yield "voltage_ratio", ~numbers(table, "voltage_ratio").between(0.4, 1.6)
    yield "angle_deg", ~numbers(table, "angle_deg").between(-720, 720)
    for infix in [""] if element == "trafo" else [f"_{side}" for side in WINDINGS]:
        vk = numbers(table, f"vk{infix}_percent")
        yield f"vk{infix}_percent", ~vk.between(1e-12, 1e12)
        yield f"vkr{infix}_percent", ~(numbers(table, f"vkr{infix}_percent").abs() <= vk)
