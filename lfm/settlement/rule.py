"""Pay for what was delivered, from orders and meter readings."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from lfm.settlement.orders import cents_for, exact, whole_cents

_SIGN = {"up": 1, "down": -1}


def deficiencies_kw(orders: Sequence[tuple[str, Fraction]], reduction_kw: Fraction) -> list[Fraction]:
    """What each order lacks, given (direction, kW) of the orders behind one meter, cheapest first.

    The meter should show a reduction of `up` less `down`. Less than that is a deficiency of the `up` orders, more is
    one of the `down` orders. The dearest order falls short first, and also bears what goes beyond all of them.

    >>> [int(kw) for kw in deficiencies_kw([("up", Fraction(20)), ("up", Fraction(10))], Fraction(15))]
    [5, 10]
    """
    surplus_kw = reduction_kw - sum(_SIGN[direction] * kw for direction, kw in orders)
    lacking = [Fraction(0)] * len(orders)
    short = [i for i, (direction, _) in enumerate(orders) if _SIGN[direction] * surplus_kw < 0]
    left_kw = abs(surplus_kw)
    for i in reversed(short):
        lacking[i] = min(left_kw, orders[i][1])
        left_kw -= lacking[i]
    if short:
        lacking[short[-1]] += left_kw
    return lacking


def settle(orders: pd.DataFrame, readings: pd.DataFrame, penalty_eur_per_mwh: float, step_minutes: int) -> pd.DataFrame:
    """One line for each of `orders_of`: net = price × delivered − penalty rate × deficiency.

    `readings` has `provider`, `step`, `bus`, `baseline_kw` and `metered_kw`, as net consumption. A reading without a
    bus covers all the provider's buses together. An order without a whole reading is `missing`, and has no figures.
    """
    meters = {
        (row.provider, row.step, None if pd.isna(row.bus) else row.bus): (row.baseline_kw, row.metered_kw)
        for row in readings.itertuples()
    }
    rows = list(orders.itertuples())
    behind = defaultdict(list)
    for i, order in enumerate(rows):
        own = (order.provider, order.step, order.bus)
        behind[own if own in meters else (order.provider, order.step, None)].append(i)

    read_kw = np.full((len(rows), 2), np.nan)
    lacking: dict[int, Fraction] = {}
    for meter, members in behind.items():
        read_kw[members] = baseline_kw, metered_kw = meters.get(meter, (np.nan, np.nan))
        if not np.isnan(baseline_kw) and not np.isnan(metered_kw):
            ordered = [(rows[i].direction, exact(rows[i].ordered_kw)) for i in members]
            lacking.update(zip(members, deficiencies_kw(ordered, exact(baseline_kw) - exact(metered_kw)), strict=True))

    read = sorted(lacking)
    providers = [rows[i].provider for i in read]
    delivered = {i: max(Fraction(0), exact(rows[i].ordered_kw) - lacking[i]) for i in read}
    pay = (cents_for(delivered[i], exact(rows[i].price_eur_per_mwh), step_minutes) for i in read)
    penalty = (cents_for(lacking[i], exact(penalty_eur_per_mwh), step_minutes) for i in read)
    lines = orders.reset_index(drop=True).assign(
        baseline_kw=read_kw[:, 0],
        metered_kw=read_kw[:, 1],
        delivered_kw=pd.Series(delivered, dtype=float),
        deficiency_kw=pd.Series(lacking, dtype=float),
        status=["settled" if i in lacking else "missing" for i in range(len(rows))],
        payment_cents=pd.Series(whole_cents(providers, pay), read, "Int64"),
        penalty_cents=pd.Series(whole_cents(providers, penalty), read, "Int64"),
    )
    return lines.assign(net_cents=lines.payment_cents - lines.penalty_cents)
