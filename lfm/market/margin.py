"""Many yes-or-no choices: the relaxation's prices decide most, and only those near the margin are searched.

First each step is searched by itself. If that leaves too wide a gap, the whole day is, over more and more switches.
A switch that is held never tightens the bound: what turning it could gain is counted too.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from lfm.arrays import Flags, Floats
from lfm.errors import ComputationFailed
from lfm.market.choices import MOST_PROPOSALS, complete, refine
from lfm.market.highs import Limit, MipRules
from lfm.market.master import Master
from lfm.market.relaxation import relax
from lfm.market.sequential import Climber, Point
from lfm.market.stepwise import Steps

_FIRST_SWITCHES = 200  # that a search of the whole day decides
_WIDENING = 4
_BETTER_EUR = 1e-6
_MOST_PER_PAID = 20  # avoided penalties can dwarf the payments, and a share of them would excuse wasting real money


def choose_near_margin(climber: Climber, rules: MipRules) -> tuple[Point, float, Limit | None]:
    """The best point found, a bound on what any other choices could gain, and the limit that stopped the search."""
    search = _Search(climber, rules)
    limit = search.run()
    return search.best, max(search.bound_eur - search.reached_eur, 0.0), limit


class _Search:
    def __init__(self, climber: Climber, rules: MipRules) -> None:
        self._climber, self._program, self._rules = climber, climber.program, rules
        self._relaxation = relax(climber)
        self.best = refine(climber, complete(climber, climber.start))
        self.bound_eur = self._relaxation.bound_eur
        relaxed = self._relaxation.point
        payments_eur = abs(climber.book.payments_eur(relaxed.solution.accepted_kw))
        objective_eur = min(relaxed.objective_eur + climber.constant_eur, _MOST_PER_PAID * payments_eur)
        self._allowed_eur = max(rules.gap_eur, climber.request.terms.mip_gap_percent / 100 * objective_eur)

    @property
    def reached_eur(self) -> float:
        """The best objective as the bound counts it: concave losses go by their tangent at the relaxed optimum."""
        away_mw = self.best.bend.flows_mw - self._relaxation.point.bend.flows_mw
        return self.best.objective_eur + float(
            (self._climber.remainder.losses_eur_per_mw2.clip(max=0) * away_mw**2).sum()
        )

    def run(self) -> Limit | None:
        program = self._program
        steps = Steps(self._climber, self._relaxation)
        by_step = steps.search(self.best, self._rules)
        self.bound_eur -= by_step.shortfall_eur.sum()
        if steps.tied.any():
            limit = self._mend(program.switched_on(by_step.columns), steps.tied[program.switched])
        else:
            limit = None
            self._consider(by_step.columns)
        if by_step.timed_out or limit == "time":
            return "time"
        # A turned switch costs its step the larger of its regret and the step's shortfall.
        further_eur = self._relaxation.regret_eur - by_step.shortfall_eur[program.book.step[program.switched]]
        return self._widen(self.bound_eur - further_eur.clip(min=0))

    def _mend(self, on: Flags, tied: Flags) -> Limit | None:
        """Keep the steps' switches, and decide again what constraints tie across steps."""
        free = tied & (self._nearest(_FIRST_SWITCHES, tied) | (on != self._relaxation.pays))
        with suppress(ComputationFailed):  # move limits can leave the kept switches no solution
            return self._search_day(free, on)[1]
        return None

    def _widen(self, if_turned_eur: Floats) -> Limit | None:
        """Until the gap is closed. `if_turned_eur` bounds, by switch, the dispatches that go against its price."""
        count = _FIRST_SWITCHES
        while not self._is_near(self.bound_eur):
            matters = if_turned_eur > self.reached_eur + self._allowed_eur / 2
            free = self._nearest(count, matters)
            bound_eur, limit = self._search_day(free, self._relaxation.pays)
            self.bound_eur = min(self.bound_eur, if_turned_eur[~free].max(initial=bound_eur))
            if limit or free[matters].all():
                return None if limit == "nodes" and self._is_near(self.bound_eur) else limit
            count *= _WIDENING
        return None

    def _is_near(self, bound_eur: float) -> bool:
        return bound_eur - self.reached_eur <= self._allowed_eur

    def _nearest(self, count: int, among: Flags) -> Flags:
        """These switches' nearest to the margin, and all that the best point has turned, so that it stays possible."""
        relaxation, switches = self._relaxation, np.flatnonzero(among)
        chosen = self._program.switched_on(self.best.solution.columns) != relaxation.pays
        chosen[switches[np.argsort(relaxation.regret_eur[switches], kind="stable")[:count]]] = True
        return chosen

    @cached_property
    def _master(self) -> Master:
        master = Master(self._climber)
        master.add_tangents(self._relaxation.point)
        master.add_tangents(self.best)
        return master

    def _search_day(self, free: Flags, on: Flags) -> tuple[float, Limit | None]:
        """Outer approximation with the other switches held. The bound that it returns holds only for that."""
        program, master = self._program, self._master
        omitted_eur = master.count_concave_losses_from(self._relaxation.point)
        master.solver.include(program.switch_rows[:, free].ravel(), program.switches[free])
        master.solver.set_bounds(program.switched, *program.bounds_kw(on | free, on & ~free))
        # The other half of the gap is for what the tangents miss.
        rules = replace(self._rules, gap_eur=max(self._rules.gap_eur, self._allowed_eur / 2))
        bound_eur = np.inf
        for _ in range(MOST_PROPOSALS):
            start = self.best.solution.columns.copy()
            start[program.switches] = np.where(free, program.switched_on(start), on)
            columns, lowest_cost_eur, limit = master.solver.solve_mip(rules, start)
            bound_eur = min(bound_eur, -lowest_cost_eur - omitted_eur)
            if columns is None:
                break
            proposed, refined = self._consider(columns)
            if limit == "time" or self._is_near(min(bound_eur, self.bound_eur)):
                break
            new_rows = program.add_passed_limits(master.solver, columns)
            missed_eur = master.add_tangents(proposed, columns)
            if not new_rows and (limit or missed_eur <= self._rules.gap_eur):
                break
            if np.abs(refined.solution.injection_kw - proposed.solution.injection_kw).max() > 0.1:
                master.add_tangents(refined)
        return bound_eur, limit

    def _consider(self, columns: Floats) -> tuple[Point, Point]:
        """The point as proposed, and with the best volumes under its choices."""
        proposed = self._climber.point(self._program.solution(columns))
        refined = refine(self._climber, proposed)
        if refined.objective_eur > self.best.objective_eur + _BETTER_EUR:
            self.best = refined
        return proposed, refined
