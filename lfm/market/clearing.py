"""Clear a request against offers, and nothing else."""

from dataclasses import dataclass, replace

import numpy as np

from lfm.arrays import Floats
from lfm.market.book import Book
from lfm.market.choices import choose, complete, refine
from lfm.market.highs import MipRules
from lfm.market.master import piece_count
from lfm.market.one_shot import OneShot
from lfm.market.program import MarketProgram, has_choices
from lfm.market.remainder import Remainder
from lfm.market.request import FlexRequest
from lfm.market.result import Clearing
from lfm.market.sequential import Climber


@dataclass(frozen=True)
class Appraisal:
    gap_eur: float
    value_eur_per_mw: Floats  # (component, step, place)


def clear(request: FlexRequest, book: Book, deadline: float = np.inf) -> Clearing:
    """Maximise the DSO's benefit less the payments. `deadline` is a `time.monotonic` and stops only a MIP."""
    rules = MipRules(request.terms.mip_gap_eur, request.terms.mip_node_limit, deadline)
    if request.method == "one-shot" and len(book):
        return OneShot(request, book).solve(rules)
    climber = _climber(request, book)
    gap_eur, limit = 0.0, None
    if climber.pinned:
        best = climber.start
    elif not len(climber.program.integers):
        best = climber.climb_widely(by_step=not book.constrained.any())
    elif climber.keeps_choices:
        best = refine(climber, complete(climber, climber.start))
    else:
        best, gap_eur, limit = choose(climber, rules)
    accepted_kw = book.tidy(best.solution.accepted_kw)
    dispatch_mw, remainder = book.dispatch_mw(accepted_kw), climber.remainder
    change_mw = dispatch_mw - request.origin_mw
    tangent_eur = request.origin_benefit_eur + (request.value_eur_per_mw * change_mw).sum(axis=(1, 2))
    benefit_eur = (
        tangent_eur - remainder.by_component_eur(remainder.at(dispatch_mw)) + request.limits.benefit_eur(change_mw)
    )
    return Clearing(accepted_kw, benefit_eur, book.payments_eur(accepted_kw), gap_eur, limit)


def appraise(request: FlexRequest, book: Book) -> Appraisal:
    """Solve the request's tangent at its origin without move limits, keeping the origin's yes-or-no choices.

    Where the benefit is concave, the tangent's gain bounds the true one. Its duals give the limits' marginal value.
    """
    climber = _climber(replace(request, assets=request.assets.take(np.empty(0, dtype=np.int64))), book)
    program, slope = climber.program, climber.value_eur_per_kw
    if len(program.integers):
        program.fix_integers(complete(climber, climber.start).solution.columns)
    solution = program.solve(slope, *book.range_kw)
    gap_eur = climber.linear_eur(slope, solution) - climber.start.linear_eur
    value = request.value_eur_per_mw + request.limits.value_eur_per_mw(solution.row_weight, request.day.steps)
    return Appraisal(max(gap_eur, 0.0), value)


def _climber(request: FlexRequest, book: Book) -> Climber:
    remainder = Remainder(request, *book.range_mw)
    return Climber(
        request, book, remainder, MarketProgram(request, book, piece_count(remainder) if has_choices(book) else 0)
    )
