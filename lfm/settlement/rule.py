"""Pay for what was delivered, from orders and meter readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from lfm.settlement.meters import meters_of
from lfm.settlement.orders import cents_for, exact, whole_cents

SIGN = {"up": 1, "down": -1}
_NOTHING = Fraction(0)
_VOLUMES = ["delivered_kw", "deficiency_kw", "paid_kw", "penalised_kw"]

# A line's `remark`: why it rests on no reading, or on one that cannot be final.
NO_READING = "no_reading"
NEEDS_BUS = "needs_bus"
PAID_ELSEWHERE = "paid_elsewhere"
EARLY = "early"


@dataclass(frozen=True)
class Curve:
    """The payment curve of Great Britain's Flexibility Market Rules (FMR-VSM 2.3)."""

    grace: Fraction
    multiplier: Fraction

    def share(self, delivery: Fraction) -> Fraction:
        """P = 1 if d ≥ 1 − g, else max(0, (1 − g) − m (1 − g − d)).

        >>> float(Curve(Fraction(5, 100), Fraction(3)).share(Fraction(9, 10)))
        0.8
        """
        enough = 1 - self.grace
        return Fraction(1) if delivery >= enough else max(_NOTHING, enough - self.multiplier * (enough - delivery))


def deficiencies_kw(orders: Sequence[tuple[str, Fraction]], reduction_kw: Fraction) -> list[Fraction]:
    """What each order lacks, given (direction, kW) of the orders behind one meter, cheapest first.

    The meter should show a reduction of `up` less `down`. Less than that is a deficiency of the `up` orders, more is
    one of the `down` orders. The dearest order falls short first, and also bears what goes beyond all of them.

    >>> [int(kw) for kw in deficiencies_kw([("up", Fraction(20)), ("up", Fraction(10))], Fraction(15))]
    [5, 10]
    """
    surplus_kw = reduction_kw - sum(SIGN[direction] * kw for direction, kw in orders)
    lacking = [_NOTHING] * len(orders)
    short = [i for i, (direction, kw) in enumerate(orders) if kw and SIGN[direction] * surplus_kw < 0]
    left_kw = abs(surplus_kw)
    for i in reversed(short):
        lacking[i] = min(left_kw, orders[i][1])
        left_kw -= lacking[i]
    if short:
        lacking[short[-1]] += left_kw
    return lacking


def settle(
    orders: pd.DataFrame,
    readings: pd.DataFrame,
    penalty_eur_per_mwh: float,
    step_minutes: int,
    curve: Curve | None = None,
) -> pd.DataFrame:
    """One line for each of `orders_of`: net = price × `paid_kw` − penalty rate × `penalised_kw`.

    `readings` are as `meters_of` takes them. `orders` may have `late_kw`, the part that was ordered too late to be
    delivered. An order without a whole reading is `missing`, and has no figures.
    """
    lines = orders.reset_index(drop=True).assign(late_kw=lambda table: table.get("late_kw", 0.0))
    rows = list(lines.itertuples())
    read_kw, volumes_kw = np.full((len(rows), 2), np.nan), np.full((len(rows), len(_VOLUMES)), np.nan)
    remarks = np.full(len(rows), NO_READING, dtype=object)
    for meter in meters_of(lines, readings):
        members = sorted(meter.orders, key=lambda i: rows[i].price_eur_per_mwh)
        behind = [rows[i] for i in members]
        for i in members:
            read_kw[i] = meter.values_kw[rows[i].step]
        if not members or (reduction_kw := meter.reduction_kw) is None:
            continue
        if len({order.direction for order in behind}) > 1 and len({order.bus for order in behind}) > 1:
            # Such orders cancel in the sum, so doing nothing would look like doing both.
            remarks[members] = NEEDS_BUS
            continue
        volumes_kw[members], remarks[members] = _volumes_kw(behind, reduction_kw, curve), None
    lines[["baseline_kw", "metered_kw", *_VOLUMES]] = np.hstack([read_kw, volumes_kw])
    return priced(lines.assign(remark=pd.Series(remarks, dtype=object)), penalty_eur_per_mwh, step_minutes)


def _volumes_kw(orders: Sequence[Any], reduction_kw: Fraction, curve: Curve | None) -> list[tuple[Fraction, ...]]:
    """`_VOLUMES` for the orders behind one reading, cheapest first."""
    directions = [order.direction for order in orders]
    ordered = [exact(order.ordered_kw) for order in orders]
    in_time = [kw - exact(order.late_kw) for kw, order in zip(ordered, orders, strict=True)]
    lacking = deficiencies_kw(list(zip(directions, ordered, strict=True)), reduction_kw)
    penalised = deficiencies_kw(list(zip(directions, in_time, strict=True)), reduction_kw)
    if sum(penalised) > sum(lacking):  # a provider that followed the later orders has done no wrong either
        penalised = [min(short, kw) for short, kw in zip(lacking, in_time, strict=True)]
    delivered = [max(_NOTHING, kw - short) for kw, short in zip(ordered, lacking, strict=True)]

    paid = list(delivered)
    if curve and in_time == ordered:
        for direction in set(directions):
            # One share for the whole ladder, or splitting an offer would keep most of it off the curve.
            ladder = [i for i, own in enumerate(directions) if own == direction]
            share = curve.share(Fraction(sum(delivered[i] for i in ladder), sum(ordered[i] for i in ladder)))
            for i in ladder:
                paid[i] = share * ordered[i]
    for i, order in enumerate(orders):
        if order.price_eur_per_mwh < 0:  # the clearing spent this money, so the debt stands
            paid[i] = in_time[i]
    return list(zip(delivered, lacking, paid, penalised, strict=True))


def withheld(lines: pd.DataFrame, chosen: pd.Series, remark: str) -> pd.DataFrame:
    """The lines, with the chosen ones' readings set aside. They need pricing again."""
    blank = {column: lines[column].mask(chosen) for column in _VOLUMES}
    return lines.assign(**blank, remark=lines.remark.astype(object).mask(chosen, remark))


def closed(lines: pd.DataFrame) -> pd.DataFrame:
    """The lines with what is missing as not delivered. They need pricing again.

    No reading may now cost more than a missing one, or it would pay to withhold it: the penalty stops at the order.
    """
    lines = withheld(lines, lines.remark == EARLY, NO_READING)
    in_time_kw = (lines.ordered_kw - lines.late_kw).round(6)
    debt_kw = in_time_kw.where(lines.price_eur_per_mwh < 0, 0.0)
    return lines.assign(
        delivered_kw=lines.delivered_kw.fillna(0.0),
        deficiency_kw=lines.deficiency_kw.fillna(lines.ordered_kw),
        paid_kw=np.fmax(lines.paid_kw, debt_kw),
        penalised_kw=np.fmin(lines.penalised_kw, in_time_kw),
    )


def priced(lines: pd.DataFrame, penalty_eur_per_mwh: float, step_minutes: int) -> pd.DataFrame:
    """The lines with their `status` and cents."""
    read = lines[lines.delivered_kw.notna()]
    pay = (cents_for(exact(line.paid_kw), exact(line.price_eur_per_mwh), step_minutes) for line in read.itertuples())
    penalty = (cents_for(exact(kw), exact(penalty_eur_per_mwh), step_minutes) for kw in read.penalised_kw)
    return lines.assign(
        status=np.where(lines.delivered_kw.notna(), "settled", "missing"),
        payment_cents=pd.Series(whole_cents(read.provider, pay), read.index, "Int64"),
        penalty_cents=pd.Series(whole_cents(read.provider, penalty), read.index, "Int64"),
        net_cents=lambda table: table.payment_cents - table.penalty_cents,
    )
