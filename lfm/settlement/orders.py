"""Orders: the accepted part of each offer, with its pay in whole cents."""

import math
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import Literal

import pandas as pd

# Anything less is a solver's rounding, not an order.
SMALLEST_ORDER_KW = 1e-6

Outcome = Literal["accepted", "cut", "refused"]


def outcome_of(accepted_kw: float, offered_kw: float) -> Outcome:
    if accepted_kw < SMALLEST_ORDER_KW:
        return "refused"
    return "accepted" if accepted_kw > offered_kw - SMALLEST_ORDER_KW else "cut"


def exact(number: float) -> Fraction:
    """The number as it is printed, so that 0.1 is a tenth."""
    return Fraction(repr(float(number)))


def cents_for(power_kw: Fraction, price_eur_per_mwh: Fraction, step_minutes: int) -> Fraction:
    return power_kw / 1000 * Fraction(step_minutes, 60) * price_eur_per_mwh * 100


def whole_cents(providers: Iterable[str], amounts_cents: Iterable[Fraction]) -> list[int]:
    """Rounds each provider's running total, halves away from zero.

    A provider's lines then add up to its exact total rounded once, and each line is within a cent of exact. Rounding
    every line by itself would pay nothing for a day of small orders.

    >>> whole_cents("aaaab", [Fraction(2, 5)] * 4 + [Fraction(-1, 2)])
    [0, 1, 0, 1, -1]
    """
    totals: dict[str, Fraction] = defaultdict(Fraction)
    lines = []
    for provider, amount in zip(providers, amounts_cents, strict=True):
        before = _rounded(totals[provider])
        totals[provider] += amount
        lines.append(_rounded(totals[provider]) - before)
    return lines


def _rounded(cents: Fraction) -> int:
    return (1 if cents >= 0 else -1) * math.floor(abs(cents) + Fraction(1, 2))


def orders_of(dispatch: pd.DataFrame, step_minutes: int) -> pd.DataFrame:
    """One row for each offer with accepted volume, by provider and step, cheapest first."""
    columns = ["provider", "step", "time", "bus", "direction", "offer_id", "accepted_kw", "price_eur_per_mwh"]
    orders = (
        dispatch.loc[dispatch.accepted_kw >= SMALLEST_ORDER_KW, columns]
        .rename(columns={"accepted_kw": "ordered_kw"})
        .round({"ordered_kw": 6})
        .sort_values(["provider", "step", "price_eur_per_mwh", "bus", "offer_id"], ignore_index=True)
    )
    amounts = (cents_for(exact(o.ordered_kw), exact(o.price_eur_per_mwh), step_minutes) for o in orders.itertuples())
    return orders.assign(payment_cents=pd.array(whole_cents(orders.provider, amounts), "int64"))
