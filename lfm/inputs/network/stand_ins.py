"""Switches that the reader adds to a network. A switching plan works them through the branches they stand for."""

from typing import Any

import pandapower as pp
import pandas as pd

from lfm.inputs.network.columns import SWITCHED


def open_end(net: Any, element: str, index: int, bus: int) -> None:
    """A branch that is disconnected at one end stays live from the others."""
    code = next(code for code, target in SWITCHED.items() if target == element)
    net[element].loc[index, "in_service"] = True
    pp.create_switch(net, bus, index, code, closed=False, name=f"open end of {element} {index}", is_open_end=True)


def with_stand_ins(plan: pd.DataFrame, net: Any) -> pd.DataFrame:
    return _switch_jumpers(_close_open_ends(plan, net), net)


def _close_open_ends(plan: pd.DataFrame, net: Any) -> pd.DataFrame:
    """To put such a branch in service is to connect it, unless the plan names the switch too."""
    ends = net.switch[net.switch["is_open_end"].isin((True,))] if "is_open_end" in net.switch else net.switch[:0]
    connected = plan[(plan["attribute"] == "in_service") & (plan["value"] == 1)]
    for index, end in ends.iterrows():
        rows = connected[(connected["element"] == SWITCHED[end["et"]]) & (connected["element_index"] == end["element"])]
        closing = rows.assign(element="switch", element_index=index, attribute="closed")
        plan = pd.concat([plan, closing], ignore_index=True)
    return plan.drop_duplicates(["step", "element", "element_index", "attribute"], ignore_index=True)


def _switch_jumpers(plan: pd.DataFrame, net: Any) -> pd.DataFrame:
    """What is said of a jumper, or of its switches, works the switch that stands for it."""
    for index, join in net.switch[net.switch["jumper"].notna()].iterrows() if "jumper" in net.switch else ():
        own = net.switch["closed"][(net.switch["et"] == "l") & (net.switch["element"] == join["jumper"])]
        of_line = (plan["element"] == "line") & (plan["element_index"] == join["jumper"])
        rows = plan[of_line | ((plan["element"] == "switch") & plan["element_index"].isin(own.index))]
        normal = {("line", join["jumper"]): join["jumper_in_service"]} | {("switch", i): on for i, on in own.items()}
        added = []
        for _, step in rows.groupby("step"):
            states = normal | {(row.element, row.element_index): row.value for row in step.itertuples()}
            change = {"element": "switch", "element_index": index, "attribute": "closed"}
            # The row that switches off says whether the outage is planned.
            added.append(step.nsmallest(1, "value").assign(**change, value=float(all(states.values()))))
        plan = pd.concat([plan[~of_line], *added], ignore_index=True)
    return plan
