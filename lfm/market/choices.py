"""Yes-or-no choices, by outer approximation: a MIP under tangents of the remainder proposes, the climber refines."""

import numpy as np
from scipy import sparse

from lfm.arrays import Floats
from lfm.errors import ComputationFailed
from lfm.market.highs import Limit, MipRules
from lfm.market.remainder import Remainder
from lfm.market.sequential import Climber, Point

_OWN_PIECES = 24  # the assets that bend most have tangents of their own; the others share one
_MOST_PROPOSALS = 12
_STEEPEST_EUR_PER_KW = 1e4


def piece_count(remainder: Remainder) -> int:
    """Losses by step, then aging by asset."""
    return len(remainder.groups.layout_of_step) + min(len(remainder.assets.group), _OWN_PIECES + 1)


def complete(climber: Climber, point: Point) -> Point:
    """The same volumes, with the choices that allow them."""
    program = climber.program
    solver, accepted_kw = program.mip(), point.solution.accepted_kw
    solver.set_bounds(
        program.offers, np.maximum(accepted_kw - 1e-5, 0), np.minimum(accepted_kw + 1e-5, program.book.max_kw)
    )
    columns, _, _ = solver.solve_mip(MipRules(np.inf, 10_000, np.inf), None)
    if columns is None:
        raise ComputationFailed("the clearing found no choices that allow the dispatch it started from")
    filled = point.solution.columns.copy()
    filled[program.own] = columns[program.own]
    return climber.point(program.solution(filled))


def choose(climber: Climber, rules: MipRules) -> tuple[Point, float, Limit | None]:
    """The best point found, a bound on what other choices could gain, and the limit that stopped the search."""
    program = climber.program
    program.fix_integers(None)
    relaxed = climber.climb(climber.start)
    best = _refine(climber, complete(climber, climber.start))
    master = _Master(climber)
    for point in (relaxed, best):
        master.add_tangents(point)
    bound_eur, limit = np.inf, None
    for _ in range(_MOST_PROPOSALS):
        columns, lowest_cost_eur, limit = master.solver.solve_mip(rules, best.solution.columns)
        bound_eur = min(bound_eur, -lowest_cost_eur)
        if columns is None:
            break
        proposed = climber.point(program.solution(columns))
        refined = _refine(climber, proposed)
        if master.objective_eur(refined) > master.objective_eur(best) + 1e-6:
            best = refined
        new_rows = program.add_passed_limits(master.solver, columns)
        promised_eur = proposed.linear_eur - columns[program.pieces].sum()
        if limit == "time" or (not new_rows and promised_eur <= master.objective_eur(best) + rules.gap_eur):
            break
        for point in (proposed, refined):
            master.add_tangents(point)
    # The relaxed optimum bounds the gain where the search stopped before it had a bound of its own.
    bound_eur = bound_eur if np.isfinite(bound_eur) else relaxed.objective_eur
    return best, max(bound_eur - master.objective_eur(best), 0.0), limit


def _refine(climber: Climber, point: Point) -> Point:
    program = climber.program
    program.fix_integers(point.solution.columns)
    # A MIP's binaries are whole only to a tolerance; start from the nearest volumes that the whole ones allow.
    at_kw, leeway_kw = point.solution.injection_kw, 1e-4 * (1 + np.abs(np.array(program.book.range_kw)).sum(axis=0))
    lowest_kw = np.maximum(at_kw - leeway_kw, climber.lowest_kw)
    highest_kw = np.minimum(at_kw + leeway_kw, climber.highest_kw)
    return climber.climb(climber.point(program.solve(climber.value_eur_per_kw, lowest_kw, highest_kw)))


class _Master:
    def __init__(self, climber: Climber) -> None:
        self._climber, self._program = climber, climber.program
        request, program, book = climber.request, climber.program, climber.book
        self.solver = program.mip()
        self.solver.set_cost(program.cells, -climber.value_eur_per_kw)
        self.solver.set_bounds(program.cells, climber.lowest_kw, climber.highest_kw)
        self._seen: set[bytes] = set()

        # A cut on the benefit is one on the whole remainder, which is the origin's tangent less the benefit.
        slope = request.value_eur_per_mw.sum(axis=0) - request.cuts.eur_per_mw
        at_origin_eur = request.origin_benefit_eur.sum() - request.cuts.benefit_eur
        self._cut_eur = at_origin_eur - (slope * request.origin_mw).sum(axis=(1, 2))
        self._cut_eur_per_kw = slope.reshape(len(slope), request.origin_mw.size)[:, book.cells] / 1000
        all_pieces = sparse.csr_array(np.ones((len(slope), len(program.pieces))))
        self._add(all_pieces, sparse.csr_array(self._cut_eur_per_kw), self._cut_eur)

    def objective_eur(self, point: Point) -> float:
        cut_eur = self._cut_eur + self._cut_eur_per_kw @ point.solution.injection_kw
        return point.linear_eur - float(cut_eur.max(initial=point.bend.total_eur))

    def add_tangents(self, point: Point) -> None:
        if (seen := point.solution.injection_kw.round(2).tobytes()) in self._seen:
            return
        self._seen.add(seen)
        remainder, book, bend = self._climber.remainder, self._climber.book, point.bend
        steps, pieces = book.day.steps, len(self._program.pieces)
        losses = remainder.groups.to_places(bend.losses_eur_per_mw).ravel()[book.cells]
        cells = np.arange(len(book.cells))
        rows = [sparse.csr_array((losses, (book.cells // book.shape[1], cells)), shape=(steps, len(cells)))]
        piece = np.minimum(np.arange(len(bend.aging_eur)), _OWN_PIECES)
        for number in range(pieces - steps):
            by_group = np.zeros_like(bend.flows_mw)
            np.add.at(by_group.T, remainder.assets.group[piece == number], bend.aging_eur_per_mw.T[piece == number])
            rows.append(sparse.csr_array(remainder.groups.to_places(by_group).ravel()[None, book.cells]))
        eur_per_kw = sparse.csr_array(sparse.vstack(rows)) / 1000
        cost_eur = np.concatenate([bend.losses_eur, np.bincount(piece, bend.aging_eur)])
        # The remainder is never negative, so a tangent that is too steep for HiGHS may be flattened towards zero.
        scale = _STEEPEST_EUR_PER_KW / np.maximum(abs(eur_per_kw).max(axis=1).toarray().ravel(), _STEEPEST_EUR_PER_KW)
        constant_eur = scale * (cost_eur - eur_per_kw @ point.solution.injection_kw)
        (useful,) = np.nonzero(cost_eur > 1e-5)
        flattened = sparse.csr_array(sparse.diags_array(scale) @ eur_per_kw)
        self._add(sparse.eye_array(pieces, format="csr")[useful], flattened[useful], constant_eur[useful])

    def _add(self, pieces: sparse.csr_array, eur_per_kw: sparse.csr_array, constant_eur: Floats) -> None:
        """Σ pieces ≥ constant + slope · injection."""
        program, count = self._program, len(constant_eur)
        between = len(program.program.cost) - len(program.offers) - len(program.cells) - len(program.pieces)
        before, after = (sparse.csr_array((count, width)) for width in (len(program.offers), between))
        matrix = sparse.csr_array(sparse.hstack([before, -eur_per_kw, after, pieces]))
        self.solver.add_rows(matrix, constant_eur, np.full(count, np.inf))
