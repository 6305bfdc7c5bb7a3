"""What providers bring to the market: offers, and the limits of the resources behind them."""

from dataclasses import dataclass
from typing import Literal

# A table of offers has one row per offer and step. Text that was not given is "".
OFFER_COLUMNS = {
    "offer_id": "object",  # the provider's own, or one made from provider, step and rank; unique with provider and step
    "step": "int64",
    "provider": "object",
    "bus": "int64",
    "direction": "object",  # "up" is less net consumption, "down" is more
    "p_max_kw": "float64",
    "p_min_kw": "float64",
    "price_eur_per_mwh": "float64",
    "block": "object",  # blocks and exclusive groups are the provider's own
    "exclusive_group": "object",
}


@dataclass(frozen=True)
class Resource:
    """Limits that tie all of one provider's offers together.

    - `energy`: at most `energy_kwh` is activated in the day, both directions together.
    - `shiftable`: `payback_ratio` times each kWh of `up` comes back as `down` within `payback_hours`, the same day.
    - `battery`: `up` discharges and `down` charges, each at `efficiency`. If used at all, it ends the day with at
      least `final_kwh`.

    `energy_kwh` may be set on the other kinds too, where it limits `up`. `rebound_kw` adds a `down` offer at no price
    in each step where the provider has none, through which it pays back or recharges.
    """

    provider: str
    kind: Literal["energy", "shiftable", "battery"]
    energy_kwh: float | None = None
    payback_hours: float = 0.0
    payback_ratio: float = 1.0
    capacity_kwh: float = 0.0
    efficiency: float = 1.0
    initial_kwh: float = 0.0
    final_kwh: float = 0.0
    rebound_kw: float = 0.0
