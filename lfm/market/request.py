"""The flexibility request: all that the market operator learns of the grid.

It describes the DSO's benefit around one dispatch, its origin. A dispatch is the flexibility injected, in MW by
(step, place). The benefit is `origin_benefit_eur`, plus `value_eur_per_mw` times the change, less a remainder
that grows with the flows through `assets` and `groups`, less the penalties of `limits`.
"""

import base64
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field, SerializerFunctionWrapHandler, field_serializer, model_serializer
from scipy import sparse

from lfm.aging.thermal import ThermalDay
from lfm.arrays import Flags, Floats, Ints
from lfm.day import DeliveryDay
from lfm.market.book import AS_CLEARED
from lfm.settings import Files, OfferRules, Orders, Section
from lfm.summary import COMPONENTS

PRIMARY_AGING, SECONDARY_AGING, CABLE_AGING, MV_LOSSES, LV_LOSSES, VOLTAGE, OVERLOAD = range(len(COMPONENTS))


@dataclass(frozen=True)
class Groups:
    """Weighted sums of places, such as all those behind one transformer. Their change is called a flow."""

    shares: tuple[sparse.csr_array, ...]  # (group, place), one per layout
    layout_of_step: Ints
    mv_losses_eur_per_mw2: Floats  # (step, group); negative at a negative price
    lv_losses_eur_per_mw2: Floats

    @property
    def count(self) -> int:
        return self.shares[0].shape[0]

    def flows_mw(self, change_mw: Floats) -> Floats:
        return self._apply(self.shares, change_mw)

    def to_places(self, by_group: Floats) -> Floats:
        """The transpose of `flows_mw`: a gradient by group as one by place."""
        return self._apply(tuple(shares.T for shares in self.shares), by_group)

    def flow_range_mw(self, lowest_mw: Floats, highest_mw: Floats) -> tuple[Floats, Floats]:
        middle = self.flows_mw((lowest_mw + highest_mw) / 2)
        reach = self._apply(tuple(abs(shares) for shares in self.shares), (highest_mw - lowest_mw) / 2)
        return middle - reach, middle + reach

    def _apply(self, matrices: tuple[sparse.sparray, ...], by_step: Floats) -> Floats:
        result = np.empty((len(by_step), matrices[0].shape[0]))
        for layout, matrix in enumerate(matrices):
            steps = self.layout_of_step == layout
            result[steps] = (matrix @ by_step[steps].T).T
        return result


@dataclass(frozen=True)
class Assets:
    """Nameless assets that age. Loading is K = √((active + loading_per_mw × its group's flow)² + reactive²)."""

    thermal: ThermalDay
    component: Ints
    group: Ints
    active_pu: Floats  # (step, asset)
    reactive_pu: Floats
    loading_per_mw: Floats

    def take(self, assets: Ints) -> "Assets":
        by_step = (array[:, assets] for array in (self.active_pu, self.reactive_pu, self.loading_per_mw))
        return Assets(self.thermal.take(assets), self.component[assets], self.group[assets], *by_step)


@dataclass(frozen=True)
class Limits:
    """Soft limits as rows: excess = `excess_eur` + `eur_per_mw` · (the change of dispatch in the row's step).

    A temperature remembers, so its row adds `earlier_eur_per_mw` · (the changes in the steps before).
    Rows with one `key` are tangents of one limit, which costs the largest of their excesses, and at least nothing.
    """

    component: Ints
    key: Ints
    step: Ints
    excess_eur: Floats
    eur_per_mw: sparse.csr_array  # (row, place)
    earlier_eur_per_mw: sparse.csr_array  # (row, step × place)
    baseline_eur: Floats  # by component: the penalties without flexibility

    @cached_property
    def by_cell(self) -> sparse.csr_array:
        """Both kinds of slopes, by (row, step × place)."""
        own, places = self.eur_per_mw.tocoo(), self.eur_per_mw.shape[1]
        cells = self.step[own.row] * places + own.col
        in_step = sparse.csr_array((own.data, (own.row, cells)), shape=self.earlier_eur_per_mw.shape)
        return in_step + self.earlier_eur_per_mw

    def excess_at(self, change_mw: Floats) -> Floats:
        return self.excess_eur + self.by_cell @ change_mw.ravel()

    def benefit_eur(self, change_mw: Floats) -> Floats:
        """The penalties avoided, by component."""
        _, first_row, limit = np.unique(self.key, return_index=True, return_inverse=True)
        penalty_eur = np.zeros(len(first_row))
        np.maximum.at(penalty_eur, limit, self.excess_at(change_mw))
        return self.baseline_eur - np.bincount(self.component[first_row], penalty_eur, minlength=len(COMPONENTS))

    def value_eur_per_mw(self, row_weight: Floats, steps: int) -> Floats:
        """By (component, step, place), when each row's excess counts with its weight, from 0 to 1."""
        rows = np.arange(len(self.key))
        pick = sparse.csr_array((-row_weight, (self.component, rows)), shape=(len(COMPONENTS), len(rows)))
        return (pick @ self.by_cell).toarray().reshape(len(COMPONENTS), steps, -1)


@dataclass(frozen=True)
class Cuts:
    """Tangents from earlier rounds: aging and losses together gain at most `benefit_eur` + `eur_per_mw` · change."""

    benefit_eur: Floats
    eur_per_mw: Floats  # (cut, step, place)


@dataclass(frozen=True)
class Guidance:
    """Where the last round left the offers with this digest, and how far they may move. Other offers ignore it."""

    offers_digest: str
    accepted_kw: Floats
    lowest_mw: Floats
    highest_mw: Floats
    first_move_mw: float
    keep_choices: bool = False  # leave every yes-or-no choice as it is


@dataclass(frozen=True)
class Room:
    """Limits as rows: `weights` · the dispatch in kW ≤ `most_kw`, with a penalty for each kW beyond."""

    weights: sparse.csr_array  # (row, step × place)
    most_kw: Floats
    penalty_eur_per_kw: Floats


@dataclass(frozen=True)
class Sizing:
    """The grid around the unrounded clearing of the offers with this digest. Other offers ignore it."""

    offers_digest: str
    value_eur_per_mw: Floats  # (step, place); the limits' are not in it
    room: Room


def _base64(text: str) -> str:
    base64.b64decode(text, validate=True)
    return text


class Terms(Section):
    """How offers are read and cleared, so that the market operator treats a file as the DSO's own run does."""

    trafo_buses: dict[int, int]
    bus_names: dict[str, int]
    trafo_names: dict[str, int]
    rating_kw: dict[int, float]  # of what feeds a place: an offer far above it is a mistake of units
    offers: OfferRules
    files: Files
    resources_base64: (
        Annotated[str, AfterValidator(_base64)] | None
    )  # the providers' table of limits, as the run read it
    resources_name: str
    mip_gap_eur: float
    mip_node_limit: int
    # The register: provider, bus, and the most kW of `up` and of `down`.
    registered: tuple[tuple[str, int, float, float], ...] = ()
    # Above 0, choices are searched near the margin first, until the gap is this share of the objective.
    mip_gap_percent: float = Field(default=0.0, ge=0, le=100)

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """An older lfm refuses a key that it does not know."""
        newer = ("registered", "mip_gap_percent")
        return {key: value for key, value in serialise(self).items() if value or key not in newer}

    @field_serializer("files")
    def _as_first_released(self, files: Files) -> dict[str, Any]:
        """A market operator's older lfm can read a request unless it needs one of the newer keys."""
        return files.model_dump(exclude={"on_question"} if files.on_question == "reject" else None)


@dataclass(frozen=True)
class FlexRequest:
    area: str
    day: DeliveryDay
    method: Literal["iterated", "one-shot"]
    buses: Ints  # the places, ascending
    supplied: Flags  # (step, place)
    origin_mw: Floats
    origin_benefit_eur: Floats  # by component; the limits' are not in it
    value_eur_per_mw: Floats  # (component, step, place); the limits' are not in it
    later_eur_per_mw: Floats  # the part of the aging value that falls in later steps
    groups: Groups
    assets: Assets
    limits: Limits
    cuts: Cuts
    guidance: Guidance | None
    terms: Terms
    orders: Orders = AS_CLEARED  # the rounds clear without them; only a run's final request has the area's
    sizing: Sizing | None = None
    was_shared: bool = False  # whether `orders.share_ties` changed the run's result
