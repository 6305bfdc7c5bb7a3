"""The order book: a day's offers in a fixed order, as arrays. A cell is a step at a place that has offers."""

import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from lfm.arrays import Flags, Floats, Ints
from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.market.offers import OFFER_COLUMNS, Resource
from lfm.settings import Orders

_TERMS = [
    "step",
    "bus",
    "direction",
    "price_eur_per_mwh",
    "provider",
    "p_max_kw",
    "p_min_kw",
    "block",
    "exclusive_group",
]
_ROUNDING_KW = 1e-6
AS_CLEARED = Orders(share_ties=False)


class Book:
    """The order of the rows given never changes a result. Nothing can be accepted where a place is unsupplied.

    `max_kw` is each offer's largest order of an allowed size, so that no clearing counts on more.
    """

    def __init__(
        self,
        offers: pd.DataFrame,
        resources: Sequence[Resource],
        day: DeliveryDay,
        buses: Ints,
        supplied: Flags,
        orders: Orders = AS_CLEARED,
    ) -> None:
        self.orders = orders
        self.day, self.shape = day, supplied.shape
        self.resources = tuple(sorted(resources, key=lambda resource: resource.provider))
        offers = _with_rebound(offers[list(OFFER_COLUMNS)], self.resources, day.steps).astype(OFFER_COLUMNS)
        self.offers = offers = offers.sort_values([*_TERMS, "offer_id"], ignore_index=True)
        self.step = offers["step"].to_numpy()
        self.place = pd.Index(buses).get_indexer(offers["bus"])
        if unknown := sorted(set(offers["bus"][self.place < 0])):
            raise InputRejected(Problem("error", f"the request takes no offers at bus {bus}") for bus in unknown)
        self.sign = np.where(offers["direction"] == "up", 1.0, -1.0)
        self.supplied = supplied[self.step, self.place]
        self.max_kw = _largest_order_kw(offers, orders) * self.supplied
        self.price_eur_per_kw = offers["price_eur_per_mwh"].to_numpy() * day.step_hours / 1000
        self.cells, self.cell = np.unique(self.step * len(buses) + self.place, return_inverse=True)

    def __len__(self) -> int:
        return len(self.offers)

    @cached_property
    def digest(self) -> str:
        text = repr((self.resources, [self.offers[column].tolist() for column in _TERMS]))
        return hashlib.sha256(text.encode()).hexdigest()

    @cached_property
    def one_way_sets(self) -> Ints:
        """A number for each provider's step whose offers must not run both ways at once; -1 for other offers.

        Plain offers that cost something when they cancel need no rule: no optimum accepts both.
        """
        offers = self.offers
        if len(np.unique(self.sign)) < 2:
            return np.full(len(self), -1)
        has_resource = offers["provider"].isin([resource.provider for resource in self.resources])
        number = offers.groupby(["provider", "step", offers["bus"].mask(has_resource, -1)]).ngroup().to_numpy()
        cheapest = np.full((number.max() + 1, 2), np.inf)
        np.minimum.at(cheapest, (number, (self.sign > 0).astype(int)), self.price_eur_per_kw)
        both = cheapest.sum(axis=1)
        needed = (both <= 0) | np.isfinite(both) & (np.bincount(number, self._has_terms) > 0)
        return np.where(needed[number], number, -1)

    @cached_property
    def _has_terms(self) -> Flags:
        offers = self.offers
        has_resource = offers["provider"].isin([resource.provider for resource in self.resources])
        return (
            has_resource | (offers["p_min_kw"] > 0) | (offers["block"] != "") | (offers["exclusive_group"] != "")
        ).to_numpy()

    @cached_property
    def constrained(self) -> Flags:
        """Offers that are more than a price and a volume."""
        return self._has_terms | (self.one_way_sets >= 0)

    @cached_property
    def lone_minimum(self) -> Flags:
        """Offers with a minimum volume, indivisible ones among them, that are in no block and no exclusive group."""
        offers = self.offers
        return ((offers["p_min_kw"] > 0) & (offers["block"] == "") & (offers["exclusive_group"] == "")).to_numpy()

    @cached_property
    def offers_with_choices(self) -> int:
        """How many offers hang on a yes-or-no choice."""
        offers = self.offers
        return int(((offers["p_min_kw"] > 0) | (offers["exclusive_group"] != "") | (self.one_way_sets >= 0)).sum())

    @cached_property
    def ties(self) -> Ints:
        """One number for the offers of a cell that have the same direction and price."""
        starts = np.ones(len(self), dtype=bool)
        starts[1:] = (np.diff(self.cell) != 0) | (np.diff(self.sign) != 0) | (np.diff(self.price_eur_per_kw) != 0)
        return np.cumsum(starts) - 1

    @cached_property
    def range_kw(self) -> tuple[Floats, Floats]:
        """Each cell's injection with all of its `down`, and with all of its `up`."""
        return self.injection_kw(self.max_kw * (self.sign < 0)), self.injection_kw(self.max_kw * (self.sign > 0))

    @property
    def range_mw(self) -> tuple[Floats, Floats]:
        """The same as dispatches."""
        return self.spread_mw(self.range_kw[0]), self.spread_mw(self.range_kw[1])

    def injection_kw(self, accepted_kw: Floats) -> Floats:
        return np.bincount(self.cell, self.sign * accepted_kw, minlength=len(self.cells)).astype(float)

    def spread_mw(self, cell_kw: Floats) -> Floats:
        dispatch_mw = np.zeros(self.shape)
        dispatch_mw.flat[self.cells] = cell_kw / 1000
        return dispatch_mw

    def dispatch_mw(self, accepted_kw: Floats) -> Floats:
        return self.spread_mw(self.injection_kw(accepted_kw))

    def payments_eur(self, accepted_kw: Floats) -> float:
        """Pay as bid, in both directions."""
        return float(self.price_eur_per_kw @ accepted_kw)

    def tidy(self, accepted_kw: Floats) -> Floats:
        """Remove the solver's rounding, and share pro rata between plain offers that tie in one cell."""
        tie, plain = self.ties, ~self.constrained
        taken, offered = (np.bincount(tie, volume * plain)[tie] for volume in (accepted_kw, self.max_kw))
        accepted_kw = np.where(plain, self.max_kw * taken / np.maximum(offered, _ROUNDING_KW), accepted_kw)
        for bound_kw in (self.offers["p_min_kw"].to_numpy(), self.max_kw, 0.0):
            accepted_kw = np.where(np.abs(accepted_kw - bound_kw) < _ROUNDING_KW, bound_kw, accepted_kw)
        return np.clip(accepted_kw, 0, self.max_kw)


def _largest_order_kw(offers: pd.DataFrame, orders: Orders) -> Floats:
    largest_kw = offers["p_max_kw"].to_numpy()
    if not orders.has_sizes:
        return largest_kw
    if orders.step_kw:
        largest_kw = (np.floor(largest_kw / orders.step_kw + 1e-9) * orders.step_kw).round(9)
    return largest_kw * (largest_kw >= np.maximum(offers["p_min_kw"].to_numpy(), orders.least_kw) - _ROUNDING_KW)


def _with_rebound(offers: pd.DataFrame, resources: Sequence[Resource], steps: int) -> pd.DataFrame:
    added = []
    for resource in resources:
        own = offers[offers["provider"] == resource.provider]
        if resource.rebound_kw > 0 and len(own):
            if own["bus"].nunique() > 1:
                message = f"provider {resource.provider!r} has rebound_kw and offers at several buses; it needs one bus"
                raise InputRejected([Problem("error", message)])
            free = sorted(set(range(steps)) - set(own.loc[own["direction"] == "down", "step"]))
            place = {"provider": resource.provider, "bus": own["bus"].iloc[0], "direction": "down"}
            terms = {"p_max_kw": resource.rebound_kw, "p_min_kw": 0.0, "price_eur_per_mwh": 0.0}
            blank = {"block": "", "exclusive_group": ""}
            added += [{"offer_id": f"rebound-{step}", "step": step} | place | terms | blank for step in free]
    return pd.concat([offers, pd.DataFrame(added)], ignore_index=True) if added else offers
