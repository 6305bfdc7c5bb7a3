"""Maximise a request's benefit by a sequence of linear programs, with a move limit on every cell."""

from dataclasses import dataclass

import numpy as np

from lfm.arrays import Floats
from lfm.market.book import Book
from lfm.market.program import MarketProgram, Solution
from lfm.market.remainder import Bend, Remainder
from lfm.market.request import FlexRequest

_MOST_STEPS = 120
_GROWTH = 1.4
_PUSH_EUR_PER_KW = 1e3
_BETTER_EUR = 1e-3
_DONE_EUR = 1e-7
_DONE_SHARE = 1e-6  # of the first step's gain: a large move will be linearised again anyway


@dataclass(frozen=True)
class Point:
    """A solution, and its objective up to a constant of the request."""

    solution: Solution
    bend: Bend
    linear_eur: float

    @property
    def objective_eur(self) -> float:
        return self.linear_eur - self.bend.total_eur


class Climber:
    def __init__(self, request: FlexRequest, book: Book, remainder: Remainder, program: MarketProgram) -> None:
        self.request, self.book, self.remainder, self.program = request, book, remainder, program
        self.value_eur_per_kw = request.value_eur_per_mw.sum(axis=0).ravel()[book.cells] / 1000
        self.lowest_kw, self.highest_kw = book.range_kw
        self._first_move_kw = (self.highest_kw - self.lowest_kw) / 2
        start_kw, self.keeps_choices, is_first = np.zeros(len(book)), False, True
        if (guidance := request.guidance) is not None and guidance.offers_digest == book.digest:
            start_kw, self.keeps_choices = guidance.accepted_kw, guidance.keep_choices
            is_first = np.isinf(guidance.first_move_mw)
            self.lowest_kw = np.maximum(self.lowest_kw, 1000 * guidance.lowest_mw.ravel()[book.cells])
            self.highest_kw = np.minimum(self.highest_kw, 1000 * guidance.highest_mw.ravel()[book.cells])
            self._first_move_kw = np.minimum(self._first_move_kw, 1000 * guidance.first_move_mw)
        self.searches_widely = is_first and bool((remainder.losses_eur_per_mw2 < 0).any())
        self.start = self.point(program.accepting(start_kw))

    @property
    def pinned(self) -> bool:
        """Whether the request allows no move at all."""
        return bool((self.lowest_kw >= self.highest_kw).all())

    @property
    def constant_eur(self) -> float:
        """What a point's objective lacks of the clearing's."""
        request = self.request
        at_origin_eur = (request.value_eur_per_mw * request.origin_mw).sum()
        return float(request.origin_benefit_eur.sum() + request.limits.baseline_eur.sum() - at_origin_eur)

    def point(self, solution: Solution) -> Point:
        bend = self.remainder.at(self.book.spread_mw(solution.injection_kw))
        return Point(solution, bend, self.linear_eur(self.value_eur_per_kw, solution))

    def linear_eur(self, value_eur_per_kw: Floats, solution: Solution) -> float:
        costs_eur = self.book.payments_eur(solution.accepted_kw) + self.program.penalty_eur(solution.injection_kw)
        return float(value_eur_per_kw @ solution.injection_kw) - costs_eur

    def slope_eur_per_kw(self, point: Point) -> Floats:
        """Each cell's marginal value at this point, without the limits'."""
        return self.value_eur_per_kw - self.remainder.eur_per_mw(point.bend).ravel()[self.book.cells] / 1000

    def climb_widely(self, *, by_step: bool) -> Point:
        """At a negative price more losses pay, so a large purchase can gain where a small one loses.

        A first request therefore also climbs from each end of the range in such steps, and keeps the better steps.
        Providers' constraints tie steps together: without `by_step`, only a whole result is taken.
        """
        book, best = self.book, self.climb(self.start)
        step_of_cell = book.cells // book.shape[1]
        concave = self.remainder.losses_eur_per_mw2.min(axis=1, initial=0)[step_of_cell] < 0
        for push_eur_per_kw in (_PUSH_EUR_PER_KW, -_PUSH_EUR_PER_KW) if self.searches_widely else ():
            bounds = (np.where(concave, kw, best.solution.injection_kw) for kw in (self.lowest_kw, self.highest_kw))
            other = self.climb(self.point(self.program.solve(push_eur_per_kw * concave, *bounds)))
            differs = np.abs(other.solution.injection_kw - best.solution.injection_kw) > 0.1
            parts = [book.step == step for step in np.unique(step_of_cell[differs])] if by_step else [book.step >= 0]
            for part in parts:
                mixed = self.point(
                    self.program.accepting(np.where(part, other.solution.accepted_kw, best.solution.accepted_kw))
                )
                best = mixed if mixed.objective_eur > best.objective_eur + _BETTER_EUR else best
        return best

    def climb(self, start: Point) -> Point:
        """A cell's move limit halves when its direction flips, and grows while the cell presses on against it."""
        best = here = start
        move_kw, last_direction = self._first_move_kw.copy(), np.zeros(len(self.book.cells))
        done_eur = None
        for _ in range(_MOST_STEPS):
            slope = self.slope_eur_per_kw(here)
            at_kw = np.clip(here.solution.injection_kw, self.lowest_kw, self.highest_kw)
            lowest_kw, highest_kw = (
                np.maximum(at_kw - move_kw, self.lowest_kw),
                np.minimum(at_kw + move_kw, self.highest_kw),
            )
            solution = self.program.solve(slope, lowest_kw, highest_kw)
            gain_eur = self.linear_eur(slope, solution) - self.linear_eur(slope, here.solution)
            here = self.point(solution)
            if here.objective_eur >= best.objective_eur:
                best = here
            done_eur = done_eur or _DONE_EUR + _DONE_SHARE * min(max(gain_eur, 0), 100)
            moved_kw = solution.injection_kw - at_kw
            direction = np.sign(moved_kw) * (np.abs(moved_kw) > 1e-9)
            turn = direction * last_direction
            pressing = np.abs(moved_kw) > 0.99 * move_kw
            if gain_eur < done_eur:
                break
            move_kw = np.where(turn < 0, move_kw / 2, np.where((turn > 0) & pressing, move_kw * _GROWTH, move_kw))
            last_direction = np.where(direction != 0, direction, last_direction)
        return best
