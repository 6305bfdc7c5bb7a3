"""Distribution locational marginal prices, and why an offer's outcome can differ from its price."""

import numpy as np
import pandas as pd

from lfm.arrays import Flags, Floats
from lfm.market.book import Book
from lfm.market.request import FlexRequest

PRICE_TOLERANCE_EUR_PER_MWH = 0.1
_VOLUME_TOLERANCE_KW = 1e-3


def ex_ante_value_eur_per_mw(request: FlexRequest) -> Floats:
    """What the first MW is worth, by (component, step, place). Every limit passed at the origin counts in full."""
    passed = (request.limits.excess_eur > 0).astype(float)
    return request.value_eur_per_mw + request.limits.value_eur_per_mw(passed, request.day.steps)


def offer_values_eur_per_mwh(book: Book, value_eur_per_mw: Floats) -> Floats:
    """The marginal value at each offer's place and step, in its direction."""
    return book.sign * value_eur_per_mw.sum(axis=0)[book.step, book.place] / book.day.step_hours


def held_by(
    book: Book,
    accepted_kw: Floats,
    value_eur_per_mwh: Floats,
    otherwise: np.ndarray,
    unrounded_kw: Floats | None = None,
) -> list[str]:
    """Check that an accepted offer asks no more than its value, and a refused one no less.

    Where that fails, name the provider's constraints that hold the offer, or else the step's entry in `otherwise`.
    """
    offers = book.offers
    margin = value_eur_per_mwh - offers["price_eur_per_mwh"].to_numpy()
    offered_kw = offers["p_max_kw"].to_numpy()
    running = accepted_kw > _VOLUME_TOLERANCE_KW
    too_little = (margin > PRICE_TOLERANCE_EUR_PER_MWH) & (accepted_kw < offered_kw - _VOLUME_TOLERANCE_KW)
    too_much = (margin < -PRICE_TOLERANCE_EUR_PER_MWH) & running

    def any_among(flags: Flags, *keys: object) -> Flags:
        return pd.Series(flags).groupby(list(keys)).transform("any").to_numpy()

    causes: dict[str, Flags] = {}
    if book.constrained.any():
        provider, least_kw = offers["provider"], offers["p_min_kw"].to_numpy()
        at_minimum = (least_kw > 0) & (~running | too_much & (accepted_kw <= least_kw + _VOLUME_TOLERANCE_KW))
        block = offers["block"].where(offers["block"] != "", offers.index.to_series())
        grouped = (offers["exclusive_group"] != "").to_numpy()
        rival_runs = grouped & ~running & any_among(running, provider, offers["exclusive_group"])
        sets = book.one_way_sets
        causes = {
            "min_volume": any_among(at_minimum, provider, block),
            "block": offers.assign(block=block).duplicated(["provider", "block"], keep=False).to_numpy(),
            "exclusive_group": any_among(rival_runs, provider, block),
            "one_direction": too_little & (sets >= 0) & ~any_among(running, sets, book.sign) & any_among(running, sets),
        } | _resource_causes(book, accepted_kw, too_little)
    rounded = np.abs(accepted_kw - (accepted_kw if unrounded_kw is None else unrounded_kw)) > _VOLUME_TOLERANCE_KW
    if book.orders.has_sizes:
        causes["order_size"] = rounded | too_little & (accepted_kw > book.max_kw - _VOLUME_TOLERANCE_KW)
    reasons = np.where(book.supplied, "", "unsupplied").astype(object)
    for offer in np.flatnonzero((too_little | too_much | rounded) & book.supplied):
        named = [name for name, holds in causes.items() if holds[offer]]
        reasons[offer] = ",".join(named) or str(otherwise[book.step[offer]])
    return reasons.tolist()


def _resource_causes(book: Book, accepted_kw: Floats, too_little: Flags) -> dict[str, Flags]:
    causes = {name: np.zeros(len(book), dtype=bool) for name in ("energy_limit", "payback", "battery")}
    for resource in book.resources:
        own = (book.offers["provider"] == resource.provider).to_numpy()
        causes["payback"] |= own & (resource.kind == "shiftable")
        causes["battery"] |= own & (resource.kind == "battery")
        if resource.energy_kwh is not None:
            counted = own & ((book.sign > 0) | (resource.kind == "energy"))
            left_kw = resource.energy_kwh / book.day.step_hours - accepted_kw[counted].sum()
            needed_kw = np.maximum(book.offers["p_min_kw"].to_numpy() - accepted_kw, _VOLUME_TOLERANCE_KW)
            causes["energy_limit"] |= counted & too_little & (left_kw < needed_kw)
    return causes
