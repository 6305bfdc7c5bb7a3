"""Yes-or-no choices, by outer approximation: a MIP under tangents of the remainder proposes, the climber refines."""

import numpy as np

from lfm.errors import ComputationFailed
from lfm.market.highs import Limit, MipRules
from lfm.market.master import Master
from lfm.market.sequential import Climber, Point

MOST_PROPOSALS = 10


def complete(climber: Climber, point: Point) -> Point:
    """The same volumes, with the choices that allow them."""
    program = climber.program
    if not len(program.integers):  # a switch follows from its offer's volume
        return point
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
    climber.program.fix_integers(None)
    relaxed = climber.climb(climber.start)
    far = climber.climb_widely(by_step=True) if climber.searches_widely else None  # only ever a tangent's point
    best = refine(climber, complete(climber, climber.start))
    master = Master(climber)
    master.add_tangents(relaxed)
    master.add_tangents(best)
    best, bound_eur, limit = _propose(climber, master, best, rules)
    if far is not None and limit is None and np.abs(far.solution.injection_kw).any():
        master.count_concave_losses_from(far)
        best, _, limit = _propose(climber, master, best, rules)
    # The relaxed optimum bounds the gain where the search stopped before it had a bound of its own.
    bound_eur = bound_eur if np.isfinite(bound_eur) else relaxed.objective_eur
    return best, max(bound_eur - master.objective_eur(best), 0.0), limit


def _propose(climber: Climber, master: Master, best: Point, rules: MipRules) -> tuple[Point, float, Limit | None]:
    program, bound_eur = climber.program, np.inf
    for _ in range(MOST_PROPOSALS):
        columns, lowest_cost_eur, limit = master.solver.solve_mip(rules, best.solution.columns)
        bound_eur = min(bound_eur, -lowest_cost_eur)
        if columns is None:
            break
        proposed = climber.point(program.solution(columns))
        refined = refine(climber, proposed)
        if master.objective_eur(refined) > master.objective_eur(best) + 1e-6:
            best = refined
        new_rows = program.add_passed_limits(master.solver, columns)
        promised_eur = (
            proposed.linear_eur - columns[program.remainder].item() - proposed.bend.losses_eur.clip(max=0).sum()
        )
        if limit == "time" or (not new_rows and promised_eur <= master.objective_eur(best) + rules.gap_eur):
            break
        if master.add_tangents(proposed, columns) <= rules.gap_eur and not new_rows:
            break
        if np.abs(refined.solution.injection_kw - proposed.solution.injection_kw).max() > 0.1:
            master.add_tangents(refined)
    return best, bound_eur, limit


def refine(climber: Climber, point: Point) -> Point:
    """The best volumes under this point's choices."""
    program = climber.program
    program.fix_integers(point.solution.columns)
    # A MIP's binaries are whole only to a tolerance; start from the nearest volumes that the whole ones allow.
    at_kw, leeway_kw = point.solution.injection_kw, 1e-4 * (1 + np.abs(np.array(program.book.range_kw)).sum(axis=0))
    lowest_kw = np.maximum(at_kw - leeway_kw, climber.lowest_kw)
    highest_kw = np.minimum(at_kw + leeway_kw, climber.highest_kw)
    return climber.climb(climber.point(program.solve(climber.value_eur_per_kw, lowest_kw, highest_kw)))
