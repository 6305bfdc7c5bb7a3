"""Made-up shapes of a summer weekday: demand, sun, prices, weather, charging and offers."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from lfm.arrays import Floats
from lfm.examples.files import by_step, time_column

SUMMER_DAY = dt.date(2026, 7, 15)

# Hour of the day to value. Demand is per unit of the connection's peak.
HOUSEHOLDS = {0: 0.52, 4: 0.40, 7.5: 0.58, 10: 0.56, 13: 0.68, 15.5: 0.74, 17.5: 0.94, 19.5: 1.0, 21.5: 0.88}
BUSINESSES = {0: 0.44, 4: 0.40, 7: 0.60, 10: 0.92, 13: 0.96, 17.5: 1.0, 19.5: 0.97, 21.5: 0.66}
PRICE_EUR_PER_MWH = {0: 118.0, 4: 96, 7.5: 138, 10: 104, 13.5: 78, 16.5: 126, 19.5: 236, 21.5: 182}
SUNNY_PRICE_EUR_PER_MWH = {0: 104.0, 4: 92, 7: 112, 9.5: 30, 11: -4, 13.5: -46, 15.5: -6, 17: 74, 20: 198, 22: 142}
AMBIENT_C = {0: 26.0, 5: 23, 9: 29, 15: 37, 19: 34, 22: 28}


def hours(step_minutes: int) -> Floats:
    """The middle of each step."""
    return (np.arange(1440 // step_minutes) + 0.5) * step_minutes / 60


def curve(points: Mapping[Any, float], step_minutes: int) -> Floats:
    """A smooth daily cycle through `points` that never passes beyond them."""
    times = np.concatenate([np.array(list(points)) + shift for shift in (-24, 0, 24)])
    return PchipInterpolator(times, np.tile(list(points.values()), 3))(hours(step_minutes))


def demand(is_business: ArrayLike, step_minutes: int) -> Floats:
    """Demand by step and connection, per unit of the connection's peak."""
    return np.where(is_business, curve(BUSINESSES, step_minutes)[:, None], curve(HOUSEHOLDS, step_minutes)[:, None])


def sun(step_minutes: int) -> Floats:
    """A cloudless day's PV output per unit of its peak."""
    return np.sin(np.pi * np.clip((hours(step_minutes) - 5.75) / 15, 0, 1)) ** 2.5


def scatter(rng: np.random.Generator, count: int, step_minutes: int, spread: float) -> Floats:
    """Factors near 1 by step and connection. They are drawn by the hour, so every step length gives the same day."""
    hourly = rng.uniform(1 - spread, 1 + spread, (count, 24))
    return np.column_stack([np.interp(hours(step_minutes), hours(60), own) for own in hourly])


def charging_kw(rng: np.random.Generator, cars: int, step_minutes: int) -> Floats:
    """Cars that charge at full power from the moment they come home; four in five at 11 kW, the rest at 7 kW."""
    power_kw = np.where(rng.random(cars) < 0.8, 11.0, 7.0)
    arrival = rng.normal(18.2, 1.3, cars) * 60
    minutes = rng.uniform(8, 26, cars) / power_kw * 60
    by_minute = ((np.arange(1440)[:, None] - arrival) % 1440 < minutes) @ power_kw
    return by_minute.reshape(-1, step_minutes).mean(axis=1)


def prices(step_minutes: int, *, sunny: bool = False) -> pd.DataFrame:
    points = SUNNY_PRICE_EUR_PER_MWH if sunny else PRICE_EUR_PER_MWH
    return by_step({"price_eur_per_mwh": curve(points, step_minutes)}, step_minutes, 2)


def weather(step_minutes: int, *, cooler_k: float = 0.0) -> pd.DataFrame:
    ambient_c = curve(AMBIENT_C, step_minutes) - cooler_k
    return by_step({"ambient_c": ambient_c, "soil_c": np.full(len(ambient_c), 20 - cooler_k / 2)}, step_minutes, 1)


def offers(
    rng: np.random.Generator,
    providers: Sequence[str],
    buses: Sequence[int],
    p_max_kw: Floats | float,
    price_eur_per_mwh: Sequence[float],
    step_minutes: int,
    direction: str = "up",
) -> pd.DataFrame:
    """One offer for each provider and step with power to sell. A price holds for an hour.

    `p_max_kw` is one value, one for each provider, or one for each step and provider. `price_eur_per_mwh` runs from
    the lowest price to the highest; values between them skew the draw.
    """
    steps, count = 1440 // step_minutes, len(providers)
    level = 0.7 * rng.random(count) + 0.3 * rng.random((24, count))
    price = np.interp(level, np.linspace(0, 1, len(price_eur_per_mwh)), price_eur_per_mwh)
    table = pd.DataFrame(
        {
            time_column(step_minutes): np.repeat(np.arange(steps), count),
            "provider": np.tile(providers, steps),
            "bus": np.tile(buses, steps),
            "direction": direction,
            "p_max_kw": np.broadcast_to(p_max_kw, (steps, count)).ravel().round(1),
            "price_eur_per_mwh": price.repeat(steps // 24, axis=0).ravel().round(2),
        }
    )
    return table[table["p_max_kw"] > 0]
