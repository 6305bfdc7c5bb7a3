"""The DSO's half of the market: turn a solved day into a flexibility request."""

import base64
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from lfm.aging.gradient import marginal_eur_per_pu
from lfm.arrays import Floats, Ints
from lfm.dso.limit_rows import limit_rows
from lfm.dso.valuation import Judgement, Valuer
from lfm.grid.powerflow import Grid
from lfm.grid.sensitivities import Sensitivities, Weights
from lfm.grid.shares import Flows, FlowShares
from lfm.inputs.network.grid_model import GridModel
from lfm.inputs.offers import files_for_market, resources_for_market
from lfm.inputs.register import limits_of
from lfm.market.remainder import asset_costs, value_at_places
from lfm.market.request import LV_LOSSES, MV_LOSSES, VOLTAGE, Assets, Cuts, FlexRequest, Groups, Terms
from lfm.summary import COMPONENTS

_VOLTAGE_MARGIN_PU = 0.005
_LOADING_MARGIN_PU = 0.05
_TEMPERATURE_REACH_K = 5.0
_REACH_FACTOR = 1.5
# Rows a step for limits not yet passed. A later round catches what `iterated` leaves out; `one-shot` has none.
_MOST_UNPASSED = {"iterated": 24, "one-shot": 256}
_NO_KEYS = np.empty(0, dtype=np.int64)

_Valued = tuple[Groups, Assets, Floats, Floats]  # and the request's value, and its part in later steps


@dataclass(frozen=True)
class _Paths:
    """The assets that any place reaches, with each one's group and its direction in that group's flow."""

    flows: Flows
    groups: Groups
    group: Ints
    sign: Floats


class Requester:
    """`range_mw` is the lowest and highest dispatch on offer. It only decides which limits are worth a row."""

    def __init__(
        self, valuer: Valuer, shares: FlowShares, baseline_flows: Flows, range_mw: tuple[Floats, Floats]
    ) -> None:
        self.valuer = valuer
        self._shares = shares
        self._baseline_flows = baseline_flows
        self._range_mw = range_mw
        self._terms = _terms(valuer.grid)

    def issue(
        self,
        method: Literal["iterated", "one-shot"],
        judged: Judgement,
        sensitivities: Sensitivities,
        wanted_limits: Ints = _NO_KEYS,
        hold_taps: bool = False,
    ) -> FlexRequest:
        valuer, state = self.valuer, judged.state
        grid = valuer.grid
        at_baseline = state is valuer.baseline.state
        paths = _paths(self._baseline_flows if at_baseline else self._shares.flows(state, grid.heats_by_power))
        groups, assets, value, later = (self._exact if method == "iterated" else self._taylor)(
            judged, sensitivities, paths
        )
        soft = valuer.limits.holding_taps(grid.tap_changers, state) if hold_taps else valuer.limits
        excess = soft.excess(state, judged.aging) if hold_taps else judged.excess
        reach = self._reach(sensitivities, paths, method)
        limits = limit_rows(soft, valuer.thermal, sensitivities, excess, reach, wanted_limits, _MOST_UNPASSED[method])
        is_limit = np.arange(len(COMPONENTS)) >= VOLTAGE
        return FlexRequest(
            area=grid.inputs.settings.name,
            day=grid.inputs.day,
            method=method,
            buses=grid.places,
            supplied=grid.supplied(state),
            origin_mw=state.dispatch_mw,
            origin_benefit_eur=valuer.benefit_eur(judged).sum(axis=1) * ~is_limit,
            value_eur_per_mw=value,
            later_eur_per_mw=later,
            groups=groups,
            assets=assets,
            limits=replace(limits, baseline_eur=valuer.baseline.cost_eur.sum(axis=1) * is_limit),
            cuts=Cuts(np.empty(0), np.empty((0, *state.dispatch_mw.shape))),
            guidance=None,
            terms=self._terms,
        )

    def _exact(self, judged: Judgement, sensitivities: Sensitivities, paths: _Paths) -> _Valued:
        """True AC marginal values. The lossless shares only shape the curvature around them."""
        valuer, state, flows, reached = self.valuer, judged.state, paths.flows, paths.flows.reached
        eur_per_pu, later_eur_per_pu = marginal_eur_per_pu(valuer.thermal, state.loading_pu, judged.aging)
        value = np.zeros((len(COMPONENTS), *state.dispatch_mw.shape))
        later = np.empty(state.dispatch_mw.shape)
        # One sum for each of the five costs, and a sixth for the aging of later steps.
        of_component = valuer.component == np.arange(VOLTAGE + 1)[:, None]
        lv_side_mw, losses_mw = np.zeros(of_component.shape), np.zeros(VOLTAGE + 1)
        # Each sum costs a solve in every step, and a grid that models its LV cables has no LV losses to estimate.
        sums = np.flatnonzero((np.arange(VOLTAGE + 1) != LV_LOSSES) | valuer.lv_loss_factor_per_mw.any())
        saved = np.zeros((VOLTAGE + 1, state.dispatch_mw.shape[1]))
        for step, eur_per_mw in enumerate(valuer.energy_eur_per_mw):
            loading_pu = of_component * eur_per_pu[step]
            loading_pu[-1] = later_eur_per_pu[step]
            lv_side_mw[LV_LOSSES] = eur_per_mw * 2 * valuer.lv_loss_factor_per_mw * state.lv_side_mw[step]
            losses_mw[MV_LOSSES] = eur_per_mw
            weights = Weights(loading_pu=loading_pu[sums], lv_side_mw=lv_side_mw[sums], losses_mw=losses_mw[sums])
            saved[sums] = -sensitivities.gradient(step, weights)
            value[:VOLTAGE, step], later[step] = saved[:-1], saved[-1]

        eur_per_mw = valuer.energy_eur_per_mw[:, None]
        to_group = sparse.csr_array(
            (np.ones(len(reached)), (np.arange(len(reached)), paths.group)), shape=(len(reached), paths.groups.count)
        )
        groups = replace(
            paths.groups,
            mv_losses_eur_per_mw2=(eur_per_mw * flows.losses_per_mva2) @ to_group,
            lv_losses_eur_per_mw2=(eur_per_mw * valuer.lv_loss_factor_per_mw[reached]) @ to_group,
        )
        per_mva = flows.loading_per_mva
        active_pu, reactive_pu = per_mva * flows.active_mw, per_mva * flows.reactive_mvar
        return groups, self._assets(paths, active_pu, reactive_pu, per_mva * paths.sign), value, later

    def _taylor(self, judged: Judgement, sensitivities: Sensitivities, paths: _Paths) -> _Valued:
        """The paper's values: ∂K/∂P = P / (Sₙ·√(P² + Q²)), MV losses from the Jacobian, ΔP_LV = 2·k·P·ΔP."""
        valuer, state, flows, groups = self.valuer, judged.state, paths.flows, paths.groups
        active_mw, reactive_mvar = flows.active_mw, flows.reactive_mvar
        apparent_mva = np.hypot(active_mw, reactive_mvar)
        power_factor = np.where(apparent_mva > 1e-9, active_mw / np.maximum(apparent_mva, 1e-9), 1.0)
        per_mw = paths.sign * power_factor / flows.rating_mva
        assets = self._assets(paths, state.loading_pu[:, flows.reached], np.zeros_like(per_mw), per_mw)
        costs = asset_costs(assets, np.zeros_like(groups.mv_losses_eur_per_mw2))
        value = value_at_places(assets, groups, costs.eur_per_mw)
        mv_per_mw, lv_per_mw = loss_sensitivities(sensitivities, flows, valuer.lv_loss_factor_per_mw)
        value[MV_LOSSES] = -valuer.energy_eur_per_mw[:, None] * mv_per_mw
        value[LV_LOSSES] = -valuer.energy_eur_per_mw[:, None] * lv_per_mw
        return groups, assets, value, value_at_places(assets, groups, costs.later_eur_per_mw).sum(axis=0)

    def _assets(self, paths: _Paths, active_pu: Floats, reactive_pu: Floats, per_mw: Floats) -> Assets:
        reached = paths.flows.reached
        thermal = self.valuer.thermal.take(reached)
        assets = Assets(thermal, self.valuer.component[reached], paths.group, active_pu, reactive_pu, per_mw)
        return assets.take(np.flatnonzero(thermal.model.cost_eur_per_hour > 0))

    def _reach(self, sensitivities: Sensitivities, paths: _Paths, method: str) -> Callable[[int], Floats]:
        """How much nearer the offers could bring each limit in a step, generously."""
        lowest_mw, highest_mw = (bound - sensitivities.state.dispatch_mw for bound in self._range_mw)
        flow_mw = np.abs(paths.groups.flow_range_mw(lowest_mw, highest_mw)).max(axis=0)

        def in_step(step: int) -> Floats:
            ends_pu = sensitivities.voltage_change_pu(step, np.stack([lowest_mw[step], highest_mw[step]]))
            fall_pu, rise_pu = np.maximum(-np.minimum(*ends_pu), 0), np.maximum(np.maximum(*ends_pu), 0)
            voltages_pu = (_REACH_FACTOR * pu + _VOLTAGE_MARGIN_PU for pu in (fall_pu, rise_pu))
            loading_per_mva = paths.flows.loading_per_mva[step]
            loading_pu = np.full(len(self.valuer.component), _LOADING_MARGIN_PU)
            loading_pu[paths.flows.reached] += _REACH_FACTOR * (loading_per_mva * flow_mw[step, paths.group])
            if method == "one-shot":  # the paper's program has no temperature limits
                return self.valuer.limits.in_one_step(*voltages_pu, loading_pu, loading_pu, -np.inf, -np.inf)
            # Offers could take most assets past these limits, but hardly ever do. A later round catches it.
            near = (_LOADING_MARGIN_PU, _TEMPERATURE_REACH_K, _TEMPERATURE_REACH_K)
            return self.valuer.limits.in_one_step(*voltages_pu, loading_pu, *near)

        return in_step


def loss_sensitivities(
    sensitivities: Sensitivities, flows: Flows, lv_loss_factor_per_mw: Floats
) -> tuple[Floats, Floats]:
    """MW of MV losses and of LV losses per MW injected, by (step, place). The LV ones go by lossless shares."""
    lv_per_flow = 2 * lv_loss_factor_per_mw * sensitivities.state.lv_side_mw
    mv = [sensitivities.gradient(step, Weights(losses_mw=np.ones(1)))[0] for step in range(len(lv_per_flow))]
    lv = [flows.shares[layout].T @ row for layout, row in zip(flows.layout_of_step, lv_per_flow, strict=True)]
    return np.array(mv), np.array(lv)


def _terms(grid: Grid) -> Terms:
    settings, known = grid.inputs.settings, GridModel(grid.inputs.net, ()).places()
    buses = set(grid.places.tolist())
    resources = resources_for_market(grid.inputs)
    return Terms(
        trafo_buses=dict(known.trafo_buses),
        bus_names={name: bus for name, bus in known.bus_names.items() if bus in buses},
        trafo_names=dict(known.trafo_names),
        rating_kw={bus: kw for bus, kw in known.rating_kw.items() if bus in buses and np.isfinite(kw)},
        offers=settings.offers,
        files=files_for_market(grid.inputs),
        resources_base64=base64.b64encode(resources.content).decode() if resources else None,
        resources_name=resources.name if resources else "resources",
        mip_gap_eur=settings.clearing.mip_gap_eur,
        mip_node_limit=settings.clearing.mip_node_limit,
        registered=limits_of(grid.inputs.register),
    )


def _paths(flows: Flows) -> _Paths:
    """Merge assets that carry the same places' flow, which hides how many there are in series and in what order."""
    shares = sparse.csr_array(sparse.hstack(flows.shares))
    shares.sort_indices()
    reached = flows.reached
    sign = np.sign(shares.data[shares.indptr[reached]])
    spans = [slice(*shares.indptr[asset : asset + 2]) for asset in reached]
    rows = [
        shares.indices[span].tobytes() + (s * shares.data[span]).tobytes() for span, s in zip(spans, sign, strict=True)
    ]
    _, first, group = np.unique(np.array(rows, dtype=object), return_index=True, return_inverse=True)
    flip = sparse.diags_array(sign[first], shape=(len(first),) * 2)
    no_curvature = np.zeros((len(flows.layout_of_step), len(first)))
    by_layout = tuple(sparse.csr_array(flip @ layout[reached[first]]) for layout in flows.shares)
    return _Paths(flows, Groups(by_layout, flows.layout_of_step, no_curvature, no_curvature), group, sign)
