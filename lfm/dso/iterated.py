"""The `iterated` method: issue a new request at each dispatch until the AC power flow agrees with the clearing."""

import time
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lfm.arrays import Flags, Floats
from lfm.dso.limit_rows import take, with_cuts
from lfm.dso.outcome import MarginalValue, Outcome, Round, predict_vm_pu, voltage_error_pu
from lfm.dso.requests import Requester
from lfm.dso.valuation import VOLTAGE_TOLERANCE_PU, Judgement
from lfm.errors import ComputationFailed
from lfm.grid.sensitivities import Sensitivities
from lfm.market.book import Book
from lfm.market.clearing import Appraisal, appraise, clear
from lfm.market.prices import PRICE_TOLERANCE_EUR_PER_MWH, ex_ante_value_eur_per_mw, offer_values_eur_per_mwh
from lfm.market.program import has_choices
from lfm.market.request import Cuts, FlexRequest, Guidance
from lfm.market.result import Clearing

SETTLED_GAP_EUR = 0.5
_DONE_GAP_EUR = 0.02
_TIE_EUR = 1e-3  # between rounds this close the later wins, since its prediction is the better one
_PATIENCE_ROUNDS = 8
_DISCRETE_PATIENCE_ROUNDS = 3  # then the best choices and taps are held, and only the volumes settle
_SETTLED_CHOICE_SHARE = 1e-3  # of the objective
_DONE_CHOICE_SHARE = 1e-4
_CUT_MARGIN_PU = 2e-3  # a tangent further than this inside its limit is not kept as a cut

_Limit = Literal["rounds", "nodes", "time"]


@dataclass(frozen=True)
class _Trial:
    number: int
    request: FlexRequest
    clearing: Clearing
    predicted_vm_pu: Floats
    judged: Judgement
    objective_eur: float

    @property
    def voltage_error_pu(self) -> float:
        return voltage_error_pu(self.predicted_vm_pu, self.judged.state)


@dataclass(frozen=True)
class _Best:
    """The winning trial, and the grid linearised at its dispatch."""

    trial: _Trial
    request: FlexRequest
    sensitivities: Sensitivities
    appraisal: Appraisal | None


class Iteration:
    def __init__(self, requester: Requester, baseline: Sensitivities, book: Book, deadline: float) -> None:
        self._requester, self._valuer, self._book, self._deadline = requester, requester.valuer, book, deadline
        self._sensitivities = baseline
        self._first = requester.issue("iterated", self._valuer.baseline, baseline)
        self._has_choices, self._holding = has_choices(book), False
        self._is_discrete = self._has_choices or bool(self._valuer.grid.tap_changers.keys)
        self._choice_bound_eur = -np.inf
        self._search_limit: _Limit | None = None
        self._move_limit_mw = np.full(book.shape, np.inf)
        self._last_move_mw = np.zeros(book.shape)
        self._rounds: list[Round] = []
        self._taps: list[Floats] = []

    def run(self) -> Outcome:
        request = self._guided(self._first, np.zeros(len(self._book)))
        best = _Best(self._nothing(), request, self._sensitivities, None)
        limit: _Limit | None = "rounds"
        improved = 0
        for number in range(1, self._valuer.grid.inputs.settings.clearing.max_rounds + 1):
            clearing = clear(request, self._book, self._deadline)
            if self._choosing:
                self._choice_bound_eur = clearing.objective_eur + clearing.gap_eur
                self._search_limit = clearing.limit_reached
            if (trial := self._judge(number, request, clearing)) is None:
                request = self._retreat(request, clearing, np.ones(self._book.day.steps, dtype=bool))
                continue
            gain_eur = trial.objective_eur - best.trial.objective_eur
            improved = number if gain_eur > _TIE_EUR else improved
            if gain_eur > -_TIE_EUR and trial.objective_eur >= 0:
                request = self._next_request(trial)
                best = _Best(trial, request, self._sensitivities, appraisal := appraise(request, self._book))
                if self._done(trial, appraisal):
                    limit = self._search_limit
                    break
            elif self._holding and not _same_taps(trial, best.trial).all():
                request = self._retreat(request, clearing, ~_same_taps(trial, best.trial))
            else:
                request = self._next_request(trial)
            if time.monotonic() > self._deadline:
                limit = "time"
                break
            little_left_eur = max(_DONE_GAP_EUR, _DONE_CHOICE_SHARE * best.trial.objective_eur)
            chosen = (
                self._choosing and number > 1 and self._choice_bound_eur - best.trial.objective_eur < little_left_eur
            )
            if self._is_discrete and not self._holding and (chosen or number - improved >= _DISCRETE_PATIENCE_ROUNDS):
                request, improved = self._hold(best), number
            if number - improved >= _PATIENCE_ROUNDS:
                limit = self._search_limit
                break
        return self._outcome(best, limit)

    @property
    def _choosing(self) -> bool:
        return self._has_choices and not self._holding

    def _hold(self, best: _Best) -> FlexRequest:
        """Go back to the best dispatch, and from now on keep its choices and its taps."""
        self._holding, self._sensitivities = True, best.sensitivities
        self._last_move_mw, self._move_limit_mw = np.zeros(self._book.shape), np.full(self._book.shape, np.inf)
        return self._request_at(best.trial, best.request)

    def _nothing(self) -> _Trial:
        """Buying nothing, as a request that allows nothing else."""
        book, baseline = self._book, self._valuer.baseline
        still = np.zeros(book.shape)
        request = replace(self._first, guidance=Guidance(book.digest, np.zeros(len(book)), still, still, 0.0))
        nothing = Clearing(np.zeros(len(book)), np.zeros(len(request.origin_benefit_eur)), 0.0)
        return _Trial(0, request, nothing, baseline.state.vm_pu, baseline, 0.0)

    def _judge(self, number: int, request: FlexRequest, clearing: Clearing) -> _Trial | None:
        valuer, dispatch_mw = self._valuer, self._book.dispatch_mw(clearing.accepted_kw)
        try:
            judged = valuer.judge(valuer.grid.solve(dispatch_mw, [valuer.baseline.state, self._sensitivities.state]))
        except ComputationFailed:  # the baseline was solved, so this dispatch went too far
            self._rounds.append(Round(clearing.objective_eur, None, None))
            return None
        objective_eur = float(valuer.benefit_eur(judged).sum()) - clearing.payments_eur
        trial = _Trial(
            number, request, clearing, predict_vm_pu(self._sensitivities, dispatch_mw), judged, objective_eur
        )
        self._taps.append(judged.state.tap_positions)
        self._rounds.append(Round(clearing.objective_eur, objective_eur, trial.voltage_error_pu))
        return trial

    def _next_request(self, trial: _Trial) -> FlexRequest:
        moved_mw = trial.judged.state.dispatch_mw - trial.request.origin_mw
        if not moved_mw.any():
            return self._guided(trial.request, trial.clearing.accepted_kw)
        self._damp(moved_mw)
        return self._request_at(trial, trial.request)

    def _request_at(self, trial: _Trial, earlier: FlexRequest) -> FlexRequest:
        """A request at the trial's dispatch, with the earlier request's tangents as cuts."""
        state, grid = trial.judged.state, self._valuer.grid
        moved_mw = state.dispatch_mw - earlier.origin_mw
        rows = earlier.limits
        margin_eur = _CUT_MARGIN_PU * self._valuer.limits.eur_per_pu.ravel()[np.maximum(rows.key, 0)]
        kept = take(rows, (rows.key >= 0) & (np.maximum(rows.excess_at(moved_mw), rows.excess_eur) > -margin_eur))
        self._sensitivities = Sensitivities(state, grid.heats_by_power, self._sensitivities)
        request = self._requester.issue(
            "iterated", trial.judged, self._sensitivities, np.unique(kept.key), self._holding
        )
        request = replace(request, limits=with_cuts(request.limits, kept, moved_mw))
        if self._choosing:
            request = replace(request, cuts=_benefit_cuts(earlier, request))
        return self._guided(request, trial.clearing.accepted_kw)

    def _damp(self, moved_mw: Floats) -> None:
        """A cell that turns back may go half as far next time; one that presses on against its limit, twice."""
        turn, size_mw = moved_mw * self._last_move_mw, np.abs(moved_mw)
        oscillates = (turn < 0) & (size_mw > 0.5 * np.abs(self._last_move_mw)) & (size_mw > 1e-6)
        limit_mw = np.where((turn >= 0) & (size_mw > 0.99 * self._move_limit_mw), 2, 1) * self._move_limit_mw
        if not self._choosing:  # a limit would forbid an indivisible offer; there the cuts damp instead
            self._move_limit_mw = np.where(oscillates, size_mw / 2, limit_mw)
        self._last_move_mw = moved_mw

    def _guided(self, request: FlexRequest, accepted_kw: Floats) -> FlexRequest:
        last_mw = float(np.abs(self._last_move_mw).max(initial=0))
        first_move_mw = max(last_mw / 4, 1e-4) if last_mw and not self._choosing else np.inf
        bounds = (request.origin_mw - self._move_limit_mw, request.origin_mw + self._move_limit_mw)
        guidance = Guidance(self._book.digest, accepted_kw, *bounds, first_move_mw, keep_choices=not self._choosing)
        return replace(request, guidance=guidance)

    def _retreat(self, request: FlexRequest, clearing: Clearing, steps: Flags) -> FlexRequest:
        """The same request again, allowing half of the largest move in each of these steps."""
        moved_mw = np.abs(self._book.dispatch_mw(clearing.accepted_kw) - request.origin_mw).max(axis=1, keepdims=True)
        self._move_limit_mw = np.minimum(
            self._move_limit_mw, np.where(steps[:, None] & (moved_mw > 0), moved_mw / 2, np.inf)
        )
        assert request.guidance is not None
        return self._guided(request, request.guidance.accepted_kw)

    def _done(self, trial: _Trial, appraisal: Appraisal) -> bool:
        book, accepted_kw = self._book, trial.clearing.accepted_kw
        margin = (
            offer_values_eur_per_mwh(book, appraisal.value_eur_per_mw) - book.offers["price_eur_per_mwh"].to_numpy()
        )
        room_kw = np.where(margin > 0, book.max_kw - accepted_kw, accepted_kw)
        mispriced = (np.abs(margin) > PRICE_TOLERANCE_EUR_PER_MWH / 2) & (room_kw > 1e-3) & ~book.constrained
        as_predicted = abs(trial.objective_eur - trial.clearing.objective_eur) < _DONE_GAP_EUR
        # Other choices are only ruled out by a request that was issued at the dispatch it returns.
        stayed = np.abs(trial.judged.state.dispatch_mw - trial.request.origin_mw).max(initial=0) < 1e-3
        precise = trial.voltage_error_pu < VOLTAGE_TOLERANCE_PU / 10 and appraisal.gap_eur < _DONE_GAP_EUR
        return precise and as_predicted and not mispriced.any() and (stayed or not self._choosing)

    def _outcome(self, found: _Best, limit: _Limit | None) -> Outcome:
        best, appraisal = found.trial, found.appraisal or appraise(found.request, self._book)
        gap_eur = max(appraisal.gap_eur, self._choice_bound_eur - best.objective_eur)
        allowed_eur = max(SETTLED_GAP_EUR, _SETTLED_CHOICE_SHARE * best.objective_eur * self._has_choices)
        close = gap_eur <= allowed_eur and best.voltage_error_pu <= VOLTAGE_TOLERANCE_PU
        best_taps = best.judged.state.tap_positions
        return Outcome(
            accepted_kw=best.clearing.accepted_kw,
            predicted_benefit_eur=best.clearing.benefit_eur,
            predicted_vm_pu=best.predicted_vm_pu,
            request=best.request,
            ex_ante=MarginalValue(ex_ante_value_eur_per_mw(self._first), self._first.later_eur_per_mw),
            final=MarginalValue(appraisal.value_eur_per_mw, found.request.later_eur_per_mw),
            state=best.judged.state,
            gap_eur=gap_eur,
            tap_bound=(np.array([best_taps, *self._taps]) != best_taps).any(axis=(0, 2)),
            rounds=tuple(replace(each, chosen=number == best.number) for number, each in enumerate(self._rounds, 1)),
            settled=close and limit is None,
            limit_reached=limit,
        )


def _same_taps(one: _Trial, other: _Trial) -> Flags:
    return (one.judged.state.tap_positions == other.judged.state.tap_positions).all(axis=1)


def _benefit_cuts(earlier: FlexRequest, request: FlexRequest) -> Cuts:
    """The earlier cuts and the earlier origin's tangent, restated at the new origin, where each must still hold."""
    eur_per_mw = np.concatenate([earlier.cuts.eur_per_mw, earlier.value_eur_per_mw.sum(axis=0)[None]])
    benefit_eur = np.append(earlier.cuts.benefit_eur, earlier.origin_benefit_eur.sum())
    benefit_eur = benefit_eur + (eur_per_mw * (request.origin_mw - earlier.origin_mw)).sum(axis=(1, 2))
    valid = benefit_eur >= request.origin_benefit_eur.sum()
    return Cuts(benefit_eur[valid], eur_per_mw[valid])
