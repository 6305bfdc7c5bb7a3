"""One step's static requests, after Prat et al. (2024): the least volume that keeps LinDistFlow within its limits.

Each node may get a planned activation f and a share α of the total forecast error; the method assumes that both move Q
too, by κ = tan φ times P. The errors are independent, with a total variance s². Every standard deviation then has the
form √(s²(h − h₀)² + c²) with h linear in α, so the method's cones are two-dimensional, and inscribed 32-gons make it a
linear program. Each polygon is at most 0.5 % inside its cone.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from lfm.arrays import Complexes, Flags, Floats, Ints
from lfm.comparison.lindistflow import Feeders
from lfm.errors import ComputationFailed

EPSILON, BETA = 0.05, 0.5
_quantile = NormalDist().inv_cdf
Z = _quantile(1 - EPSILON)
# z₁ and z₂, for P and then for Q.
Z_FLOW = [(_quantile(1 - share * EPSILON / 1.25), _quantile(1 - share * EPSILON / 2.5)) for share in (BETA, 1 - BETA)]

_SIDES = 32
_INSCRIBED = float(np.cos(np.pi / _SIDES))
# The outward normals of the polygon's upper half; the first half of these bound its first quadrant.
_NORMALS = [(float(np.cos(a)), float(np.sin(a))) for a in (2 * np.arange(_SIDES // 2) + 1) * np.pi / _SIDES]
_TOLERANCE = 1e-7
_ADDED_AT_ONCE = 25
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


@dataclass(frozen=True)
class StepForecast:
    """By node, but for `tan_phi` (κ)."""

    load_mva: Complexes
    variance_mw2: Floats
    min_pu: Floats
    max_pu: Floats
    tan_phi: float


class RequestProblem:
    """Requests may go to `nodes`. A limit joins the program once a solution passes it."""

    def __init__(self, feeders: Feeders, forecast: StepForecast, nodes: Ints, weight: Floats) -> None:
        self.feeders, self.forecast, self.nodes, self.weight = feeders, forecast, nodes, weight
        self.p_mw, self.q_mvar, self.u = feeders.solve(forecast.load_mva)
        self.drop_per_mw = 2 * (feeders.r + forecast.tan_phi * feeders.x)
        variance, omega = forecast.variance_mw2, self.drop_per_mw
        self.s = float(np.sqrt(variance.sum()))
        below = feeders.downstream(variance)
        above = feeders.along_path(omega) - omega
        self.flow_moments = self._centred(below, below)
        self.voltage_moments = self._centred(
            feeders.along_path(omega * below), feeders.along_path(omega * (omega + 2 * above) * below, squared=True)
        )

    def _centred(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """h₀ and c of ‖Σ^½(w − h·1)‖, from the sums of variance × w and of variance × w²."""
        centre = first / self.s**2 if self.s else np.zeros_like(first)
        return centre, np.sqrt(np.maximum(second - first * centre, 0))

    def solve(self) -> tuple[Floats, Floats] | None:
        """R⁺ and R⁻ in MW at `nodes`, or None if no requests hold the limits."""
        planned_mw, share = np.zeros((2, len(self.nodes)))
        watched = np.zeros((2, len(self.u)), dtype=bool)
        model = None
        while (excess := np.where(watched, 0, self.excess(planned_mw, share))).max() > _TOLERANCE:
            model = model or self.define_requests()
            for side, define in enumerate((self.define_voltage, self.define_flow)):
                worst = np.argsort(-excess[side], kind="stable")[:_ADDED_AT_ONCE]
                for node in worst[excess[side, worst] > _TOLERANCE].tolist():
                    watched[side, node] = True
                    define(model, node)
            if not _solve(model):
                return None
            planned_mw, share = (np.array([v.value for v in part.values()]) for part in (model.planned, model.share))
        reserve_mw = Z * self.s * np.abs(share)
        return np.maximum(reserve_mw + planned_mw, 0), np.maximum(reserve_mw - planned_mw, 0)

    def excess(self, planned_mw: Floats, share: Floats) -> Floats:
        """How far the exact cones are passed, by (voltage or flow, node)."""
        feeders, forecast = self.feeders, self.forecast
        planned_mw, share = (np.bincount(self.nodes, part, len(self.u)).astype(float) for part in (planned_mw, share))
        p_mw, q_mvar, u = feeders.solve(forecast.load_mva - planned_mw * (1 + 1j * forecast.tan_phi))
        below = feeders.downstream(share)
        sigma, sigma_u = (
            np.hypot(self.s * (h - centre), rest)
            for h, (centre, rest) in (
                (below, self.flow_moments),
                (feeders.along_path(self.drop_per_mw * below), self.voltage_moments),
            )
        )
        k_p, k_q = (
            np.maximum(np.abs(flow) + z1 * deviation, z2 * deviation)
            for flow, deviation, (z1, z2) in zip((p_mw, q_mvar), (sigma, forecast.tan_phi * sigma), Z_FLOW, strict=True)
        )
        voltage = np.maximum(forecast.min_pu**2 - u, u - forecast.max_pu**2) + Z * sigma_u
        fed: Flags = feeders.parent >= 0
        return np.stack([voltage, np.hypot(k_p, k_q) / feeders.limit_mva - 1]) * fed

    def define_requests(self) -> Any:
        """Minimise Σ(R⁺ + R⁻), with R⁺ ≥ f + z·s·|α|, R⁻ ≥ −f + z·s·|α| and Σα = 0."""
        model, places = pyo.ConcreteModel(), range(len(self.nodes))
        model.planned = pyo.Var(places)
        model.share = pyo.Var(places, bounds=(None, None) if self.s else (0, 0), initialize=0)
        model.up, model.down = pyo.Var(places, bounds=(0, None)), pyo.Var(places, bounds=(0, None))
        model.helpers, model.limits, model.cover = pyo.VarList(), pyo.ConstraintList(), pyo.ConstraintList()
        for place in places:
            for reserve in (Z * self.s * model.share[place], -Z * self.s * model.share[place]):
                model.cover.add(model.up[place] >= reserve + model.planned[place])
                model.cover.add(model.down[place] >= reserve - model.planned[place])
        if places:
            model.balanced = pyo.Constraint(expr=pyo.quicksum(model.share.values()) == 0)
        volumes = (weight * (model.up[place] + model.down[place]) for place, weight in enumerate(self.weight.tolist()))
        model.volume = pyo.Objective(expr=pyo.quicksum(volumes))
        return model

    def define_voltage(self, model: Any, node: int) -> None:
        """Vmin² + z·σᵤ ≤ u ≤ Vmax² − z·σᵤ."""
        row = self.feeders.drop_row(node, self.drop_per_mw)
        u = self._sum(model, model.planned, row, self.u[node])
        sigma = self._deviation(model, row, self.voltage_moments, node)
        model.limits.add(u - Z * sigma >= float(self.forecast.min_pu[node]) ** 2)
        model.limits.add(u + Z * sigma <= float(self.forecast.max_pu[node]) ** 2)

    def define_flow(self, model: Any, node: int) -> None:
        """kP ≥ |P| + z₁σ and kP ≥ z₂σ, likewise kQ with κσ, and kP² + kQ² ≤ S²."""
        row, limit_mva = self.feeders.downstream_row(node), float(self.feeders.limit_mva[node])
        relief_mw, kappa = self._sum(model, model.planned, row, 0.0), self.forecast.tan_phi
        p_mw, q_mvar = float(self.p_mw[node]) - relief_mw, float(self.q_mvar[node]) - kappa * relief_mw
        sigma = self._deviation(model, row, self.flow_moments, node)
        k_p, k_q = model.helpers.add(), model.helpers.add()
        sides = ((k_p, p_mw, sigma), (k_q, q_mvar, kappa * sigma))
        for (k, flow, deviation), (z1, z2) in zip(sides, Z_FLOW, strict=True):
            for least in (flow + z1 * deviation, -flow + z1 * deviation, z2 * deviation):
                model.limits.add(k >= least)
        for cos, sin in _NORMALS[: _SIDES // 4]:
            model.limits.add(cos * k_p + sin * k_q <= _INSCRIBED * limit_mva)

    def _deviation(self, model: Any, row: Floats, moments: tuple[Floats, Floats], node: int) -> Any:
        """σ ≥ √(s²(h − h₀)² + c²), with h = row·α."""
        if not self.s:
            return 0.0
        off_centre, sigma = self._sum(model, model.share, row, -moments[0][node]), model.helpers.add()
        for cos, sin in _NORMALS:
            model.limits.add(_INSCRIBED * sigma >= cos * self.s * off_centre + sin * float(moments[1][node]))
        return sigma

    def _sum(self, model: Any, variable: Any, row: Floats, constant: float) -> Any:
        """A new variable equal to constant + row·variable, so that the long sum is written once."""
        total = model.helpers.add()
        terms = (factor * variable[place] for place, factor in enumerate(row[self.nodes].tolist()) if factor)
        model.limits.add(total == float(constant) + pyo.quicksum(terms))
        return total


def _solve(model: Any) -> bool:
    results = Highs().solve(
        model, solver_options={"parallel": "off"}, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    if results.termination_condition in _INFEASIBLE:
        return False
    if results.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
        raise ComputationFailed(f"the static requests are not optimal: HiGHS says {results.termination_condition.name}")
    results.solution_loader.load_vars()
    return True
