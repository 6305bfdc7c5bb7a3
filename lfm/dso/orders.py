"""From a method's dispatch to orders: rounded to their sizes under the AC power flow's eye, and shared fairly."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from lfm.arrays import Flags, Floats
from lfm.dso.limit_rows import take
from lfm.dso.outcome import Outcome, predict_vm_pu
from lfm.dso.requests import Requester
from lfm.dso.valuation import Judgement, Valuer
from lfm.errors import Problem
from lfm.grid.sensitivities import Sensitivities
from lfm.grid.state import GridState
from lfm.inputs.findings import listed
from lfm.market.book import Book
from lfm.market.clearing import predicted_benefit_eur
from lfm.market.highs import Limit, MipRules
from lfm.market.request import FlexRequest, Room, Sizing
from lfm.market.sharing import shared
from lfm.market.sizing import KEPT_EUR_PER_KW, in_sizes, joined, room_of

_MOST_ROUNDS = 8
_MARGIN_EUR_PER_KW = KEPT_EUR_PER_KW / 100  # a true limit goes before a margin for forecast errors


class _Guard:
    """One set of limits, and which of them the unrounded dispatch kept."""

    def __init__(self, requester: Requester, unrounded: Sensitivities, kept_eur_per_kw: float) -> None:
        self._requester, self._kept_eur_per_kw = requester, kept_eur_per_kw
        self._limits = requester.valuer.limits
        judged = requester.valuer.judge(unrounded.state)
        self._excess = judged.excess
        self._kept = judged.excess <= self._limits.tolerance
        self.request = self._issue(judged, unrounded, np.abs(judged.excess) <= self._limits.tolerance)

    def broken(self, state: GridState) -> Flags:
        """By (step, limit)."""
        return self._kept & (self._requester.valuer.judge(state).excess > self._limits.tolerance)

    def first_room(self) -> Room:
        """No limit may get worse than its bound, or than it is where it is beyond that."""
        rows = self.request.limits
        kept = (rows.key >= 0) & self._kept.ravel()[np.maximum(rows.key, 0)]
        return room_of(rows, self.request.origin_mw, np.maximum(rows.excess_eur, 0), kept, self._kept_eur_per_kw)

    def room_at(self, rounded: Sensitivities) -> Room:
        """The tangents of the limits that a rounding broke, which rule it out."""
        broken = self.broken(rounded.state)
        rows = self._issue(self._requester.valuer.judge(rounded.state), rounded, broken).limits
        rows = take(rows, (rows.key >= 0) & broken.ravel()[np.maximum(rows.key, 0)])
        allowed_eur = np.maximum(self._excess.flat[rows.key], 0) * self._limits.eur_per_unit.flat[rows.key]
        return room_of(rows, rounded.state.dispatch_mw, allowed_eur, rows.key >= 0, self._kept_eur_per_kw)

    def _issue(self, judged: Judgement, sensitivities: Sensitivities, wanted: Flags) -> FlexRequest:
        return self._requester.issue("iterated", judged, sensitivities, np.flatnonzero(wanted))


@dataclass(frozen=True)
class _Rounding:
    sizing: Sizing
    accepted_kw: Floats
    limit_reached: Limit | None
    state: GridState
    broken: tuple[Flags, ...]  # of the true limits, and then of those with a margin

    @property
    def faults(self) -> list[int]:
        return [int(flags.sum()) for flags in self.broken]


def as_orders(
    outcome: Outcome, valuer: Valuer, requester: Callable[[Valuer], Requester], book: Book, rules: MipRules
) -> Outcome:
    """The outcome under `[orders]`, with a request from which the market finds the same orders."""
    if outcome.request is not None:
        outcome = replace(outcome, request=replace(outcome.request, orders=book.orders))
    if book.orders.has_sizes and outcome.accepted_kw.any():
        outcome = _rounded(outcome, valuer, requester, book, rules)
    if not book.orders.share_ties:
        return outcome
    if (split_kw := shared(book, outcome.accepted_kw, rules)) is None:
        note = Problem("warning", "no fair split of equal offers was found, so they are split as the solver left them")
        return replace(outcome, problems=(*outcome.problems, note))
    request = outcome.request and replace(outcome.request, was_shared=split_kw is not outcome.accepted_kw)
    return replace(outcome, accepted_kw=split_kw, request=request)


def _rounded(
    outcome: Outcome, valuer: Valuer, requester: Callable[[Valuer], Requester], book: Book, rules: MipRules
) -> Outcome:
    grid, known = valuer.grid, [valuer.baseline.state, *filter(None, [outcome.state])]
    state = grid.solve(book.dispatch_mw(outcome.accepted_kw), known)
    unrounded = Sensitivities(state, grid.heats_by_power, outcome.sensitivities)
    guards = [_Guard(requester(valuer), unrounded, KEPT_EUR_PER_KW)]
    if outcome.tightened is not None:
        guards.append(_Guard(requester(outcome.tightened), unrounded, _MARGIN_EUR_PER_KW))
    best = min(_roundings(guards, unrounded, valuer, book, outcome.accepted_kw, rules), key=lambda each: each.faults)

    def objective_eur(at: GridState, accepted_kw: Floats) -> float:
        return float(valuer.benefit_eur(valuer.judge(at)).sum()) - book.payments_eur(accepted_kw)

    change_eur = objective_eur(best.state, best.accepted_kw) - objective_eur(state, outcome.accepted_kw)
    request = outcome.request and replace(outcome.request, sizing=best.sizing)
    moved_pu = predict_vm_pu(unrounded, best.state.dispatch_mw) - state.vm_pu
    return replace(
        outcome,
        accepted_kw=best.accepted_kw,
        unrounded_kw=outcome.accepted_kw,
        request=request,
        predicted_benefit_eur=None if request is None else predicted_benefit_eur(request, book, best.accepted_kw),
        predicted_vm_pu=None if outcome.predicted_vm_pu is None else outcome.predicted_vm_pu + moved_pu,
        state=best.state,
        sensitivities=Sensitivities(best.state, grid.heats_by_power, unrounded),
        problems=(*outcome.problems, *_findings(best, book, change_eur)),
    )


def _roundings(
    guards: list[_Guard], unrounded: Sensitivities, valuer: Valuer, book: Book, accepted_kw: Floats, rules: MipRules
) -> Iterator[_Rounding]:
    """Each with the tangents at the earlier ones, until one breaks no limit or nothing changes."""
    grid, value_eur_per_mw = valuer.grid, guards[0].request.value_eur_per_mw.sum(axis=0)
    room, last_kw = joined(*(guard.first_room() for guard in guards)), None
    for _ in range(_MOST_ROUNDS):
        sizing = Sizing(book.digest, value_eur_per_mw, room)
        sized_kw, limit = in_sizes(book, accepted_kw, sizing, rules)
        state = grid.solve(book.dispatch_mw(sized_kw), [valuer.baseline.state, unrounded.state])
        yield (rounding := _Rounding(sizing, sized_kw, limit, state, tuple(guard.broken(state) for guard in guards)))
        if not any(rounding.faults) or limit == "time" or (last_kw is not None and np.array_equal(sized_kw, last_kw)):
            return
        rounded = Sensitivities(state, grid.heats_by_power, unrounded)
        room, last_kw = joined(room, *(guard.room_at(rounded) for guard in guards)), sized_kw


def _findings(rounding: _Rounding, book: Book, change_eur: float) -> Iterator[Problem]:
    yield Problem("info", f"rounding the orders to their sizes changes the objective by {change_eur:+z,.2f} EUR")
    for flags, what in zip(rounding.broken, ("a limit", "the margin for forecast errors"), strict=False):
        if flags.any():
            steps = listed(map(book.day.describe, np.flatnonzero(flags.any(axis=1)).tolist()), 5)
            message = f"no orders of the allowed sizes were found that keep {what} in {steps}, as unrounded ones do"
            yield Problem("warning", f"{message}; lower orders.least_kw or orders.step_kw")
    if rounding.limit_reached == "time":
        yield Problem("warning", "rounding the orders reached clearing.time_limit_seconds, so a replay may differ")
