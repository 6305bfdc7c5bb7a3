from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lfm.settlement.orders import orders_of
from lfm.settlement.rule import Curve, settle
from tests.store.making import offer


def settled(offers, readings, penalty=11.0, step_minutes=60, curve=None):
    orders = orders_of(pd.DataFrame(offers).assign(time=None), step_minutes)
    rows = [{"provider": "Mill", "step": 18, "bus": None, "baseline_kw": 10_000.0} | reading for reading in readings]
    return settle(orders, pd.DataFrame(rows), penalty, step_minutes, curve)


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize(("metered_mw", "net_eur"), [(7, 14), (8, 14), (9, -4), (10, -22), (11, -33)])
def test_the_worked_example(direction, metered_mw, net_eur):
    metered_kw = 1000 * (metered_mw if direction == "up" else 20 - metered_mw)
    lines = settled([offer(accepted_kw=2000, price=7, direction=direction)], [{"metered_kw": metered_kw}])
    assert lines.net_cents.item() == 100 * net_eur


@pytest.mark.parametrize(
    ("reduction_kw", "delivered_kw", "deficiency_kw"),
    [(400, [100, 200], [0, 0]), (150, [100, 50], [0, 150]), (30, [30, 0], [70, 200]), (-10, [0, 0], [100, 210])],
)
def test_a_ladder_is_delivered_cheapest_first(reduction_kw, delivered_kw, deficiency_kw):
    lines = settled([offer(accepted_kw=200, price=90), offer(price=40)], [{"metered_kw": 10_000 - reduction_kw}])
    assert (list(lines.delivered_kw), list(lines.deficiency_kw)) == (delivered_kw, deficiency_kw)


def test_buses_make_up_for_each_other_only_under_one_reading():
    offers = [offer(bus=4, price=40), offer(bus=5, price=50)]
    assert list(settled(offers, [{"metered_kw": 9_800}]).delivered_kw) == [100, 100]
    by_bus = [{"bus": 4, "metered_kw": 9_800}, {"bus": 5, "metered_kw": 10_000}]
    assert list(settled(offers, by_bus).delivered_kw) == [100, 0]
    assert list(settled(offers, by_bus[:1]).status) == ["settled", "missing"]


@pytest.mark.parametrize(("reduction_kw", "deficiency_kw"), [(70, [0, 0]), (50, [20, 0]), (80, [0, 10])])
def test_opposite_orders_at_one_bus_are_netted(reduction_kw, deficiency_kw):
    offers = [offer(price=40), offer(accepted_kw=30, price=50, direction="down")]
    assert list(settled(offers, [{"metered_kw": 10_000 - reduction_kw}]).deficiency_kw) == deficiency_kw


def test_opposing_orders_at_two_buses_need_readings_by_bus():
    offers = [offer(price=40), offer(price=50, bus=5, direction="down")]
    unchanged = settled(offers, [{"metered_kw": 10_000}])
    assert set(zip(unchanged.status, unchanged.remark, strict=True)) == {("missing", "needs_bus")}
    assert list(settled(offers, [{"bus": bus, "metered_kw": 10_000} for bus in (4, 5)]).net_cents) == [-110, -110]
    delivered = [{"bus": 4, "metered_kw": 9_900}, {"bus": 5, "metered_kw": 10_100}]
    assert list(settled(offers, delivered).net_cents) == [400, 500]


STANDARD = Curve(Fraction(5, 100), Fraction(3))


@pytest.mark.parametrize("curve", [None, STANDARD])
@pytest.mark.parametrize("metered_kw", [9_900, 9_950, 10_000])
def test_a_negative_bid_is_owed_whatever_is_delivered(metered_kw, curve):
    assert settled([offer(price=-40)], [{"metered_kw": metered_kw}], 0, curve=curve).net_cents.item() == -400


@pytest.mark.parametrize(
    ("delivered", "paid"), [(120, 100), (95, 100), (94, 92), (90, 80), (80, 50), (70, 20), (64, 2), (63, 0), (-5, 0)]
)
def test_the_published_points_of_the_curve(delivered, paid):
    lines = settled([offer(price=10)], [{"metered_kw": 10_000 - delivered}], 0, curve=STANDARD)
    assert lines.net_cents.item() == paid


@pytest.mark.parametrize(("baseline_mw", "meter_mw", "percent", "pence"), [(-5, -0.712, 67.28, 140), (10, 14, 50, 104)])
def test_the_published_minutes(baseline_mw, meter_mw, percent, pence):
    """Demand is negative in the source."""
    reading = {"baseline_kw": -1000 * baseline_mw, "metered_kw": -1000 * meter_mw}
    line = settled([offer(accepted_kw=5000, price=25)], [reading], 0, 1, STANDARD).iloc[0]
    assert (line.paid_kw / 50, line.net_cents) == (pytest.approx(percent), pence)


def test_splitting_an_offer_does_not_escape_the_curve():
    ladder = [offer(accepted_kw=10, offer_id=str(i)) for i in range(10)]
    assert settled(ladder, [{"metered_kw": 9_920}], 0, curve=STANDARD).net_cents.sum() == 250


@pytest.mark.parametrize(
    "reading", [{"metered_kw": np.nan}, {"metered_kw": 0, "baseline_kw": np.nan}, {"metered_kw": 0, "step": 3}]
)
def test_a_missing_reading_is_neither_paid_nor_penalised(reading):
    lines = settled([offer()], [reading])
    assert lines.status.item() == "missing"
    assert lines[["delivered_kw", "deficiency_kw", "payment_cents", "penalty_cents", "net_cents"]].isna().all(axis=None)


def tenths(low, high):
    return st.integers(low * 10, high * 10).map(lambda count: Decimal(count) / 10)


@given(st.lists(st.tuples(tenths(1, 50), tenths(-90, 300), tenths(-60, 60), st.booleans()), min_size=1, max_size=30))
def test_totals_are_the_formula_in_decimals_rounded_once(cases):
    offers = [
        offer(step=i, accepted_kw=float(kw), price=float(price), direction="up" if up else "down")
        for i, (kw, price, _, up) in enumerate(cases)
    ]
    readings = [
        {"step": i, "metered_kw": float(10_000 - change * (1 if up else -1))}
        for i, (*_, change, up) in enumerate(cases)
    ]
    lines = settled(offers, readings, step_minutes=15)
    pay = [price * (kw if price < 0 else min(max(change, 0), kw)) / 40 for kw, price, change, _ in cases]
    penalty = [11 * max(kw - change, Decimal(0)) / 40 for kw, _, change, _ in cases]
    for column, cents in (("payment_cents", pay), ("penalty_cents", penalty)):
        assert lines[column].sum() == sum(cents).quantize(1, ROUND_HALF_UP)
        assert all(abs(int(line) - amount) <= 1 for line, amount in zip(lines[column], cents, strict=True))
