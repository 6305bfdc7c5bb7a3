"""What a what-if changes in a stored run's day.

The changes are one more source of the study. They are applied wherever its sources are read, so it replays.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from lfm.errors import Problem
from lfm.inputs.findings import refuse
from lfm.inputs.model import DayInputs, Source
from lfm.settings import Settings

if TYPE_CHECKING:
    from lfm.store import RunView

ROLE = "what_if"
# The only settings that a what-if can reach.
SettingKey = Literal[
    "voltage.min_pu",
    "voltage.max_pu",
    "overload.line_percent",
    "overload.trafo_percent",
    "transformers.max_hot_spot_c",
    "cables.max_core_c",
    "risk.confidence",
]
_LOADS = ("load", "asymmetric_load", "motor")
_PLAN_KEYS = ["step", "element", "element_index", "attribute"]


class _Change(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    words: str


class SettingChange(_Change):
    kind: Literal["setting"] = "setting"
    key: SettingKey
    value: float | None


class _ForSteps(_Change):
    first_step: int = Field(ge=0)
    end_step: int = Field(ge=1)  # the first that it does not hold for


class LoadChange(_ForSteps):
    """Of every load's P and Q. Generators and storage keep their forecasts."""

    kind: Literal["load"] = "load"
    percent: float = Field(ge=-100)


class SwitchChange(_ForSteps):
    kind: Literal["switch"] = "switch"
    index: int
    closed: bool


Change = Annotated[SettingChange | LoadChange | SwitchChange, Field(discriminator="kind")]


class WhatIf(BaseModel):
    """If the run that it starts from is a what-if too, `changes` begin with that one's."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    base_run_id: str
    changes: tuple[Change, ...] = Field(min_length=1)

    @property
    def words(self) -> str:
        return "; ".join(change.words for change in self.changes)

    def as_source(self) -> Source:
        return Source(ROLE, "what-if.json", self.model_dump_json(indent=1).encode())


def what_if_in(sources: Iterable[Source]) -> WhatIf | None:
    return next((WhatIf.model_validate_json(source.content) for source in sources if source.role == ROLE), None)


def stored_what_if(view: "RunView") -> WhatIf | None:
    contents = view.query("SELECT content FROM sources WHERE role = ?", [ROLE])["content"]
    return WhatIf.model_validate_json(bytes(contents.iloc[0])) if len(contents) else None


def with_settings(settings: Settings, changes: Iterable[Change]) -> Settings:
    """Raises pydantic's `ValidationError` for values that an area file could not have."""
    values = settings.model_dump()
    for change in changes:
        if isinstance(change, SettingChange):
            section, name = change.key.split(".")
            values[section][name] = change.value
    return Settings.model_validate(values)


def with_switches(plan: pd.DataFrame, sources: Iterable[Source], net: Any) -> pd.DataFrame:
    """The day's switching plan. A what-if's switch goes over what the plan says of that switch."""
    what_if = what_if_in(sources)
    for change in what_if.changes if what_if else ():
        if isinstance(change, SwitchChange):
            plan = _with_switch(plan, change, net)
    return plan


def _with_switch(plan: pd.DataFrame, change: SwitchChange, net: Any) -> pd.DataFrame:
    from lfm.inputs.network.stand_ins import with_stand_ins  # it imports pandapower, which the pages do without

    if change.index not in net.switch.index:
        refuse(f"the network has no switch {change.index}", None)
    steps = np.arange(change.first_step, change.end_step)
    own = {"element": "switch", "element_index": change.index, "attribute": "closed", "value": float(change.closed)}
    rows = with_stand_ins(pd.DataFrame({"step": steps, **own, "planned": False}), net)
    stand_ins = rows[rows["element_index"] != change.index]
    if len(stand_ins.merge(plan, on=_PLAN_KEYS)):
        refuse(f"switch {change.index} is on a jumper that the switching plan works at the same time", None)
    joined = pd.concat([rows, plan] if len(plan) else [rows]).drop_duplicates(_PLAN_KEYS)
    return joined.sort_values(_PLAN_KEYS, ignore_index=True).astype(plan.dtypes.to_dict())


def with_loads(inputs: DayInputs) -> DayInputs:
    """The inputs with a what-if's loads, and with a finding that names all its changes."""
    if (what_if := what_if_in(inputs.sources)) is None:
        return inputs
    factor = np.ones_like(inputs.injection_mw)
    is_load = inputs.elements["element"].isin(_LOADS).to_numpy()
    for change in what_if.changes:
        if isinstance(change, LoadChange):
            factor[change.first_step : change.end_step, is_load] *= 1 + change.percent / 100
    quantiles = inputs.quantiles and replace(inputs.quantiles, injection_mw=inputs.quantiles.injection_mw * factor)
    named = Problem("warning", f"this is a what-if of run {what_if.base_run_id}: {what_if.words}")
    return replace(
        inputs,
        injection_mw=inputs.injection_mw * factor,
        injection_mvar=inputs.injection_mvar * factor,
        quantiles=quantiles,
        problems=(named, *_own_limits(what_if, inputs), *inputs.problems),
    )


def _own_limits(what_if: WhatIf, inputs: DayInputs) -> Iterator[Problem]:
    """A what-if changes the area's limit, as the area file would. Some buses and assets may not follow it."""
    for change in what_if.changes:
        if isinstance(change, SettingChange) and _has_own_limits(change.key, inputs):
            message = f"the what-if changes the area's {change.key}; buses and assets with their own limit keep it"
            yield Problem("warning", message)


def _has_own_limits(key: SettingKey, inputs: DayInputs) -> bool:
    section, name = key.split(".")
    if section in ("voltage", "overload") and inputs.settings.limits.from_network:
        return True
    if section == "voltage":
        return bool(inputs.voltage_limits[name].notna().any())
    own_key = "max_loading_percent" if section == "overload" else name
    return any(own_key in own for own in inputs.asset_overrides.values())
