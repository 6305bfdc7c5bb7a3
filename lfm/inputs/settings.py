"""Every key of the area file, with its unit and default."""

import datetime as dt
from typing import Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

Method = Literal["iterated", "one-shot", "static-nodal", "static-zonal", "ac-opf"]
METHODS: tuple[Method, ...] = get_args(Method)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class InputPaths(Section):
    network: str
    load_p: str
    prices: str
    offers: str
    load_q: str | None = None
    weather: str | None = None
    assets: str | None = None
    zones: str | None = None
    resources: str | None = None
    switching: str | None = None
    voltage_limits: str | None = None


class Forecast(Section):
    power_factor: float = Field(default=0.95, gt=0, le=1)
    missing: Literal["reject", "network"] = "reject"


class Weather(Section):
    ambient_c: float = 30.0
    soil_c: float = 20.0


class OfferRules(Section):
    on_invalid: Literal["skip", "reject"] = "skip"
    price_cap_eur_per_mwh: float | None = None


class Voltage(Section):
    min_pu: float = 0.90
    max_pu: float = 1.10
    penalty_eur_per_pu_hour: float = Field(default=10_000.0, ge=0)
    under_penalty_eur_per_pu_hour: float | None = Field(default=None, ge=0)
    over_penalty_eur_per_pu_hour: float | None = Field(default=None, ge=0)


class Overload(Section):
    line_percent: float | None = Field(default=None, gt=0)
    trafo_percent: float | None = Field(default=None, gt=0)
    penalty_eur_per_mwh: float = Field(default=1_000.0, ge=0)


class Losses(Section):
    lv_peak_ratio: float = Field(default=0.04, ge=0, lt=1)
    lv_reference: Literal["rating", "day_peak"] = "rating"


class Transformers(Section):
    top_oil_rise_k: float = Field(default=55.0, gt=0)
    top_oil_tau_hours: float = Field(default=3.0, gt=0)
    hot_spot_rise_k: float = Field(default=25.0, gt=0)
    hot_spot_tau_minutes: float = Field(default=4.0, gt=0)
    # Below 0.5 the rises are no longer convex in the loading.
    oil_exponent: float = Field(default=0.8, ge=0.5, le=1)
    winding_exponent: float = Field(default=0.8, ge=0.5, le=1)
    loss_ratio: float | None = Field(default=None, gt=0)
    life_hours: float = Field(default=180_000.0, gt=0)
    cost_eur_per_mva: float = Field(default=100_000.0, ge=0)
    ambient_offset_k: float = 0.0
    paper: Literal["upgraded", "normal"] = "upgraded"
    secondary_loading: Literal["current", "apparent_power"] = "current"


class Cables(Section):
    surface_rise_k: float = Field(default=38.0, gt=0)
    surface_tau_hours: float = Field(default=2.0, gt=0)
    core_rise_k: float = Field(default=40.0, gt=0)
    core_tau_minutes: float = Field(default=4.0, gt=0)
    aging_constant_k: float = Field(default=15_000.0, ge=2_000)
    life_hours: float = Field(default=438_000.0, gt=0)
    cost_eur_per_km: float = Field(default=80_000.0, ge=0)


class Clearing(Section):
    method: Method = "iterated"
    max_rounds: int = Field(default=30, ge=1)
    mip_gap_eur: float = Field(default=0.01, ge=0)
    mip_node_limit: int = Field(default=2_000, ge=1)
    time_limit_seconds: float = Field(default=900.0, gt=0)


class Static(Section):
    forecast_error_percent: float = Field(default=0.0, ge=0, le=100)
    request_price_eur_per_mwh: float | None = None


class Approval(Section):
    automatic: bool = False


class Settlement(Section):
    penalty_eur_per_mwh: float = Field(default=0.0, ge=0)


class Schedule(Section):
    """Local times on the day before delivery."""

    run_at: dt.time = dt.time(14, 0)
    deadline: dt.time = dt.time(17, 0)
    poll_seconds: float = Field(default=300.0, gt=0)


class Alerts(Section):
    """A webhook's address is a secret, so the file names the environment variable that holds it."""

    blocks: tuple[str, ...] = ()
    webhook_env: str = "LFM_ALERT_WEBHOOK"


class Settings(Section):
    name: str
    timezone: str
    step_minutes: Literal[15, 30, 60] = 60
    default_date: dt.date | None = None
    inputs: InputPaths
    forecast: Forecast = Field(default_factory=Forecast)
    weather: Weather = Field(default_factory=Weather)
    offers: OfferRules = Field(default_factory=OfferRules)
    voltage: Voltage = Field(default_factory=Voltage)
    overload: Overload = Field(default_factory=Overload)
    losses: Losses = Field(default_factory=Losses)
    transformers: Transformers = Field(default_factory=Transformers)
    cables: Cables = Field(default_factory=Cables)
    clearing: Clearing = Field(default_factory=Clearing)
    static: Static = Field(default_factory=Static)
    approval: Approval = Field(default_factory=Approval)
    settlement: Settlement = Field(default_factory=Settlement)
    schedule: Schedule = Field(default_factory=Schedule)
    alerts: Alerts = Field(default_factory=Alerts)
