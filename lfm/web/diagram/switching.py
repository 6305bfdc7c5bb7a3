"""Which connections the planned switching opens or closes, read again from the run's stored sources."""

import datetime as dt
from functools import lru_cache
from typing import Any

import pandas as pd

from lfm.corrections import settings_of_their_time
from lfm.day import DeliveryDay
from lfm.inputs import what_if
from lfm.report.reading import Reading
from lfm.store import RunView
from lfm.web.diagram.drawing import Drawing

_KEY = ["element", "element_index"]
_BRANCH_OF_SWITCH = {"l": "line", "t": "trafo", "t3": "trafo3w"}
# A role, a file's name and its bytes.
File = tuple[str, str, bytes]


def planned_switching(view: RunView) -> list[list[dict[str, Any]]]:
    """By step, each connection that is not as in the network file. `item_is_open` is the state of what draws it."""
    run = Reading(view)
    by_step: list[list[dict[str, Any]]] = [[] for _ in run.labels]
    if not has_plan(run):
        return by_step
    sources = view.query(
        "SELECT role, name, content FROM sources WHERE role IN ('network', 'switching', ?)", [what_if.ROLE]
    )
    files = tuple((role, name, bytes(content)) for role, name, content in sources.to_numpy())
    links = Drawing(run).links
    for step, states in _planned_states(view.info["settings_json"], run.day.date, files).groupby("step"):
        now = links.merge(states, how="left", on=_KEY)
        now["opened"] = now["planned_open"].where(now["planned_open"].notna(), now["is_open"]).astype(bool)
        now["item_is_open"] = now.groupby("item")["opened"].transform("all") & (now["one"] != now["other"])
        by_step[step] = [
            {
                "item": row.item,
                "key": [row.element, row.element_index],
                "name": run.name(row.element, row.element_index),
                "is_open": row.opened,
                "item_is_open": row.item_is_open,
            }
            for row in now[now["opened"] != now["is_open"]].itertuples()
        ]
    return by_step


def has_plan(run: Reading) -> bool:
    """In `inputs.switching`, or as a what-if."""
    if len(run.query("SELECT role FROM sources WHERE role = 'switching'")):
        return True
    contents = run.query("SELECT content FROM sources WHERE role = ?", [what_if.ROLE])["content"]
    asked = (what_if.WhatIf.model_validate_json(bytes(content)) for content in contents)
    return any(isinstance(change, what_if.SwitchChange) for each in asked for change in each.changes)


@lru_cache(maxsize=4)
def _planned_states(settings_json: str, date: dt.date, files: tuple[File, ...]) -> pd.DataFrame:
    """`planned_open` by step, for each link that the plan touches. Kept, as a large network is slow to read."""
    # These load pandapower and Great Expectations, which no other page needs.
    from lfm.inputs.findings import Findings
    from lfm.inputs.model import Source
    from lfm.inputs.network.grid_model import read_network
    from lfm.inputs.switching import SWITCHING_COLUMNS, read_switching

    settings = settings_of_their_time(settings_json)
    findings = Findings(settings.files)
    sources = {file[0]: Source(*file) for file in files}
    grid = read_network(sources["network"], findings, slack=settings.grid.slack)
    day = DeliveryDay(date, settings.timezone, settings.step_minutes)
    plan = pd.DataFrame(columns=list(SWITCHING_COLUMNS)).astype(SWITCHING_COLUMNS)
    if "switching" in sources:
        plan = read_switching(sources["switching"], day, grid, findings)
    findings.raise_errors()
    changes = what_if.with_switches(plan, sources.values(), grid.net)

    rows = []
    for step, own in changes[changes["attribute"].isin(["closed", "in_service"])].groupby("step"):
        is_on = {(row.element, row.element_index): bool(row.value) for row in own.itertuples()}
        touched = {_link_of(grid.net, *key) for key in is_on}
        rows += [(step, *link, not _conducts(grid.net, *link, is_on)) for link in sorted(touched)]
    return pd.DataFrame(rows, columns=["step", *_KEY, "planned_open"])


def _link_of(net: Any, element: str, index: int) -> tuple[str, int]:
    """A switch at the end of a branch works that branch. One between two buses is a link itself."""
    if element == "switch" and (branch := _BRANCH_OF_SWITCH.get(net.switch.at[index, "et"])):
        return branch, int(net.switch.at[index, "element"])
    return element, index


def _conducts(net: Any, element: str, index: int, is_on: dict[tuple[str, int], bool]) -> bool:
    if element == "switch":
        return is_on[element, index]
    ends = net.switch[(net.switch["et"].map(_BRANCH_OF_SWITCH) == element) & (net.switch["element"] == index)]
    in_service = is_on.get((element, index), bool(net[element].at[index, "in_service"]))
    return in_service and all(is_on.get(("switch", switch), closed) for switch, closed in ends["closed"].items())
