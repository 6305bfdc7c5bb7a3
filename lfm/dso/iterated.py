"""The `iterated` method: issue a new request at each dispatch until the AC power flow agrees with the clearing."""

import time
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lfm.arrays import Floats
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
_CUT_MARGIN_PU = 2e-3  # a tangent further than this inside its limit is not kept as a cut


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


class Iteration:
    def __init__(self, requester: Requester, baseline: Sensitivities, book: Book, deadline: float) -> None:
        self._requester, self._valuer, self._book, self._deadline = requester, requester.valuer, book, deadline
        self._sensitivities = baseline
        self._first = requester.issue("iterated", self._valuer.baseline, baseline)
        self._has_choices = has_choices(book)
        self._move_limit_mw = np.full(book.shape, np.inf)
        self._last_move_mw = np.zeros(book.shape)
        self._rounds: list[Round] = []
        self._taps: list[Floats] = []

    def run(self) -> Outcome:
        book, request = self._book, self._guided(self._first, np.zeros(len(self._book)))
        best = self._nothing()
        appraised: tuple[FlexRequest, Appraisal] | None = None  # at the best dispatch
        limit: Literal["rounds", "nodes", "time"] | None = "rounds"
        improved = 0
        for number in range(1, self._valuer.grid.inputs.settings.clearing.max_rounds + 1):
            clearing = clear(request, book, self._deadline)
            trial = self._judge(number, request, clearing)
            if trial is None:
                self._move_limit_mw = np.minimum(self._move_limit_mw, self._largest_move_mw(request, clearing) / 2)
                request = self._guided(request, request.guidance.accepted_kw)  # type: ignore[union-attr]
                continue
            request = self._next_request(trial)
            if trial.objective_eur > best.objective_eur + _TIE_EUR:
                improved = number
            if (
                trial.objective_eur > max(best.objective_eur - _TIE_EUR, 0)
                or (not clearing.accepted_kw.any()
                and best.objective_eur <= 0)
            ):
                best, appraised = trial, (request, appraise(request, book))
                if self._done(trial, appraised[1]):
                    limit = clearing.limit_reached
                    break
            if clearing.limit_reached == "time" or time.monotonic() > self._deadline:
                limit = "time"
                break
            if number - improved >= _PATIENCE_ROUNDS:
                limit = best.clearing.limit_reached
                break
        return self._outcome(best, *(appraised or (self._first, appraise(self._first, book))), limit)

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
        earlier, state, grid = trial.request, trial.judged.state, self._valuer.grid
        moved_mw = state.dispatch_mw - earlier.origin_mw
        if not moved_mw.any():
            return self._guided(earlier, trial.clearing.accepted_kw)
        self._damp(moved_mw)
        rows = earlier.limits
        margin_eur = _CUT_MARGIN_PU * self._valuer.limits.eur_per_pu.ravel()[np.maximum(rows.key, 0)]
        kept = take(rows, (rows.key >= 0) & (np.maximum(rows.excess_at(moved_mw), rows.excess_eur) > -margin_eur))
        self._sensitivities = Sensitivities(state, grid.heats_by_power, self._sensitivities)
        request = self._requester.issue("iterated", trial.judged, self._sensitivities, np.unique(kept.key))
        request = replace(request, limits=with_cuts(request.limits, kept, moved_mw))
        if self._has_choices:
            request = replace(request, cuts=_benefit_cuts(earlier, request))
        return self._guided(request, trial.clearing.accepted_kw)

    def _damp(self, moved_mw: Floats) -> None:
        """A cell that turns back may go half as far next time; one that presses on against its limit, twice."""
        turn, size_mw = moved_mw * self._last_move_mw, np.abs(moved_mw)
        oscillates = (turn < 0) & (size_mw > 0.5 * np.abs(self._last_move_mw)) & (size_mw > 1e-6)
        limit_mw = np.where((turn >= 0) & (size_mw > 0.99 * self._move_limit_mw), 2, 1) * self._move_limit_mw
        if not self._has_choices:  # a limit would forbid an indivisible offer; there the cuts damp instead
            self._move_limit_mw = np.where(oscillates, size_mw / 2, limit_mw)
        self._last_move_mw = moved_mw

    def _guided(self, request: FlexRequest, accepted_kw: Floats) -> FlexRequest:
        last_mw = float(np.abs(self._last_move_mw).max(initial=0))
        first_move_mw = max(last_mw / 4, 1e-4) if last_mw and not self._has_choices else np.inf
        bounds = (request.origin_mw - self._move_limit_mw, request.origin_mw + self._move_limit_mw)
        return replace(request, guidance=Guidance(self._book.digest, accepted_kw, *bounds, first_move_mw))

    def _largest_move_mw(self, request: FlexRequest, clearing: Clearing) -> Floats:
        return np.abs(self._book.dispatch_mw(clearing.accepted_kw) - request.origin_mw).max(axis=1, keepdims=True)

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
        return precise and as_predicted and not mispriced.any() and (stayed or not self._has_choices)

    def _outcome(
        self, best: _Trial, at_best: FlexRequest, appraisal: Appraisal, limit: Literal["rounds", "nodes", "time"] | None
    ) -> Outcome:
        gap_eur, best_taps = max(appraisal.gap_eur, best.clearing.gap_eur), best.judged.state.tap_positions
        allowed_eur = SETTLED_GAP_EUR + 2 * best.request.terms.mip_gap_eur * self._has_choices
        close = gap_eur <= allowed_eur and best.voltage_error_pu <= VOLTAGE_TOLERANCE_PU
        return Outcome(
            accepted_kw=best.clearing.accepted_kw,
            predicted_benefit_eur=best.clearing.benefit_eur,
            predicted_vm_pu=best.predicted_vm_pu,
            request=best.request,
            ex_ante=MarginalValue(ex_ante_value_eur_per_mw(self._first), self._first.later_eur_per_mw),
            final=MarginalValue(appraisal.value_eur_per_mw, at_best.later_eur_per_mw),
            state=best.judged.state,
            gap_eur=gap_eur,
            tap_bound=(np.array([best_taps, *self._taps]) != best_taps).any(axis=(0, 2)),
            rounds=tuple(replace(each, chosen=number == best.number) for number, each in enumerate(self._rounds, 1)),
            settled=close and limit is None,
            limit_reached=limit,
        )


def _benefit_cuts(earlier: FlexRequest, request: FlexRequest) -> Cuts:
    """The earlier cuts and the earlier origin's tangent, restated at the new origin, where each must still hold."""
    eur_per_mw = np.concatenate([earlier.cuts.eur_per_mw, earlier.value_eur_per_mw.sum(axis=0)[None]])
    benefit_eur = np.append(earlier.cuts.benefit_eur, earlier.origin_benefit_eur.sum())
    benefit_eur = benefit_eur + (eur_per_mw * (request.origin_mw - earlier.origin_mw)).sum(axis=(1, 2))
    valid = benefit_eur >= request.origin_benefit_eur.sum()
    return Cuts(benefit_eur[valid], eur_per_mw[valid])
