"""Every key of the area file, with its unit and default."""

import datetime as dt
from typing import Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from lfm.settings.inputs import FEEDS, PORTAL, Files, InputPaths, TableRules
from lfm.settings.values import Address, Label, LocalTime, Section, TimeZone

__all__ = ["FEEDS", "PORTAL", "Files", "InputPaths", "Section", "Settings", "TableRules"]

Method = Literal["iterated", "one-shot", "static-nodal", "static-zonal", "ac-opf"]
METHODS: tuple[Method, ...] = get_args(Method)

AMBIENT_RANGE_C = (-60.0, 65.0)
SOIL_RANGE_C = (-30.0, 50.0)
# Of the coupled day-ahead auction, since 28 May 2026.
AUCTION_LIMITS_EUR_PER_MWH = (-600.0, 4_000.0)


class Forecast(Section):
    power_factor: float = Field(default=0.95, gt=0, le=1)
    missing: Literal["reject", "network"] = "reject"
    check_signs: bool = True


class Prices(Section):
    zone: Label | None = None
    sequence: int = Field(default=1, ge=1)
    min_eur_per_mwh: float = AUCTION_LIMITS_EUR_PER_MWH[0]
    max_eur_per_mwh: float = AUCTION_LIMITS_EUR_PER_MWH[1]


class Weather(Section):
    ambient_c: float = Field(default=30.0, ge=AMBIENT_RANGE_C[0], le=AMBIENT_RANGE_C[1])
    soil_c: float = Field(default=20.0, ge=SOIL_RANGE_C[0], le=SOIL_RANGE_C[1])
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)


class Feeds(Section):
    entsoe_url: Address = "https://web-api.tp.entsoe.eu/api"
    open_meteo_url: Address | None = None
    open_meteo_history_url: Address | None = None
    timeout_seconds: float = Field(default=30.0, gt=0)


class OfferRules(Section):
    on_invalid: Literal["skip", "reject"] = "skip"
    price_cap_eur_per_mwh: float | None = None


class Voltage(Section):
    min_pu: float = Field(default=0.90, ge=0, le=2)
    max_pu: float = Field(default=1.10, ge=0, le=2)
    penalty_eur_per_pu_hour: float = Field(default=10_000.0, ge=0)
    under_penalty_eur_per_pu_hour: float | None = Field(default=None, ge=0)
    over_penalty_eur_per_pu_hour: float | None = Field(default=None, ge=0)


class Overload(Section):
    line_percent: float | None = Field(default=None, gt=0)
    trafo_percent: float | None = Field(default=None, gt=0)
    emergency_percent: float | None = Field(default=150.0, ge=100)
    allow_new: bool = False
    penalty_eur_per_mwh: float = Field(default=1_000.0, ge=0)


class GridRules(Section):
    slack: tuple[Label, ...] = ()

    @field_validator("slack", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        names = value if isinstance(value, list | tuple) else [value]
        return [str(name) if type(name) is int else name for name in names]


class Limits(Section):
    from_network: bool | None = None


class Risk(Section):
    confidence: float | None = Field(default=None, ge=0.5, le=0.999)
    high_percent: float = Field(default=10.0, ge=0, le=100)
    common_error_percent: float = Field(default=4.0, ge=0, le=100)
    own_error_percent: float = Field(default=8.0, ge=0, le=100)
    generator_common_error_percent: float | None = Field(default=None, ge=0, le=100)
    generator_own_error_percent: float | None = Field(default=None, ge=0, le=100)
    history_min_days: int = Field(default=14, ge=5)
    history_max_days: int = Field(default=60, ge=0)

    @field_validator("confidence", mode="before")
    @classmethod
    def _none_in_words(cls, value: object) -> object:
        """TOML has no null, and `--set` must be able to take a confidence away."""
        return None if value == "none" else value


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
    max_hot_spot_c: float | None = Field(default=140.0, gt=0)
    max_top_oil_c: float | None = Field(default=115.0, gt=0)


class Cables(Section):
    surface_rise_k: float = Field(default=38.0, gt=0)
    surface_tau_hours: float = Field(default=2.0, gt=0)
    core_rise_k: float = Field(default=40.0, gt=0)
    core_tau_minutes: float = Field(default=4.0, gt=0)
    aging_constant_k: float = Field(default=15_000.0, ge=2_000)
    life_hours: float = Field(default=438_000.0, gt=0)
    cost_eur_per_km: float = Field(default=80_000.0, ge=0)
    max_core_c: float | None = Field(default=105.0, gt=0)


class Clearing(Section):
    method: Method = "iterated"
    max_rounds: int = Field(default=30, ge=1)
    mip_gap_eur: float = Field(default=0.01, ge=0)
    mip_gap_percent: float = Field(default=0.05, ge=0, le=100)
    mip_node_limit: int = Field(default=2_000, ge=1)
    time_limit_seconds: float = Field(default=900.0, gt=0)


class Orders(Section):
    """A size of 0 is no rule."""

    least_kw: float = Field(default=0.0, ge=0)
    step_kw: float = Field(default=0.0, ge=0)
    share_ties: bool = True

    @field_validator("least_kw", "step_kw")
    @classmethod
    def _at_least_a_watt(cls, size_kw: float) -> float:
        if round(size_kw, 3) != size_kw:
            raise ValueError("must be a whole number of watts")
        return size_kw

    @property
    def has_sizes(self) -> bool:
        return bool(self.least_kw or self.step_kw)


class Static(Section):
    forecast_error_percent: float = Field(default=0.0, ge=0, le=100)
    request_price_eur_per_mwh: float | None = None


class Approval(Section):
    automatic: bool = False
    max_payments_eur: float | None = Field(default=None, ge=0)


class Settlement(Section):
    penalty_eur_per_mwh: float = Field(default=0.0, ge=0)
    rule: Literal["linear", "curve"] = "linear"
    grace_percent: float = Field(default=5.0, ge=0, lt=100)
    multiplier: float = Field(default=3.0, ge=1)
    readings_due_days: int = Field(default=10, ge=0, le=3650)


class Market(Section):
    # Local time on the day before delivery; unset, it is `schedule.run_at`.
    gate_closure: LocalTime | None = None
    # When the needs are published; unset, three hours before gate closure where offers come through the portal.
    needs_at: LocalTime | None = None
    acknowledge_minutes: float = Field(default=60.0, gt=0, le=1_440)
    # For the links in notices to providers.
    portal_url: Address | None = None
    holidays: tuple[dt.date, ...] = ()


class Schedule(Section):
    """Local times on the day before delivery."""

    run_at: dt.time = dt.time(14, 0)
    deadline: dt.time = dt.time(17, 0)
    poll_seconds: float = Field(default=300.0, gt=0)


class Alerts(Section):
    """A webhook's address is a secret, so the file names the environment variable that holds it."""

    blocks: tuple[str, ...] = ()
    webhook_env: str = "LFM_ALERT_WEBHOOK"
    webhook_format: Literal["json", "teams", "discord"] = "json"
    # For the links in alerts; unset, the address that `lfm serve` listens on.
    console_url: Address | None = None


class Settings(Section):
    name: Label
    timezone: TimeZone
    step_minutes: Literal[15, 30, 60] = 60
    default_date: dt.date | None = None
    inputs: InputPaths
    grid: GridRules = Field(default_factory=GridRules)
    files: Files = Field(default_factory=Files)
    feeds: Feeds = Field(default_factory=Feeds)
    forecast: Forecast = Field(default_factory=Forecast)
    prices: Prices = Field(default_factory=Prices)
    weather: Weather = Field(default_factory=Weather)
    offers: OfferRules = Field(default_factory=OfferRules)
    voltage: Voltage = Field(default_factory=Voltage)
    overload: Overload = Field(default_factory=Overload)
    limits: Limits = Field(default_factory=Limits)
    risk: Risk = Field(default_factory=Risk)
    losses: Losses = Field(default_factory=Losses)
    transformers: Transformers = Field(default_factory=Transformers)
    cables: Cables = Field(default_factory=Cables)
    clearing: Clearing = Field(default_factory=Clearing)
    orders: Orders = Field(default_factory=Orders)
    static: Static = Field(default_factory=Static)
    approval: Approval = Field(default_factory=Approval)
    settlement: Settlement = Field(default_factory=Settlement)
    market: Market = Field(default_factory=Market)
    schedule: Schedule = Field(default_factory=Schedule)
    alerts: Alerts = Field(default_factory=Alerts)

    @model_validator(mode="after")
    def _feeds_are_located(self) -> Self:
        if self.inputs.prices == FEEDS["prices"] and not self.prices.zone:
            raise ValueError("fetching prices from ENTSO-E needs prices.zone")
        if self.inputs.weather == FEEDS["weather"] and None in (self.weather.latitude, self.weather.longitude):
            raise ValueError("fetching weather from Open-Meteo needs weather.latitude and weather.longitude")
        return self

    @model_validator(mode="after")
    def _providers_are_registered(self) -> Self:
        if self.inputs.nominations and not self.inputs.providers:
            raise ValueError("inputs.nominations needs inputs.providers, which says who is paid against a nomination")
        if self.inputs.uses_portal and not self.inputs.providers:
            raise ValueError("offers through the portal need inputs.providers, which says who may offer where")
        return self
