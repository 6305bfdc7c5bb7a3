"""Maximise a request's concave benefit by a sequence of linear programs, with a move limit on every cell."""

from dataclasses import dataclass

import numpy as np

from lfm.arrays import Floats
from lfm.market.book import Book
from lfm.market.program import MarketProgram, Solution
from lfm.market.remainder import Bend, Remainder
from lfm.market.request import FlexRequest

_MOST_STEPS = 120
_GROWTH = 1.4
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
        start_kw, self.keeps_choices = np.zeros(len(book)), False
        if (guidance := request.guidance) is not None and guidance.offers_digest == book.digest:
            start_kw, self.keeps_choices = guidance.accepted_kw, guidance.keep_choices
            self.lowest_kw = np.maximum(self.lowest_kw, 1000 * guidance.lowest_mw.ravel()[book.cells])
            self.highest_kw = np.minimum(self.highest_kw, 1000 * guidance.highest_mw.ravel()[book.cells])
            self._first_move_kw = np.minimum(self._first_move_kw, 1000 * guidance.first_move_mw)
        self.start = self.point(program.accepting(start_kw))

    @property
    def pinned(self) -> bool:
        """Whether the request allows no move at all."""
        return bool((self.lowest_kw >= self.highest_kw).all())

    def point(self, solution: Solution) -> Point:
        bend = self.remainder.at(self.book.spread_mw(solution.injection_kw))
        return Point(solution, bend, self.linear_eur(self.value_eur_per_kw, solution))

    def linear_eur(self, value_eur_per_kw: Floats, solution: Solution) -> float:
        costs_eur = self.book.payments_eur(solution.accepted_kw) + self.program.penalty_eur(solution.injection_kw)
        return float(value_eur_per_kw @ solution.injection_kw) - costs_eur

    def climb(self, start: Point) -> Point:
        """A cell's move limit halves when its direction flips, and grows while the cell presses on against it."""
        best = here = start
        move_kw, last_direction = self._first_move_kw.copy(), np.zeros(len(self.book.cells))
        done_eur = None
        for _ in range(_MOST_STEPS):
            slope = self.value_eur_per_kw - self.remainder.eur_per_mw(here.bend).ravel()[self.book.cells] / 1000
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
