"""The paper's clearing: one Pyomo program with thermal states and chord epigraphs, solved by HiGHS.

The epigraphs have a chord every 0.01 pu and 0.5 K. Nearly all are slack at the optimum, so the program starts with a
few and gains those that its solution exceeds, until it exceeds none. That is the optimum of the program with them all.
"""

import operator
from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from lfm.aging.chords import AGING_FACTOR, FAST_RISE, SLOW_RISE, Chords, simulate_chords
from lfm.arrays import Flags, Floats
from lfm.errors import ComputationFailed
from lfm.market.book import Book
from lfm.market.highs import Limit, MipRules
from lfm.market.providers import define_offers
from lfm.market.remainder import Remainder, value_at_places
from lfm.market.request import FlexRequest
from lfm.market.result import Clearing
from lfm.summary import COMPONENTS

_TIGHT = 1e-6
_MOST_SOLVES = 80
_LEAST_KEPT = 1e-6  # of a rise after a whole day, for its lag to be a chain of states
_FORGOTTEN = 1e-8
_REACH_K = 30.0  # how far past its hottest chord an aging factor's next one may lie; further ones are too steep
_LIMITS: dict[Any, Limit] = {TerminationCondition.maxTimeLimit: "time", TerminationCondition.iterationLimit: "nodes"}


class OneShot:
    def __init__(self, request: FlexRequest, book: Book) -> None:
        self.request, self.book = request, book
        self.remainder = Remainder(request, *book.range_mw)
        self.assets = assets = self.remainder.assets
        self.baseline = simulate_chords(assets.thermal, assets.active_pu)
        # The request's value less that of the assets modelled here: losses, and aging too slight to bend.
        modelled = value_at_places(assets, request.groups, self.remainder.tangent.eur_per_mw)
        self.linear_eur_per_mw = request.value_eur_per_mw - modelled
        self._hottest_c = self.baseline.temperature_c
        self._chords: set[tuple[str, int, int, float]] = set()

        self.model = model = pyo.ConcreteModel()
        model.states = pyo.Set(initialize=list(np.ndindex(assets.active_pu.shape)), dimen=2)  # (step, asset)
        define_offers(model, book, np.arange(len(book)))
        self.define_injections()
        self.define_loadings()
        self.define_temperatures()
        self.define_limits()
        self.define_objective()
        model.epigraphs = pyo.ConstraintList()
        everywhere = np.ones(assets.active_pu.shape, dtype=bool)
        reach_pu = [
            assets.active_pu + assets.loading_per_mw * mw[:, assets.group] for mw in self.remainder.flow_range_mw
        ]
        for loading_pu in (assets.active_pu, *reach_pu):
            self.define_epigraph(SLOW_RISE, model.ultimate_slow_k, model.loading_pu, loading_pu, everywhere)
            self.define_epigraph(FAST_RISE, model.ultimate_fast_k, model.loading_pu, loading_pu, everywhere)
        self.define_epigraph(AGING_FACTOR, model.faa, model.temperature_c, self._hottest_c, everywhere)

    def define_injections(self) -> None:
        """ΔP of a cell = Σ up − Σ down."""
        model, book = self.model, self.book
        terms = defaultdict(list)
        for offer, (cell, sign) in enumerate(zip(book.cells[book.cell].tolist(), book.sign.tolist(), strict=True)):
            terms[divmod(cell, book.shape[1])].append(sign * model.accepted_kw[offer])
        model.cells = pyo.Set(initialize=list(terms), dimen=2)  # (step, place)
        model.injection_kw = pyo.Var(model.cells)
        model.balance = pyo.Constraint(model.cells, rule=lambda _, *cell: model.injection_kw[cell] == sum(terms[cell]))

    def define_loadings(self) -> None:
        """K = K_base + ∂K/∂P · ΔP, with ΔP the lossless sum downstream. It turns negative where the flow reverses."""
        model, assets, groups = self.model, self.assets, self.request.groups

        def taylor(_: Any, step: int, asset: int) -> Any:
            flow_mw = self._sum(step, groups.shares[groups.layout_of_step[step]], assets.group[asset])
            change_pu = assets.loading_per_mw[step, asset].item() * flow_mw
            return model.loading_pu[step, asset] - change_pu == assets.active_pu[step, asset].item()

        model.loading_pu = pyo.Var(model.states)
        model.taylor = pyo.Constraint(model.states, rule=taylor)

    def define_temperatures(self) -> None:
        """θ = outside + slow rise + fast rise."""
        model, day = self.model, self.assets.thermal
        for name in ("ultimate_slow_k", "ultimate_fast_k", "faa"):
            model.add_component(name, pyo.Var(model.states, bounds=(0, None)))
        model.temperature_c, model.rise_k = pyo.Var(model.states), pyo.VarList()
        model.lags, model.temperatures = pyo.ConstraintList(), pyo.ConstraintList()
        for asset, outside_c in enumerate(day.outside_c.T.tolist()):
            slow_k = self.define_lag(model.ultimate_slow_k, 0, asset)
            fast_k = self.define_lag(model.ultimate_fast_k, 1, asset)
            for step, parts in enumerate(zip(outside_c, slow_k, fast_k, strict=True)):
                model.temperatures.add(model.temperature_c[step, asset] == sum(parts))

    def define_lag(self, ultimate_k: Any, which: int, asset: int) -> list[Any]:
        """Δθₜ = Δθₜ₋₁ + (Δθᵁₜ − Δθₜ₋₁)·α, for each step.

        A solver also reads such a chain backwards, which for a short time constant multiplies rounding by up to 1e100.
        Those lags are written out as sums instead.
        """
        day = self.assets.thermal
        alpha, start_k = day.response[which, asset].item(), day.start_rise_k[which, asset].item()
        heating = [alpha * on * ultimate_k[step, asset] for step, on in enumerate(day.energised[:, asset].tolist())]
        kept = ((1 - alpha) ** np.arange(len(heating) + 1)).tolist()
        if kept[-1] < _LEAST_KEPT:
            memory = [share for share in kept if share > _FORGOTTEN]
            return [
                kept[step + 1] * start_k + sum(map(operator.mul, memory, heating[step::-1]))
                for step in range(len(heating))
            ]
        rises_k: list[Any] = [start_k]
        for step_heating in heating:
            rises_k.append(self.model.rise_k.add())
            self.model.lags.add(rises_k[-1] == (1 - alpha) * rises_k[-2] + step_heating)
        return rises_k[1:]

    def define_epigraph(self, chords: Chords, above: Any, argument: Any, at: Floats, where: Flags) -> list[Any]:
        """y ≥ aₖ·x + bₖ, for the chords over `at` that the program lacks."""
        slope, intercept = (array.tolist() for array in chords.segment(self.assets.thermal.model, at))
        added = []
        for step, asset in np.argwhere(where).tolist():
            a, b = slope[step][asset], intercept[step][asset]
            if (key := (above.local_name, step, asset, a)) not in self._chords:
                self._chords.add(key)
                added.append(self.model.epigraphs.add(above[step, asset] - a * argument[step, asset] >= b))
        return added

    def define_limits(self) -> None:
        """s ≥ the excess over the limit of V = V⁰ + Σ Sᴾ·ΔP (or of a loading), s ≥ 0; both times the penalty."""
        model, limits = self.model, self.request.limits

        def excess(_: Any, row: int) -> Any:
            change_eur = self._sum(limits.step[row].item(), limits.eur_per_mw, row)
            return model.penalty_eur[limits.key[row].item()] - change_eur >= limits.excess_eur[row].item()

        model.penalty_eur = pyo.Var(np.unique(limits.key).tolist(), bounds=(0, None))
        model.limits = pyo.Constraint(range(len(limits.key)), rule=excess)

    def define_objective(self) -> None:
        """Maximise the DSO's benefit less the payments: minimise aging + penalties + payments − loss savings."""
        model, day = self.model, self.assets.thermal
        eur_per_faa = (day.model.cost_eur_per_hour * day.step_hours).tolist()
        eur_per_kw = (self.linear_eur_per_mw.sum(axis=0) / 1000).tolist()
        aging = pyo.quicksum(eur_per_faa[asset] * model.faa[step, asset] for step, asset in model.states)
        savings = pyo.quicksum(eur_per_kw[step][place] * model.injection_kw[step, place] for step, place in model.cells)
        prices = enumerate(self.book.price_eur_per_kw.tolist())
        payments = pyo.quicksum(price * model.accepted_kw[offer] for offer, price in prices)
        model.cost_eur = pyo.Objective(expr=aging + pyo.quicksum(model.penalty_eur.values()) + payments - savings)

    def solve(self, rules: MipRules) -> Clearing:
        solver = Highs()
        for check in solver.config.auto_updates:
            solver.config.auto_updates[check] = False
        choices = [variable for variable in self.model.component_data_objects(pyo.Var) if variable.is_binary()]
        _set_domain(choices, pyo.UnitInterval)
        solver.set_instance(self.model)
        results = self._solve_with_all_chords(solver, None)
        gap_eur, limit = 0.0, None
        if choices:
            bound_eur = results.incumbent_objective
            _set_domain(choices, pyo.Binary)
            solver.update_variables(choices)
            results = self._solve_with_all_chords(solver, rules)
            limit, bound_eur = (
                _LIMITS.get(results.termination_condition),
                max(bound_eur, results.objective_bound or -np.inf),
            )
            found = results.solution_status != SolutionStatus.noSolution
            _set_domain(choices, pyo.UnitInterval)
            for choice in choices:  # all choices at zero always allow buying nothing
                choice.bounds = (round(choice.value or 0) if found else 0,) * 2
            solver.update_variables(choices)
            results = self._solve_with_all_chords(solver, None)
            gap_eur = max(results.incumbent_objective - bound_eur, 0.0)
        accepted_kw = self.book.tidy(np.array([variable.value for variable in self.model.accepted_kw.values()]))
        payments_eur, value = self.book.payments_eur(accepted_kw), self._marginal_value(results)
        return Clearing(accepted_kw, self.benefit_eur(accepted_kw), payments_eur, gap_eur, limit, value)

    def _solve_with_all_chords(self, solver: Any, rules: MipRules | None) -> Any:
        for _ in range(_MOST_SOLVES):
            # Presolve would fold the thermal lags into badly scaled rows, and lose the basis of the last solve.
            options = {"presolve": "off", "parallel": "off", "time_limit": np.inf} | (rules.options() if rules else {})
            results = solver.solve(
                self.model, solver_options=options, load_solutions=False, raise_exception_on_nonoptimal_result=False
            )
            stopped = rules is not None and results.termination_condition in _LIMITS
            if not stopped and results.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
                raise ComputationFailed(f"the clearing is not optimal: HiGHS says {results.termination_condition.name}")
            if results.solution_status != SolutionStatus.noSolution:
                results.solution_loader.load_vars()
            if stopped or not (added := self._passed_chords()):
                return results
            solver.add_constraints(added)
        raise ComputationFailed(f"the clearing still lacked chords after {_MOST_SOLVES} solves")

    def _passed_chords(self) -> list[Any]:
        model, thermal = self.model, self.assets.thermal.model
        loading_pu = self.values(model.loading_pu)
        added = []
        for chords, above in ((SLOW_RISE, model.ultimate_slow_k), (FAST_RISE, model.ultimate_fast_k)):
            passed = chords(thermal, loading_pu) > self.values(above) + _TIGHT
            added += self.define_epigraph(chords, above, model.loading_pu, loading_pu, passed)
        temperature_c = np.minimum(self.values(model.temperature_c), self._hottest_c + _REACH_K)
        self._hottest_c = np.maximum(self._hottest_c, temperature_c)
        passed = AGING_FACTOR(thermal, temperature_c) > self.values(model.faa) + _TIGHT
        return added + self.define_epigraph(AGING_FACTOR, model.faa, model.temperature_c, temperature_c, passed)

    def values(self, variable: Any) -> Floats:
        """A solved variable by (step, asset)."""
        return np.array([entry.value for entry in variable.values()], dtype=float).reshape(self.assets.active_pu.shape)

    def _sum(self, step: int, matrix: Any, row: int) -> Any:
        """A row by place, times the step's injections in MW."""
        span, injection_kw = slice(*matrix.indptr[row : row + 2]), self.model.injection_kw
        terms = zip(matrix.indices[span].tolist(), (matrix.data[span] / 1000).tolist(), strict=True)
        return pyo.quicksum(
            factor * injection_kw[step, place] for place, factor in terms if (step, place) in injection_kw
        )

    def benefit_eur(self, accepted_kw: Floats) -> Floats:
        assets, dispatch_mw = self.assets, self.book.dispatch_mw(accepted_kw)
        flows_mw = self.request.groups.flows_mw(dispatch_mw)[:, assets.group]
        after = simulate_chords(assets.thermal, assets.active_pu + assets.loading_per_mw * flows_mw)
        saved_eur = (self.baseline.cost_eur - after.cost_eur).sum(axis=0)
        aging_eur = np.bincount(assets.component, saved_eur, minlength=len(COMPONENTS))
        linear_eur = (self.linear_eur_per_mw * dispatch_mw).sum(axis=(1, 2))
        return aging_eur + linear_eur + self.request.limits.benefit_eur(dispatch_mw)

    def _marginal_value(self, results: Any) -> Floats:
        model, assets, request = self.model, self.assets, self.request
        duals = results.solution_loader.get_duals()
        eur_per_pu = np.array([duals[row] for row in model.taylor.values()]).reshape(assets.active_pu.shape)
        row_weight = np.array([duals[row] for row in model.limits.values()])
        aging = value_at_places(assets, request.groups, eur_per_pu * assets.loading_per_mw)
        return self.linear_eur_per_mw + aging + request.limits.value_eur_per_mw(row_weight, request.day.steps)


def _set_domain(variables: list[Any], domain: Any) -> None:
    for variable in variables:
        variable.domain = domain
