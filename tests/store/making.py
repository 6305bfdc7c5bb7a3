"""Small runs, made without the pipeline."""

import datetime as dt
import json

import pandas as pd

from lfm.day import DeliveryDay
from lfm.summary import Summary

DAY = dt.date(2026, 3, 2)
ZONE = "Europe/Berlin"


def offer(provider="Mill", step=18, accepted_kw=100.0, price=50.0, **more):
    row = {"provider": provider, "step": step, "bus": 4, "direction": "up", "offered_kw": max(accepted_kw, 100.0)}
    row |= {"accepted_kw": accepted_kw, "price_eur_per_mwh": price, "offer_id": f"{provider}-{step}-{price:g}"}
    return row | {"p_min_kw": 0.0, "block": "", "exclusive_group": "", "held_by": ""} | more


def summary_of(writer, area="North", date=DAY, status="cleared", **more):
    return Summary(run_id=writer.run_id, area=area, date=date, method="iterated", status=status, **more)


def start(
    store, area="North", date=DAY, *, study=False, offers=None, penalty=0.0, step_minutes=60, tables=None, terms=None
):
    """A writer with everything but the seal, and the figures for its summary."""
    day = DeliveryDay(date, ZONE, step_minutes)
    writer = store.begin(area, date, "iterated", study=study)
    settings = {"name": area, "settlement": {"penalty_eur_per_mwh": penalty, **(terms or {})}}
    writer.annotate(timezone=ZONE, step_minutes=step_minutes, settings_json=json.dumps(settings))
    dispatch = pd.DataFrame(offers or [offer()])
    dispatch["time"] = day.times[dispatch.step]
    dispatch["payment_eur"] = dispatch.accepted_kw * dispatch.price_eur_per_mwh * day.step_hours / 1000
    writer.append("dispatch", dispatch)
    for table, rows in (tables or {}).items():
        writer.append(table, pd.DataFrame(rows))
    (writer.output_dir / "report.html").write_text("<p>report</p>")
    figures = {"payments_eur": dispatch.payment_eur.sum(), "activated_kwh": dispatch.accepted_kw.sum() * day.step_hours}
    return writer, figures | {"steps": day.steps}


def add_run(store, area="North", date=DAY, status="cleared", **options):
    writer, figures = start(store, area, date, **options)
    return writer.seal(summary_of(writer, area, date, status, **figures))
