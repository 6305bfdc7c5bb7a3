"""A day as it was: what `lfm actuals --json` prints and the ledger keeps."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from lfm.summary import Benefits, Extremes, Peaks

# What the delivered flexibility is known from: a settlement, the orders of the approved run, or there was none.
Basis = Literal["settled", "ordered", "none"]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Course(_Record):
    """The measured day by AC power flow, with or without the flexibility."""

    extremes: Extremes
    exceeded: Peaks
    exceeded_steps: int
    aging_cost_eur: float
    losses_kwh: float


class ForecastError(_Record):
    """Of the area's net load without the flexibility. A positive `bias_mw` is more load than was forecast."""

    forecast_peak_mw: float
    actual_peak_mw: float
    bias_mw: float
    mean_absolute_mw: float


class StatedRisk(_Record):
    """What the run said of the dispatch that was ordered. `expected_steps` is the sum of its steps' probabilities."""

    probability: float
    day_probability: float
    expected_steps: float
    confidence: float | None


class Realised(_Record):
    """`measured_share` is of all steps and elements; the forecast stands in for the rest.

    `stated_risk` is None if the run stated none, or stated it for purchases that were never approved.
    """

    measured_share: float
    missing_values: int
    stuck_values: int
    delivery: Basis
    delivered_kwh: float
    payments_eur: float
    benefit_eur: Benefits
    net_welfare_eur: float
    voltage_benefit_eur: float
    overload_benefit_eur: float
    as_it_was: Course
    without_flexibility: Course
    forecast_error: ForecastError
    stated_risk: StatedRisk | None
