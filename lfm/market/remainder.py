"""The convex part of a request: what aging and losses cost beyond their tangent at the origin."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lfm.aging.gradient import aging_gradient
from lfm.aging.thermal import simulate
from lfm.arrays import Floats
from lfm.market.request import COMPONENTS, LV_LOSSES, MV_LOSSES, Assets, FlexRequest, Groups

NEGLIGIBLE_EUR = 0.002  # an asset that the offers cannot bend further than this keeps its tangent


@dataclass(frozen=True)
class AssetCosts:
    cost_eur: Floats  # by asset
    eur_per_mw: Floats  # of its group's flow, by (step, asset)
    later_eur_per_mw: Floats


def asset_costs(assets: Assets, flows_mw: Floats) -> AssetCosts:
    """The exact aging at these flows, and its gradient."""
    active_pu = assets.active_pu + assets.loading_per_mw * flows_mw[:, assets.group]
    loading_pu = np.sqrt(active_pu**2 + assets.reactive_pu**2)
    aging = simulate(assets.thermal, loading_pu)
    gradient = aging_gradient(assets.thermal, loading_pu, aging)
    pu_per_mw = assets.loading_per_mw * active_pu / np.maximum(loading_pu, 1e-12)
    return AssetCosts(
        aging.cost_eur.sum(axis=0), gradient.eur_per_pu * pu_per_mw, gradient.later_eur_per_pu * pu_per_mw
    )


def value_at_places(assets: Assets, groups: Groups, cost_eur_per_mw: Floats) -> Floats:
    """A cost gradient by (step, asset) as a value by (component, step, place)."""
    value = np.zeros((len(COMPONENTS), len(cost_eur_per_mw), groups.shares[0].shape[1]))
    to_group = _to_group(assets, groups)
    for component in np.unique(assets.component):
        value[component] = -groups.to_places((cost_eur_per_mw * (assets.component == component)) @ to_group)
    return value


@dataclass(frozen=True)
class Bend:
    """The remainder at one dispatch, in pieces that are each convex, with their gradients by flow."""

    flows_mw: Floats
    aging_eur: Floats  # by asset
    aging_eur_per_mw: Floats  # (step, asset)
    losses_eur: Floats  # by step
    losses_eur_per_mw: Floats  # (step, group)

    @property
    def total_eur(self) -> float:
        return float(self.aging_eur.sum() + self.losses_eur.sum())


class Remainder:
    """For dispatches between `lowest_mw` and `highest_mw`. `assets` are those that matter there, the most first."""

    def __init__(self, request: FlexRequest, lowest_mw: Floats, highest_mw: Floats) -> None:
        self.groups, self._origin_mw = request.groups, request.origin_mw
        self._losses_eur_per_mw2 = self.groups.mv_losses_eur_per_mw2 + self.groups.lv_losses_eur_per_mw2
        self.flow_range_mw = self.groups.flow_range_mw(lowest_mw - self._origin_mw, highest_mw - self._origin_mw)
        self._choose(request.assets)
        reach_eur = np.maximum(*(self._aging(flows_mw)[0] for flows_mw in self.flow_range_mw))
        self._choose(request.assets.take(np.argsort(-reach_eur, kind="stable")[: (reach_eur > NEGLIGIBLE_EUR).sum()]))

    def _choose(self, assets: Assets) -> None:
        self.assets = assets
        self.tangent = asset_costs(assets, np.zeros_like(self._losses_eur_per_mw2))
        self._to_group = _to_group(assets, self.groups).T.tocsr()

    def _aging(self, flows_mw: Floats) -> tuple[Floats, Floats]:
        costs, tangent = asset_costs(self.assets, flows_mw), self.tangent
        along_tangent_eur = (tangent.eur_per_mw * flows_mw[:, self.assets.group]).sum(axis=0)
        return costs.cost_eur - tangent.cost_eur - along_tangent_eur, costs.eur_per_mw - tangent.eur_per_mw

    def at(self, dispatch_mw: Floats) -> Bend:
        flows_mw = self.groups.flows_mw(dispatch_mw - self._origin_mw)
        half_slope = self._losses_eur_per_mw2 * flows_mw
        return Bend(flows_mw, *self._aging(flows_mw), (half_slope * flows_mw).sum(axis=1), 2 * half_slope)

    def eur_per_mw(self, bend: Bend) -> Floats:
        """The whole gradient, by (step, place)."""
        return self.groups.to_places(bend.losses_eur_per_mw + (self._to_group @ bend.aging_eur_per_mw.T).T)

    def by_component_eur(self, bend: Bend) -> Floats:
        cost_eur = np.bincount(self.assets.component, bend.aging_eur, minlength=len(COMPONENTS)).astype(float)
        cost_eur[MV_LOSSES] = (self.groups.mv_losses_eur_per_mw2 * bend.flows_mw**2).sum()
        cost_eur[LV_LOSSES] = (self.groups.lv_losses_eur_per_mw2 * bend.flows_mw**2).sum()
        return cost_eur


def _to_group(assets: Assets, groups: Groups) -> sparse.csr_array:
    count = len(assets.group)
    return sparse.csr_array((np.ones(count), (np.arange(count), assets.group)), shape=(count, groups.count))
