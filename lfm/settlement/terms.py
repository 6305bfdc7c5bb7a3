"""The terms that a run's orders were given under."""

import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from lfm.day import DeliveryDay
from lfm.settings import Settlement
from lfm.settlement.orders import exact
from lfm.settlement.rule import Curve
from lfm.store import Store


@dataclass(frozen=True)
class Terms:
    """`due` is the last day on which readings are in time. Without a `curve`, pay is linear."""

    day: DeliveryDay
    penalty_eur_per_mwh: float
    curve: Curve | None
    due: dt.date

    def is_past_due(self, at: dt.datetime) -> bool:
        return at.astimezone(ZoneInfo(self.day.timezone)).date() > self.due


def terms_of(store: Store, run_id: str) -> Terms:
    with store.open(run_id) as view:
        day = DeliveryDay(view.info["date"], view.info["timezone"], view.info["step_minutes"])
        settings = Settlement.model_validate(view.settings["settlement"])
    curve = Curve(exact(settings.grace_percent) / 100, exact(settings.multiplier)) if settings.rule == "curve" else None
    return Terms(day, settings.penalty_eur_per_mwh, curve, day.date + dt.timedelta(days=settings.readings_due_days))
