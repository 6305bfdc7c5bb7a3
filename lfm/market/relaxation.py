"""The clearing with every yes-or-no choice relaxed, and what its prices say about each choice.

The remainder is convex, so its tangent at the relaxed optimum never understates a gain. The LP under that tangent
therefore bounds every dispatch, and its duals split what a dispatch falls short by into terms that are never negative.
"""

from dataclasses import dataclass

import numpy as np

from lfm.arrays import Flags, Floats
from lfm.market.sequential import Climber, Point


@dataclass(frozen=True)
class Relaxation:
    point: Point
    bound_eur: float  # no dispatch has a higher objective
    cost: Floats  # of the program's columns, under the tangent
    columns: Floats  # the LP's optimum
    duals: Floats
    pays: Flags  # by switch: whether the offer asks less than it is worth
    regret_eur: Floats  # by switch: the least that any dispatch falls short of the bound if it decides the other way


def relax(climber: Climber) -> Relaxation:
    program, book = climber.program, climber.book
    program.fix_integers(None)
    point = climber.climb_widely(by_step=not len(program.provider_rows))
    slope = climber.slope_eur_per_kw(point)
    # A cell's bound that only repeats its offers' bounds would take their reduced costs.
    lowest_kw = np.where(climber.lowest_kw > book.range_kw[0], climber.lowest_kw, -np.inf)
    highest_kw = np.where(climber.highest_kw < book.range_kw[1], climber.highest_kw, np.inf)
    optimum = program.solve(slope, lowest_kw, highest_kw)
    assert optimum.duals is not None
    gain_eur = climber.linear_eur(slope, optimum) - climber.linear_eur(slope, point.solution)
    cost = program.program.cost.copy()
    cost[program.cells] = -slope
    eur_per_kw = (cost - optimum.duals @ program.program.matrix)[program.switched]
    regret_eur = np.where(eur_per_kw < 0, -eur_per_kw * book.max_kw[program.switched], eur_per_kw * program.least_kw)
    bound_eur = point.objective_eur + gain_eur
    return Relaxation(point, bound_eur, cost, optimum.columns, optimum.duals, eur_per_kw < 0, regret_eur)
