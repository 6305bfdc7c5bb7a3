"""The curved part of a request: what aging and losses cost beyond their tangent at the origin."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lfm.aging.gradient import AgingGradient, aging_gradient
from lfm.aging.thermal import simulate
from lfm.arrays import Floats, Ints
from lfm.market.request import LV_LOSSES, MV_LOSSES, Assets, FlexRequest, Groups
from lfm.summary import COMPONENTS

NEGLIGIBLE_EUR = 0.002  # an asset that the offers cannot bend further than this keeps its tangent


@dataclass(frozen=True)
class AssetCosts:
    """By (step, asset). "Per MW" is of the flow of the asset's group."""

    cost_eur: Floats
    gradient: AgingGradient
    pu_per_mw: Floats

    @property
    def eur_per_mw(self) -> Floats:
        return self.gradient.eur_per_pu * self.pu_per_mw

    @property
    def later_eur_per_mw(self) -> Floats:
        return self.gradient.later_eur_per_pu * self.pu_per_mw

    def of_steps(self, steps: Ints, assets: Ints) -> Floats:
        return self.gradient.of_steps(steps, assets) * self.pu_per_mw.T[assets]


def asset_costs(assets: Assets, flows_mw: Floats) -> AssetCosts:
    """The exact aging at these flows, and its gradient."""
    active_pu = assets.active_pu + assets.loading_per_mw * flows_mw[:, assets.group]
    loading_pu = np.sqrt(active_pu**2 + assets.reactive_pu**2)
    aging = simulate(assets.thermal, loading_pu)
    pu_per_mw = assets.loading_per_mw * active_pu / np.maximum(loading_pu, 1e-12)
    return AssetCosts(aging.cost_eur, aging_gradient(assets.thermal, loading_pu, aging), pu_per_mw)


def value_at_places(assets: Assets, groups: Groups, cost_eur_per_mw: Floats) -> Floats:
    """A cost gradient by (step, asset) as a value by (component, step, place)."""
    value = np.zeros((len(COMPONENTS), len(cost_eur_per_mw), groups.shares[0].shape[1]))
    to_group = _to_group(assets, groups)
    for component in np.unique(assets.component):
        value[component] = -groups.to_places((cost_eur_per_mw * (assets.component == component)) @ to_group)
    return value


@dataclass(frozen=True)
class Bend:
    """The remainder at one dispatch."""

    flows_mw: Floats
    costs: AssetCosts
    aging_eur: Floats  # by asset
    losses_eur: Floats  # (step, group)

    @property
    def total_eur(self) -> float:
        return float(self.aging_eur.sum() + self.losses_eur.sum())


class Remainder:
    """For dispatches between `lowest_mw` and `highest_mw`. `assets` are those that matter there."""

    def __init__(self, request: FlexRequest, lowest_mw: Floats, highest_mw: Floats) -> None:
        self.groups, self._origin_mw = request.groups, request.origin_mw
        self.losses_eur_per_mw2 = self.groups.mv_losses_eur_per_mw2 + self.groups.lv_losses_eur_per_mw2
        self.flow_range_mw = self.groups.flow_range_mw(lowest_mw - self._origin_mw, highest_mw - self._origin_mw)
        self._choose(request.assets)
        reach_eur = np.maximum(*(self._bend(flows_mw).aging_eur for flows_mw in self.flow_range_mw))
        self._choose(request.assets.take(np.flatnonzero(reach_eur > NEGLIGIBLE_EUR)))

    def _choose(self, assets: Assets) -> None:
        self.assets = assets
        self.tangent = asset_costs(assets, np.zeros_like(self.losses_eur_per_mw2))
        self._tangent_eur_per_mw = self.tangent.eur_per_mw
        self._to_group = _to_group(assets, self.groups).T.tocsr()

    def _bend(self, flows_mw: Floats) -> Bend:
        costs = asset_costs(self.assets, flows_mw)
        along_tangent_eur = self._tangent_eur_per_mw * flows_mw[:, self.assets.group]
        aging_eur = (costs.cost_eur - self.tangent.cost_eur - along_tangent_eur).sum(axis=0)
        return Bend(flows_mw, costs, aging_eur, self.losses_eur_per_mw2 * flows_mw**2)

    def at(self, dispatch_mw: Floats) -> Bend:
        return self._bend(self.groups.flows_mw(dispatch_mw - self._origin_mw))

    def eur_per_mw(self, bend: Bend) -> Floats:
        """The gradient, by (step, place)."""
        aging = (self._to_group @ (bend.costs.eur_per_mw - self._tangent_eur_per_mw).T).T
        return self.groups.to_places(2 * self.losses_eur_per_mw2 * bend.flows_mw + aging)

    def aging_by_step_eur(self, bend: Bend) -> Floats:
        """The aging remainder by (step, asset). Each entry is convex by itself."""
        change_pu = self.tangent.pu_per_mw * bend.flows_mw[:, self.assets.group]
        return bend.costs.cost_eur - self.tangent.cost_eur - self.tangent.gradient.change_eur(change_pu)

    def by_component_eur(self, bend: Bend) -> Floats:
        cost_eur = np.bincount(self.assets.component, bend.aging_eur, minlength=len(COMPONENTS)).astype(float)
        cost_eur[MV_LOSSES] = (self.groups.mv_losses_eur_per_mw2 * bend.flows_mw**2).sum()
        cost_eur[LV_LOSSES] = (self.groups.lv_losses_eur_per_mw2 * bend.flows_mw**2).sum()
        return cost_eur


def _to_group(assets: Assets, groups: Groups) -> sparse.csr_array:
    count = len(assets.group)
    return sparse.csr_array((np.ones(count), (np.arange(count), assets.group)), shape=(count, groups.count))
