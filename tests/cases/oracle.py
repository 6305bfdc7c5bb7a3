"""An independent judge: plain `runpp` for each step, and the paper's equations written out with the default constants.

It shares no code with `lfm.grid`, `lfm.aging` or `lfm.dso`.
"""

import copy
from functools import cache

import numpy as np
import pandapower as pp
from scipy.optimize import minimize


def plain_runpp(inputs, step, injections_mw=(), net=None, **options):
    """The network after `runpp`, with (bus, MW) pairs added as generators."""
    net = net or copy.deepcopy(inputs.net)
    for element, sign in (("load", -1), ("sgen", 1), ("storage", -1)):
        own = (inputs.elements.element == element).to_numpy()
        index = inputs.elements.element_index[own]
        net[element].loc[index, "p_mw"] = sign * inputs.injection_mw[step, own]
        net[element].loc[index, "q_mvar"] = sign * inputs.injection_mvar[step, own]
        net[element]["scaling"] = 1.0
    for row in inputs.switching[inputs.switching.step == step].itertuples():
        value = bool(row.value) if row.attribute in ("closed", "in_service") else row.value
        net[row.element].at[row.element_index, row.attribute] = value
    net.sgen = net.sgen[net.sgen.name != "bought"]
    if len(injections_mw):
        buses, powers = zip(*injections_mw, strict=True)
        pp.create_sgens(net, list(buses), list(powers), name="bought")
    _runpp_load_by_load(net, tolerance_mva=1e-10 if len(net.bus) < 40 else 1e-8, max_iteration=40, **options)
    return net


def _runpp_load_by_load(net, **options):
    """pandapower would scale all power at a bus by its loads' voltage shares, so each load is set until it fits."""
    nominal, load = net.load[["p_mw", "q_mvar"]].copy(), net.load
    for _ in range(100):
        pp.runpp(net, numba=False, voltage_depend_loads=False, **options)
        vm, before = net.res_bus.vm_pu[load.bus].fillna(1).to_numpy(), load[["p_mw", "q_mvar"]].to_numpy()
        for column in nominal:
            z, i = (load[f"const_{kind}_{column[0]}_percent"] / 100 for kind in "zi")
            load[column] = nominal[column] * (1 + z * (vm**2 - 1) + i * (vm - 1))
        if np.allclose(load[["p_mw", "q_mvar"]], before, rtol=0, atol=1e-10):
            return
    raise AssertionError("the voltage-dependent loads do not come to rest")


def injections(offers, accepted_kw, step):
    signed_mw = np.where(offers.direction == "up", 1, -1) * np.asarray(accepted_kw) / 1000
    return tuple((bus, mw) for bus, mw, at in zip(offers.bus, signed_mw, offers.step, strict=True) if at == step and mw)


class Oracle:
    def __init__(self, inputs, offers):
        self.inputs, self.offers, self.hours = inputs, offers, inputs.day.step_hours
        self._net = None if len(inputs.switching) else copy.deepcopy(inputs.net)
        self._flow = cache(self._flow)
        self._first_step_with = {}
        self.baseline = self._day(np.zeros(len(offers)))
        self.baseline_eur = (
            self.smooth_cost_eur(np.zeros(len(offers))) + self.excesses_eur(np.zeros(len(offers))).clip(0).sum()
        )

    def _flow(self, step, injections_mw):
        net = plain_runpp(self.inputs, step, injections_mw, self._net)
        return {
            "vm": net.res_bus.vm_pu.to_numpy().copy(),
            "line": net.res_line.loading_percent.fillna(0).to_numpy() / 100,
            "trafo": net.res_trafo.loading_percent.fillna(0).to_numpy() / 100,
            "lv_mw": net.res_trafo.p_lv_mw.to_numpy().copy(),
            "losses_mw": net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(),
        }

    def _day(self, accepted_kw):
        flows = []
        for step, forecast in enumerate(self.inputs.injection_mw):
            same = step if self._net is None else self._first_step_with.setdefault(forecast.tobytes(), step)
            flows.append(self._flow(same, injections(self.offers, accepted_kw, step)))
        return {name: np.array([flow[name] for flow in flows]) for name in flows[0]}

    def _temperatures_c(self, outside_c, loading, first_loading, parts):
        temperature_c = (np.zeros(loading.shape).T + outside_c).T
        for ultimate, tau_hours in parts:
            rise = ultimate(first_loading)
            for step, at in enumerate(loading):
                rise = rise + (ultimate(at) - rise) * (1 - np.exp(-self.hours / tau_hours))
                temperature_c[step] += rise
        return temperature_c

    def heat(self, day):
        """Top oil, hot spot and core in °C, and how many K a pu more adds to each within one step at the rating."""
        inputs, trafo = self.inputs, self.inputs.net.trafo
        r = (trafo.vkr_percent * trafo.sn_mva * 10 / trafo.pfe_kw).to_numpy()
        oil, winding = (lambda k: 55 * ((k**2 * r + 1) / (r + 1)) ** 0.8, 3), (lambda k: 25 * k**1.6, 4 / 60)
        surface, core = (lambda k: 38 * k**2, 2), (lambda k: 40 * k**2, 4 / 60)
        for outside_c, kind, parts in (
            (inputs.ambient_c, "trafo", [oil]),
            (inputs.ambient_c, "trafo", [oil, winding]),
            (inputs.soil_c, "line", [surface, core]),
        ):
            k_per_pu = sum((f(1 + 1e-6) - f(1 - 1e-6)) / 2e-6 * (1 - np.exp(-self.hours / tau)) for f, tau in parts)
            yield self._temperatures_c(outside_c, day[kind], self.baseline[kind][0], parts), k_per_pu

    def temperatures_c(self, accepted_kw):
        return [temperature_c for temperature_c, _ in self.heat(self._day(accepted_kw))]

    def aging_eur(self, hot_spot_c, core_c):
        trafo, line = self.inputs.net.trafo, self.inputs.net.line
        per_trafo, per_cable = trafo.sn_mva * 1e5 / 180_000, line.length_km * (line.type != "ol") * 8e4 / 438_000
        trafo_eur = np.exp(15000 / 383 - 15000 / (hot_spot_c + 273)) @ per_trafo.to_numpy()
        cable_eur = np.exp(15000 / 363 - 15000 / (core_c + 273)) @ per_cable.to_numpy()
        return self.hours * (trafo_eur + cable_eur)

    def smooth_cost_eur(self, accepted_kw):
        """Aging, losses and payments."""
        inputs, day, trafo = self.inputs, self._day(accepted_kw), self.inputs.net.trafo
        aging_eur = self.aging_eur(*self.temperatures_c(accepted_kw)[1:]).sum()
        by_peak = inputs.settings.losses.lv_reference == "day_peak"
        reference_mw = np.abs(self.baseline["lv_mw"]).max(axis=0) if by_peak else trafo.sn_mva
        losses_mw = day["losses_mw"] + day["lv_mw"] ** 2 @ (0.04 * (trafo.vn_lv_kv < 1) / reference_mw)
        payments = self.offers.price_eur_per_mwh @ np.asarray(accepted_kw) / 1000
        return aging_eur + self.hours * (inputs.price_eur_per_mwh @ losses_mw + payments)

    def excesses_eur(self, accepted_kw):
        """By (step, limit); negative inside the limit."""
        day, net = self._day(accepted_kw), self.inputs.net
        voltage, overload = self.inputs.settings.voltage, self.inputs.settings.overload
        parts = [
            voltage.penalty_eur_per_pu_hour * side for side in (voltage.min_pu - day["vm"], day["vm"] - voltage.max_pu)
        ]
        line_mva = np.sqrt(3) * net.line.max_i_ka.to_numpy() * net.bus.vn_kv[net.line.from_bus].to_numpy()
        trafo_mva, is_cable = net.trafo.sn_mva.to_numpy(), (net.line.type != "ol").to_numpy()
        emergency = overload.emergency_percent
        for kind, percent, mva in (
            ("line", overload.line_percent or (emergency and np.where(is_cable, emergency, 100)), line_mva),
            ("trafo", overload.trafo_percent or emergency, trafo_mva),
        ):
            if percent is not None:
                parts.append(overload.penalty_eur_per_mwh * mva * (day[kind] - percent / 100))
        transformers, cables = self.inputs.settings.transformers, self.inputs.settings.cables
        limits_c = (transformers.max_top_oil_c, transformers.max_hot_spot_c, cables.max_core_c)
        sizes_mva = (trafo_mva, trafo_mva, line_mva * is_cable)
        for (temperature_c, k_per_pu), limit_c, mva in zip(self.heat(day), limits_c, sizes_mva, strict=True):
            if limit_c:
                parts.append(overload.penalty_eur_per_mwh * mva * (temperature_c - limit_c) / k_per_pu)
        return self.hours * np.nan_to_num(np.hstack(parts))

    def headroom_pu(self, accepted_kw):
        """By (step, asset): how far each is below the higher of its baseline and its rating, or its own limit."""
        day, overload = self._day(accepted_kw), self.inputs.settings.overload
        ratings = {"line": overload.line_percent or 100, "trafo": overload.trafo_percent or 100}
        return np.hstack([np.maximum(self.baseline[kind], at / 100) - day[kind] for kind, at in ratings.items()])

    def objective_eur(self, accepted_kw):
        return self.baseline_eur - self.smooth_cost_eur(accepted_kw) - self.excesses_eur(accepted_kw).clip(0).sum()

    def optimum_eur(self, bounds=None, rules=None):
        """SLSQP on shares of each offer, with a slack variable for each limit that offers can move.

        `bounds` are on the shares; `rules` gives values that must not be negative, from the accepted kW.
        """
        most_kw, steps = self.offers.p_max_kw.to_numpy(), self.offers.step.unique()
        count = len(most_kw)

        # Heat lingers beyond the steps with offers. A limit that is far away at both ends of the range needs no slack.
        is_up = (self.offers.direction == "up").to_numpy()
        ends = np.array([self.excesses_eur(most_kw * taken) for taken in (0 * is_up, is_up, ~is_up)])
        movable = (np.ptp(ends, axis=0) > 1e-6) & (ends.max(axis=0) > -np.ptp(ends, axis=0) / 10)

        def excesses(shares):
            return self.excesses_eur(shares * most_kw)[movable]

        def headroom(shares):
            return self.headroom_pu(shares * most_kw)[steps].ravel()

        def slopes(function, shares):
            return np.array([function(shares + 1e-5 * unit) - function(shares) for unit in np.eye(count)]).T / 1e-5

        def cost(shares):
            return self.smooth_cost_eur(shares * most_kw)

        allow_new = self.inputs.settings.overload.allow_new
        bounds = bounds or [(0, 1)] * count
        lowest = np.array([low for low, _ in bounds], dtype=float)
        if all(low == high for low, high in bounds):
            return self.objective_eur(lowest * most_kw) if allow_new or headroom(lowest).min() > -1e-4 else -np.inf
        start = np.concatenate([lowest, excesses(lowest).clip(0) / 100])
        ruled = [{"type": "ineq", "fun": lambda x: np.array(rules(x[:count] * most_kw)) / 100}] if rules else []
        limits = len(start) - count
        if not allow_new:
            ruled.append(
                {
                    "type": "ineq",
                    "fun": lambda x: headroom(x[:count]) + 1e-6,
                    "jac": lambda x: np.pad(slopes(headroom, x[:count]), ((0, 0), (0, limits))),
                }
            )
        found = minimize(
            lambda x: cost(x[:count]) / 100 + x[count:].sum(),
            start,
            jac=lambda x: np.concatenate([slopes(cost, x[:count]) / 100, np.ones(limits)]),
            bounds=bounds + [(0, None)] * limits,
            constraints=[
                *ruled,
                {
                    "type": "ineq",
                    "fun": lambda x: x[count:] - excesses(x[:count]) / 100,
                    "jac": lambda x: np.hstack([-slopes(excesses, x[:count]) / 100, np.eye(limits)]),
                },
            ],
            method="SLSQP",
            options={"ftol": 1e-8, "maxiter": 60},
        )
        accepted_kw = found.x[:count] * most_kw
        broken = (rules and min(rules(accepted_kw)) < -1e-4) or (
            not allow_new and headroom(found.x[:count]).min() < -1e-4
        )
        return -np.inf if broken else self.objective_eur(accepted_kw)
