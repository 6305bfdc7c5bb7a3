"""Seeded days, metered in every form: full delivery is paid in full, and withholding never pays."""

import datetime as dt
import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from lfm.day import DeliveryDay
from lfm.settings import Files
from lfm.settlement import rule
from lfm.settlement.orders import orders_of
from lfm.settlement.readings import read_metering
from tests.store.making import DAY, ZONE, offer

DATES = (DAY, dt.date(2026, 3, 29), dt.date(2026, 10, 25))
FORMS = ("offset", "utc", "local", "ends", "start and end", "hour", "hour from 1", "clock hour")
CURVE = rule.Curve(Fraction(5, 100), Fraction(3))
PENALTY = 200.0


def random_orders(rng, day, by_bus):
    """Ladders, negative bids and both directions, at any time of day. One meter for all buses sees one direction."""
    offers = []
    for provider, step in itertools.product(("Mill", "Dairy"), range(day.steps)):
        for number in range(rng.choice(3, p=[0.6, 0.25, 0.15])):
            direction = rng.choice(["up", "down"]) if by_bus else {"Mill": "up", "Dairy": "down"}[provider]
            place = {"bus": int(rng.choice([4, 5])), "direction": direction, "offer_id": f"{provider}{step}-{number}"}
            offers.append(offer(provider, step, rng.integers(1, 3000) / 10, rng.integers(-300, 2000) / 10, **place))
    return orders_of(pd.DataFrame(offers).assign(time=None), day.step_minutes)


def time_columns(form, starts, minutes):
    ends = starts + pd.Timedelta(minutes=minutes)
    return {
        "offset": {"time": [start.isoformat() for start in starts]},
        "utc": {"time": starts.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ")},
        "local": {"time": starts.strftime("%d.%m.%Y %H:%M")},
        "ends": {"time": [end.isoformat() for end in ends]},
        "start and end": {"time": [start.isoformat() for start in starts], "end": [end.isoformat() for end in ends]},
        "hour": {"hour": range(len(starts))},
        "hour from 1": {"hour": range(1, len(starts) + 1)},
        "clock hour": {"hour": starts.hour},
    }[form]


def exact_delivery(rng, orders, day, form, minutes, unit, by_bus):
    """The file of meters that saw each order delivered to the minute."""
    starts = pd.date_range(day.times[0], periods=day.steps * day.step_minutes // minutes, freq=f"{minutes}min")
    factor = {"kw": 1, "mw": 1e-3, "kwh": minutes / 60, "mwh": minutes / 60e3}[unit]
    tables = []
    for owner, own in orders.groupby(["provider", "bus"] if by_bus else ["provider"]):
        reduction_kw = np.bincount(own.step, own.ordered_kw * own.direction.map(rule.SIGN), day.steps)
        mean_kw = np.repeat(reduction_kw, day.step_minutes).reshape(-1, minutes).mean(axis=1)
        baseline_kw = rng.integers(-500, 2000, len(starts))
        powers = {f"baseline_{unit}": baseline_kw * factor, f"metered_{unit}": (baseline_kw - mean_kw) * factor}
        names = dict(zip(("provider", "bus"), owner, strict=False))
        tables.append(pd.DataFrame(time_columns(form, starts, minutes) | names | powers))
    return pd.concat(tables).to_csv(index=False, float_format="%.12f")


def cases():
    """Each form on each kind of day, and each pair of resolutions."""
    pairs = itertools.cycle(itertools.product((60, 15, 30), (5, 10, 15, 30, 60)))
    steps = itertools.cycle((15, 30, 60, 15))
    for form, date in itertools.product(FORMS, DATES):
        yield (form, date, next(steps), 60) if "hour" in form else (form, date, *next(pairs))


def check_full_delivery(path, seed, form, date, step_minutes, minutes):
    rng, day, by_bus = np.random.default_rng(seed), DeliveryDay(date, ZONE, step_minutes), seed % 2 == 0
    orders = random_orders(rng, day, by_bus)
    path.write_text(exact_delivery(rng, orders, day, form, minutes, rng.choice(["kw", "mw", "kwh", "mwh"]), by_bus))
    files = Files(metering={"stamps": "end"}) if form == "ends" else Files()
    readings = read_metering(path, day, orders[["provider", "bus"]].drop_duplicates(), files).readings
    for curve in (None, CURVE):
        lines = rule.settle(orders, readings, PENALTY, step_minutes, curve)
        assert set(lines.status) == {"settled"} and lines.deficiency_kw.max() < 1e-5
        assert lines.groupby("provider").net_cents.sum().to_dict() == (
            orders.groupby("provider").payment_cents.sum().to_dict()
        )


@pytest.mark.parametrize(("seed", "case"), list(enumerate(cases())), ids=str)
def test_full_delivery_is_paid_in_full(tmp_path, seed, case):
    check_full_delivery(tmp_path / "metered.csv", seed, *case)


@pytest.mark.parametrize("seed", range(12))
def test_withholding_a_reading_never_raises_a_closed_days_pay(seed):
    rng, day = np.random.default_rng(seed), DeliveryDay(DAY, ZONE, 60)
    by_bus, span, curve, penalty = seed % 2 == 0, (1, 2, 4)[seed % 3], CURVE if seed % 4 > 1 else None, 40.0 * seed
    orders = random_orders(rng, day, by_bus=seed % 4 != 1).query("provider == 'Mill' and step < 12")
    orders = orders.assign(late_kw=(orders.ordered_kw * rng.choice([0, 0, 0.5, 1], len(orders))).round(6))
    readings = pd.DataFrame(itertools.product([4, 5] if by_bus else [None], range(12)), columns=["bus", "step"])
    readings = readings.assign(provider="Mill", baseline_kw=900.0, span_start=readings.step // span * span)
    # From far too much to far in the wrong direction.
    readings = readings.assign(span_steps=span, metered_kw=900.0 + rng.integers(-600, 600, len(readings)))

    def closed_cents(sent):
        return rule.priced(rule.closed(rule.settle(orders, sent, penalty, 60, curve)), penalty, 60).net_cents.sum()

    cents = [closed_cents(readings.drop(index)) for index in np.array_split(rng.permutation(len(readings)), 5)]
    assert max(*cents, closed_cents(readings[:0])) <= closed_cents(readings)
    assert closed_cents(readings[:0]) <= min(cents)
