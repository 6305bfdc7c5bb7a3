"""The run summary: what `--json` prints and the ledger keeps."""

import datetime as dt
from typing import Literal

from pydantic import BaseModel, ConfigDict

from lfm.errors import Problem

Status = Literal["cleared", "cleared_with_violations", "rejected", "failed"]
STAGES = ("ingest", "baseline", "sensitivities", "aging", "clearing", "validation", "reporting")
# What the DSO's willingness to pay is made of: five costs, then the penalties of two kinds of limits.
COST_COMPONENTS = ("primary_aging", "secondary_aging", "cable_aging", "mv_losses", "lv_losses")
COMPONENTS = (*COST_COMPONENTS, "voltage", "overload")


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Benefits(_Record):
    primary_aging: float
    secondary_aging: float
    cable_aging: float
    mv_losses: float
    lv_losses: float


class Money(_Record):
    payments_eur: float
    benefit_eur: Benefits
    net_welfare_eur: float
    voltage_benefit_eur: float
    overload_benefit_eur: float
    objective_eur: float


class Extremes(_Record):
    vm_min_pu: float
    vm_max_pu: float
    max_line_loading_percent: float
    max_trafo_loading_percent: float
    voltage_penalty_eur: float


class Violation(_Record):
    """A limit still passed: a bus's voltage in pu, or a branch's loading in percent."""

    step: int
    element: str
    element_index: int
    value: float
    limit: float


class Summary(_Record):
    """One run's outcome. A rejected or failed run has `None` for its figures, never zeros."""

    run_id: str
    area: str
    date: dt.date | None
    method: str
    status: Status
    steps: int | None = None
    report: str | None = None
    problems: tuple[Problem, ...] = ()
    activated_kwh: float | None = None
    peak_kw: float | None = None
    payments_eur: float | None = None
    benefit_eur: Benefits | None = None
    net_welfare_eur: float | None = None
    voltage_benefit_eur: float | None = None
    overload_benefit_eur: float | None = None
    objective_eur: float | None = None
    predicted: Money | None = None
    baseline: Extremes | None = None
    validated: Extremes | None = None
    remaining: tuple[Violation, ...] = ()
    voltage_error_pu: float | None = None
    gap_eur: float | None = None
    rounds: int | None = None
    settled: bool | None = None
    limit_reached: Literal["rounds", "nodes", "time"] | None = None
    seconds: dict[str, float] = {}

    @property
    def cleared(self) -> bool:
        """Whether the run has a dispatch, with or without violations."""
        return self.status in ("cleared", "cleared_with_violations")
