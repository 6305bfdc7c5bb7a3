"""The run summary: what `--json` prints and the ledger keeps."""

import datetime as dt
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from lfm.errors import Problem

Status = Literal["cleared", "cleared_with_violations", "rejected", "failed"]
STAGES = ("ingest", "baseline", "sensitivities", "aging", "clearing", "validation", "reporting")
# What the DSO's willingness to pay is made of: five costs, then the penalties of two kinds of limits.
COST_COMPONENTS = ("primary_aging", "secondary_aging", "cable_aging", "mv_losses", "lv_losses")
COMPONENTS = (*COST_COMPONENTS, "voltage", "overload")
# What a limit is on. `new_overload` is a loading that a purchase took past both its baseline and its rating.
Quantity = Literal["voltage", "loading", "new_overload", "hot_spot", "top_oil", "core", "unserved_load"]
ErrorSource = Literal["assumed", "percentages", "quantiles", "history"]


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
    """A limit exceeded in one step: a voltage in pu, a loading in percent, a temperature in °C or lost load in kW."""

    step: int
    element: str
    element_index: int
    value: float
    limit: float
    quantity: Quantity = Field(default_factory=lambda known: "voltage" if known["element"] == "bus" else "loading")


class Peak(_Record):
    """The worst moment of one bus, asset or load, with its name and the clock time."""

    name: str
    quantity: Quantity
    value: float
    limit: float
    at: str


class Peaks(_Record):
    """How many limits a dispatch goes beyond, each counted once however many steps that lasts, and the worst few."""

    count: int = 0
    during: str = ""
    worst: tuple[Peak, ...] = ()


class Assessment(_Record):
    """What the verdict rests on. `hot` are hot spots within their limit, but above that of normal cyclic loading."""

    exceeded: Peaks
    above_rating: Peaks
    hot: Peaks
    needs_purchases: bool
    unserved_kwh: float
    planned_outage_kwh: float
    faulty_providers: tuple[str, ...]


class Risk(_Record):
    """The chance that forecast errors take the grid past a limit. `probability` is that of the worst `step`.

    `met` is None without a `confidence`. `missing_kw` is the most further flexibility that a step needs to meet it.
    """

    probability: float
    step: int | None
    day_probability: float
    confidence: float | None
    met: bool | None
    source: ErrorSource
    high: bool
    samples: int
    sampling_error: float
    at: str | None
    where: str | None
    aging_eur: float
    expected_aging_eur: float
    missing_kw: float | None


class Recheck(_Record):
    """The dispatch of the run that counted until now, on this run's inputs. `violations` counts by step."""

    run_id: str
    binding: bool
    solved: bool
    exceeded: Peaks
    violations: int
    risk: Risk | None = None

    @property
    def holds(self) -> bool:
        return self.solved and not self.violations


class Context(_Record):
    """The run's circumstances, which a replay does not share. `held_back` are reasons against automatic approval."""

    study: bool = False
    inputs_digest: str | None = None
    deadline: dt.datetime | None = None
    stale_inputs: tuple[str, ...] = ()
    # Why these are not simply the offers of gate closure.
    gate: tuple[str, ...] = ()
    recheck: Recheck | None = None
    held_back: tuple[str, ...] = ()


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
    risk: Risk | None = None
    assessment: Assessment | None = None
    context: Context = Context()
    seconds: dict[str, float] = {}

    @property
    def cleared(self) -> bool:
        """Whether the run has a dispatch, with or without violations."""
        return self.status in ("cleared", "cleared_with_violations")
