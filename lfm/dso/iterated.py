"""The `iterated` method: issue a new request at each dispatch until the AC power flow agrees with the clearing."""

import time
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lfm.arrays import Flags, Floats
from lfm.dso import stopping
from lfm.dso.damping import Damping
from lfm.dso.discrete import DiscreteSearch, benefit_cuts
from lfm.dso.limit_rows import take, with_cuts
from lfm.dso.outcome import MarginalValue, Outcome, Round, predict_vm_pu
from lfm.dso.requests import Requester
from lfm.dso.trial import Trial
from lfm.errors import ComputationFailed
from lfm.grid.sensitivities import Sensitivities
from lfm.market.book import Book
from lfm.market.clearing import Appraisal, appraise, clear
from lfm.market.prices import ex_ante_value_eur_per_mw
from lfm.market.request import FlexRequest, Guidance
from lfm.market.result import Clearing

_CUT_MARGIN = 20  # a tangent further inside its limit than this many tolerances is not kept as a cut

_Limit = Literal["rounds", "nodes", "time"]


@dataclass(frozen=True)
class _Best:
    """The winning trial, and the grid linearised at its dispatch."""

    trial: Trial
    request: FlexRequest
    sensitivities: Sensitivities
    appraisal: Appraisal | None


class Iteration:
    def __init__(self, requester: Requester, baseline: Sensitivities, book: Book, deadline: float) -> None:
        self._requester = requester
        self._valuer = requester.valuer
        self._book = book
        self._deadline = deadline
        self._sensitivities = baseline  # at the origin of the request that is out
        self._first = requester.issue("iterated", self._valuer.baseline, baseline)
        self._damping = Damping(book.shape)
        grid = self._valuer.grid
        self._search = DiscreteSearch(book, grid.inputs.settings.clearing, has_taps=bool(grid.tap_changers.keys))
        self._rounds: list[Round] = []

    def run(self, start: Outcome | None = None, most_rounds: int | None = None) -> Outcome:
        """From the baseline, or from the dispatch of an outcome under other limits."""
        search, max_rounds = self._search, self._valuer.grid.inputs.settings.clearing.max_rounds
        request = self._guided(self._first, np.zeros(len(self._book)))
        best = _Best(self._nothing(), request, self._sensitivities, None)
        if start and start.sensitivities and start.accepted_kw.any():
            self._sensitivities = start.sensitivities
            judged = self._valuer.judge(start.sensitivities.state)
            request = self._guided(self._requester.issue("iterated", judged, start.sensitivities), start.accepted_kw)
        last, last_improved = best.trial, 0
        for number in range(1, min(most_rounds or max_rounds, max_rounds) + 1):
            clearing = clear(request, self._book, self._deadline)
            search.note_clearing(clearing)
            if (trial := self._judge(number, request, clearing)) is None:
                request = self._retreat(request, clearing, np.ones(self._book.day.steps, dtype=bool))
                continue
            if stopping.improves(trial, best.trial, last):
                last_improved = number
            last = trial

            if stopping.replaces(trial, best.trial):
                request = self._next_request(trial)
                appraisal = appraise(request, self._book)
                best = _Best(trial, request, self._sensitivities, appraisal)
                if stopping.is_done(trial, appraisal, self._book, self._valuer.limits, search.choosing):
                    return self._outcome(best, search.limit_reached)
            elif (steps := search.steps_off_held_taps(trial, best.trial)).any():
                request = self._retreat(request, clearing, steps)
            else:
                request = self._next_request(trial)

            if time.monotonic() > self._deadline:
                return self._outcome(best, "time")
            if search.should_hold(number, best.trial, number - last_improved):
                request = self._hold(best)
                last_improved = number
            if number - last_improved >= stopping.PATIENCE_ROUNDS:
                return self._outcome(best, search.limit_reached)
        return self._outcome(best, "rounds")

    def _hold(self, best: _Best) -> FlexRequest:
        """Go back to the best dispatch, and from now on keep its choices and its taps."""
        self._search.holding = True
        self._sensitivities = best.sensitivities
        self._damping = Damping(self._book.shape)
        if self._search.gap_percent and not self._search.has_taps:  # only held taps would need new rows
            return self._guided(best.request, best.trial.clearing.accepted_kw)
        return self._request_at(best.trial, best.request)

    def _nothing(self) -> Trial:
        """Buying nothing, as a request that allows nothing else."""
        book, baseline = self._book, self._valuer.baseline
        still = np.zeros(book.shape)
        request = replace(self._first, guidance=Guidance(book.digest, np.zeros(len(book)), still, still, 0.0))
        nothing = Clearing(np.zeros(len(book)), np.zeros(len(request.origin_benefit_eur)), 0.0)
        return Trial(0, request, nothing, baseline.state.vm_pu, baseline, 0.0)

    def _judge(self, number: int, request: FlexRequest, clearing: Clearing) -> Trial | None:
        valuer = self._valuer
        dispatch_mw = self._book.dispatch_mw(clearing.accepted_kw)
        try:
            judged = valuer.judge(valuer.grid.solve(dispatch_mw, [valuer.baseline.state, self._sensitivities.state]))
        except ComputationFailed:  # the baseline was solved, so this dispatch went too far
            self._rounds.append(Round(clearing.objective_eur, None, None))
            return None
        objective_eur = float(valuer.benefit_eur(judged).sum()) - clearing.payments_eur
        predicted_vm_pu = predict_vm_pu(self._sensitivities, dispatch_mw)
        new_overload_pu = valuer.limits.new_overload_pu(judged.excess)
        trial = Trial(number, request, clearing, predicted_vm_pu, judged, objective_eur, new_overload_pu)
        self._search.note_taps(trial)
        self._rounds.append(Round(clearing.objective_eur, objective_eur, trial.voltage_error_pu))
        return trial

    def _next_request(self, trial: Trial) -> FlexRequest:
        if not trial.moved_mw.any():
            return self._guided(trial.request, trial.clearing.accepted_kw)
        if not self._search.choosing:  # a limit would forbid an indivisible offer; there the cuts damp instead
            self._damping.follow(trial.moved_mw)
        return self._request_at(trial, trial.request)

    def _request_at(self, trial: Trial, earlier: FlexRequest) -> FlexRequest:
        """A request at the trial's dispatch, with the earlier request's tangents as cuts."""
        state = trial.judged.state
        moved_mw = state.dispatch_mw - earlier.origin_mw
        rows = earlier.limits
        limits = self._valuer.limits
        step, limit = np.divmod(np.maximum(rows.key, 0), len(limits.position))
        margin_eur = _CUT_MARGIN * limits.tolerance[limit] * limits.eur_per_unit[step, limit]
        kept = take(rows, (rows.key >= 0) & (np.maximum(rows.excess_at(moved_mw), rows.excess_eur) > -margin_eur))
        self._sensitivities = self._at(trial, self._sensitivities)
        request = self._requester.issue(
            "iterated", trial.judged, self._sensitivities, np.unique(kept.key), self._search.holding
        )
        request = replace(request, limits=with_cuts(request.limits, kept, moved_mw))
        if self._search.choosing and not self._search.gap_percent:  # a cut would tie all steps together
            request = replace(request, cuts=benefit_cuts(earlier, request))
        return self._guided(request, trial.clearing.accepted_kw)

    def _guided(self, request: FlexRequest, accepted_kw: Floats) -> FlexRequest:
        guidance = Guidance(
            offers_digest=self._book.digest,
            accepted_kw=accepted_kw,
            lowest_mw=request.origin_mw - self._damping.limit_mw,
            highest_mw=request.origin_mw + self._damping.limit_mw,
            first_move_mw=self._damping.first_move_mw,
            keep_choices=not self._search.choosing,
        )
        terms = request.terms.model_copy(update={"mip_gap_percent": self._search.gap_percent})
        return replace(request, guidance=guidance, terms=terms)

    def _retreat(self, request: FlexRequest, clearing: Clearing, steps: Flags) -> FlexRequest:
        """The same request again, with less room in these steps."""
        self._damping.halve(self._book.dispatch_mw(clearing.accepted_kw) - request.origin_mw, steps)
        assert request.guidance is not None
        return self._guided(request, request.guidance.accepted_kw)

    def _at(self, trial: Trial, near: Sensitivities) -> Sensitivities:
        return Sensitivities(trial.judged.state, self._valuer.grid.heats_by_power, near)

    def _outcome(self, found: _Best, limit: _Limit | None) -> Outcome:
        best = found.trial
        appraisal = found.appraisal or appraise(found.request, self._book)
        gap_eur = max(appraisal.gap_eur, self._search.bound_eur - best.objective_eur)
        return Outcome(
            accepted_kw=best.clearing.accepted_kw,
            predicted_benefit_eur=best.clearing.benefit_eur,
            predicted_vm_pu=best.predicted_vm_pu,
            request=best.request,
            ex_ante=MarginalValue(ex_ante_value_eur_per_mw(self._first), self._first.later_eur_per_mw),
            final=MarginalValue(appraisal.value_eur_per_mw, found.request.later_eur_per_mw),
            state=best.judged.state,
            sensitivities=self._at(best, found.sensitivities),
            gap_eur=gap_eur,
            tap_bound=self._search.tap_bound(best),
            rounds=tuple(replace(each, chosen=number == best.number) for number, each in enumerate(self._rounds, 1)),
            settled=stopping.has_converged(best, gap_eur, self._search.has_choices) and limit is None,
            limit_reached=limit,
        )
