"""Clear a request against offers, and nothing else."""

from dataclasses import dataclass, replace

import numpy as np

from lfm.arrays import Floats
from lfm.market.book import Book
from lfm.market.choices import choose, complete, refine
from lfm.market.highs import MipRules
from lfm.market.margin import choose_near_margin
from lfm.market.master import piece_count
from lfm.market.one_shot import OneShot
from lfm.market.program import MarketProgram, has_choices
from lfm.market.remainder import Remainder
from lfm.market.request import FlexRequest, Sizing
from lfm.market.result import Clearing
from lfm.market.sequential import Climber
from lfm.market.sharing import shared
from lfm.market.sizing import in_sizes, room_of

_KEPT_EUR = 1e-3


@dataclass(frozen=True)
class Appraisal:
    gap_eur: float
    value_eur_per_mw: Floats  # (component, step, place)


def clear(request: FlexRequest, book: Book, deadline: float = np.inf) -> Clearing:
    """Maximise the DSO's benefit less the payments. `deadline` is a `time.monotonic` and stops only a MIP."""
    rules = MipRules(request.terms.mip_gap_eur, request.terms.mip_node_limit, deadline)
    clearing = _optimum(request, book, rules)
    if request.orders.has_sizes and clearing.accepted_kw.any():
        sized_kw, limit = in_sizes(book, clearing.accepted_kw, _sizing(request, book, clearing.accepted_kw), rules)
        clearing = replace(
            clearing,
            accepted_kw=sized_kw,
            benefit_eur=predicted_benefit_eur(request, book, sized_kw),
            payments_eur=book.payments_eur(sized_kw),
            limit_reached=limit if limit == "time" else clearing.limit_reached,
        )
    if request.orders.share_ties and (split_kw := shared(book, clearing.accepted_kw, rules)) is not None:
        clearing = replace(clearing, accepted_kw=split_kw)
    return clearing


def predicted_benefit_eur(request: FlexRequest, book: Book, accepted_kw: Floats) -> Floats:
    """By component, as the request's own method sees these volumes."""
    if request.method == "one-shot":
        return OneShot(request, book).benefit_eur(accepted_kw)
    return _benefit_eur(request, Remainder(request, *book.range_mw), book.dispatch_mw(accepted_kw))


def _optimum(request: FlexRequest, book: Book, rules: MipRules) -> Clearing:
    if request.method == "one-shot" and len(book):
        return OneShot(request, book).solve(rules)
    climber = _climber(request, book)
    gap_eur, limit = 0.0, None
    if climber.pinned:
        best = climber.start
    elif not climber.program.has_choices:
        best = climber.climb_widely(by_step=not book.constrained.any())
    elif climber.keeps_choices:
        best = refine(climber, complete(climber, climber.start))
    elif request.terms.mip_gap_percent:
        best, gap_eur, limit = choose_near_margin(climber, rules)
    else:
        best, gap_eur, limit = choose(climber, rules)
    accepted_kw = book.tidy(best.solution.accepted_kw)
    benefit_eur = _benefit_eur(request, climber.remainder, book.dispatch_mw(accepted_kw))
    return Clearing(accepted_kw, benefit_eur, book.payments_eur(accepted_kw), gap_eur, limit)


def _benefit_eur(request: FlexRequest, remainder: Remainder, dispatch_mw: Floats) -> Floats:
    change_mw = dispatch_mw - request.origin_mw
    tangent_eur = request.origin_benefit_eur + (request.value_eur_per_mw * change_mw).sum(axis=(1, 2))
    return tangent_eur - remainder.by_component_eur(remainder.at(dispatch_mw)) + request.limits.benefit_eur(change_mw)


def _sizing(request: FlexRequest, book: Book, accepted_kw: Floats) -> Sizing:
    """The DSO's for the run's own offers. Others are rounded within the request's rows."""
    if request.sizing is not None and request.sizing.offers_digest == book.digest:
        return request.sizing
    dispatch_mw, remainder = book.dispatch_mw(accepted_kw), Remainder(request, *book.range_mw)
    value_eur_per_mw = request.value_eur_per_mw.sum(axis=0) - remainder.eur_per_mw(remainder.at(dispatch_mw))
    excess_eur = request.limits.excess_at(dispatch_mw - request.origin_mw)
    room = room_of(request.limits, request.origin_mw, np.maximum(excess_eur, 0), excess_eur < _KEPT_EUR)
    return Sizing(book.digest, value_eur_per_mw, room)


def appraise(request: FlexRequest, book: Book) -> Appraisal:
    """Solve the request's tangent at its origin without move limits, keeping the origin's yes-or-no choices.

    Where the benefit is concave, the tangent's gain bounds the true one. Its duals give the limits' marginal value.
    """
    climber = _climber(replace(request, assets=request.assets.take(np.empty(0, dtype=np.int64))), book)
    program, slope = climber.program, climber.value_eur_per_kw
    if program.has_choices:
        program.fix_integers(complete(climber, climber.start).solution.columns)
    solution = program.solve(slope, *book.range_kw)
    gap_eur = climber.linear_eur(slope, solution) - climber.start.linear_eur
    value = request.value_eur_per_mw + request.limits.value_eur_per_mw(solution.row_weight, request.day.steps)
    return Appraisal(max(gap_eur, 0.0), value)


def _climber(request: FlexRequest, book: Book) -> Climber:
    remainder = Remainder(request, *book.range_mw)
    pieces = piece_count(remainder) if has_choices(book) else 0
    program = MarketProgram(request, book, pieces, lean=request.terms.mip_gap_percent > 0)
    return Climber(request, book, remainder, program)
