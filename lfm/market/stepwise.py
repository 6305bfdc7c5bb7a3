"""Search each step's choices by itself, with whatever ties steps together at the relaxation's prices.

Steps are tied by aging, by temperature limits, and by providers' constraints that span several steps. Pricing these
is a Lagrangian relaxation: what whole choices cost in each step adds up, and comes off the relaxation's bound.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lfm.arrays import Flags, Floats, Ints
from lfm.market.highs import LazySolver, MipRules, Program
from lfm.market.master import flow_mw_per_kw
from lfm.market.program import MarketProgram
from lfm.market.relaxation import Relaxation
from lfm.market.sequential import Climber, Point

_MOST_SWITCHES = 300  # that one step's search decides, the nearest to the margin first
_MOST_NODES = 200
_TOLERANCE = 1e-6
_SLIGHT_EUR = 2e-4
_MANY_STEPS = -1


@dataclass(frozen=True)
class ByStep:
    columns: Floats  # they keep each step's own constraints, but not always those that span steps
    shortfall_eur: Floats  # by step: the least that whole choices cost there, against the relaxation's bound
    timed_out: bool


class Steps:
    def __init__(self, climber: Climber, relaxation: Relaxation) -> None:
        self._climber, self._program, self._relaxation = climber, climber.program, relaxation
        program, matrix = climber.program, climber.program.program.matrix
        self._row_step, self._column_step = _steps_of(program)
        spanning = self._row_step == _MANY_STEPS
        self._cost = relaxation.cost - (relaxation.duals * spanning) @ matrix
        self._losses_eur_per_kw2 = _own_losses_eur_per_kw2(climber)
        # The columns that a provider's constraint ties to other steps.
        self.tied = np.zeros(len(self._cost), dtype=bool)
        self.tied[matrix[program.provider_rows[spanning[program.provider_rows]]].indices] = True

    def search(self, start: Point, rules: MipRules) -> ByStep:
        """The start's choices stay in each step where the search finds none better."""
        kept, rounded = (self._whole(point.solution.columns) for point in (start, self._relaxation.point))
        better_steps = np.flatnonzero(self._lost_eur(rounded) < self._lost_eur(kept) - _SLIGHT_EUR)
        columns = np.where(np.isin(self._column_step, better_steps), rounded, kept)
        lost_eur = self._lost_eur(columns)
        shortfall_eur = np.zeros(len(lost_eur))
        rules = replace(rules, node_limit=min(rules.node_limit, _MOST_NODES))
        for step in np.flatnonzero(lost_eur > max(rules.gap_eur, _SLIGHT_EUR)).tolist():
            columns, shortfall_eur[step], timed_out = self._search_step(step, columns, lost_eur[step], rules)
            if timed_out:
                return ByStep(columns, shortfall_eur, True)
        return ByStep(columns, shortfall_eur, False)

    def _whole(self, columns: Floats) -> Floats:
        """With each choice rounded to the nearer side, and the injections and penalties that follow."""
        program, columns = self._program, columns.copy()
        on = program.switched_on(columns)
        columns[program.switches], columns[program.integers] = on, columns[program.integers].round()
        columns[program.switched] = np.clip(columns[program.switched], *program.bounds_kw(on, on))
        columns[program.cells] = program.book.injection_kw(columns[program.offers])
        columns[program.penalties] = program.penalties_eur(columns[program.cells])
        return columns

    def _lost_eur(self, columns: Floats) -> Floats:
        """By step, against the relaxation; infinite where the columns break one of the step's constraints."""
        climber, program, whole = self._climber, self._program, self._program.program
        injection_kw = columns[program.cells]
        lost_eur = self._cost * (columns - self._relaxation.columns)
        lost_eur[program.cells] += (
            self._losses_eur_per_kw2 * (injection_kw - self._relaxation.point.solution.injection_kw) ** 2
        )
        beyond_kw = np.maximum(climber.lowest_kw - injection_kw, injection_kw - climber.highest_kw)
        lost_eur[program.cells[beyond_kw > _TOLERANCE]] = np.inf
        in_step = self._column_step != _MANY_STEPS
        by_step_eur = np.bincount(self._column_step[in_step], lost_eur[in_step], program.book.day.steps).astype(float)
        rows = whole.matrix @ columns
        broken = np.maximum(whole.row_lower - rows, rows - whole.row_upper) > _TOLERANCE
        by_step_eur[self._row_step[broken & (self._row_step != _MANY_STEPS)]] = np.inf
        return by_step_eur

    def _search_step(self, step: int, start: Floats, lost_eur: float, rules: MipRules) -> tuple[Floats, float, bool]:
        """The columns with this step's best, the step's shortfall, and whether the time ran out."""
        program, relaxation = self._program, self._relaxation
        (own,) = np.nonzero(self._column_step[program.switches] == step)
        nearest = own[np.argsort(relaxation.regret_eur[own], kind="stable")[:_MOST_SWITCHES]]
        free = np.zeros(len(program.switches), dtype=bool)
        free[nearest] = relaxation.regret_eur[nearest] < lost_eur
        # The start stays possible, so that the step always has a solution.
        free[own] |= (relaxation.pays != program.switched_on(start))[own]
        held = own[~free[own]]

        columns, part = self._step_program(step, free, held)
        solver = LazySolver(part, integral=True)
        solver.include(np.arange(len(part.row_lower)), np.arange(len(part.cost)))
        found, lowest_eur, limit = solver.solve_mip(rules, np.pad(start[columns], (0, len(part.cost) - len(columns))))
        # The search says nothing of a dispatch that turns a held switch, but that one loses at least its regret.
        relaxed_eur = float(self._cost[columns] @ relaxation.columns[columns])
        shortfall_eur = min(lowest_eur - relaxed_eur, relaxation.regret_eur[held].min(initial=np.inf))
        best = start.copy()
        if found is not None and part.cost @ found - relaxed_eur < lost_eur - _SLIGHT_EUR:
            best[columns] = found[: len(columns)]
        return best, max(shortfall_eur, 0.0), limit == "time"

    def _step_program(self, step: int, free: Flags, held: Ints) -> tuple[Ints, Program]:
        """The whole program's columns that it has, and the step's own. That ends with columns for the losses."""
        climber, program, whole, pays = self._climber, self._program, self._program.program, self._relaxation.pays
        has_row, has_column = self._row_step == step, self._column_step == step
        has_row[program.switch_rows[:, held]] = has_column[program.switches[held]] = False
        rows, columns = np.flatnonzero(has_row), np.flatnonzero(has_column)
        lower, upper = whole.lower.copy(), whole.upper.copy()
        lower[program.switched], upper[program.switched] = program.bounds_kw(pays | free, pays & ~free)
        lower[program.cells], upper[program.cells] = climber.lowest_kw, climber.highest_kw

        on_cells, on_losses, least_eur = self._loss_tangents(step, lower[program.offers], upper[program.offers])
        losses = np.zeros(on_losses.shape[1])
        matrix = sparse.block_array([[whole.matrix[rows][:, columns], None], [on_cells[:, columns], on_losses]])
        return columns, Program(
            matrix=sparse.csr_array(matrix),
            row_lower=np.append(whole.row_lower[rows], least_eur),
            row_upper=np.append(whole.row_upper[rows], least_eur + np.inf),
            cost=np.append(self._cost[columns], losses + 1),
            lower=np.append(lower[columns], losses),
            upper=np.append(upper[columns], losses + np.inf),
            integer=np.append(whole.integer[columns], losses > 0),
        )

    def _loss_tangents(
        self, step: int, lower_kw: Floats, upper_kw: Floats
    ) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
        """Rows z ≥ q·m·(2·(x − x*) − m): tangents of a cell's own losses q·(x − x*)², where one offer moves it by m."""
        book, relaxed = self._climber.book, self._relaxation.point.solution
        offers = np.flatnonzero((book.step == step) & (lower_kw < upper_kw))
        ends_kw = np.append(lower_kw[offers], upper_kw[offers])
        offers = np.tile(offers, 2)
        cell, move_kw = book.cell[offers], book.sign[offers] * (ends_kw - relaxed.accepted_kw[offers])
        matters = self._losses_eur_per_kw2[cell] * move_kw**2 > _SLIGHT_EUR
        cell, move_kw = cell[matters], move_kw[matters]
        slope, rows = 2 * self._losses_eur_per_kw2[cell] * move_kw, np.arange(len(cell))
        cells, number = np.unique(cell, return_inverse=True)
        on_cells = sparse.csr_array((-slope, (rows, self._program.cells[cell])), shape=(len(rows), len(self._cost)))
        on_losses = sparse.csr_array((np.ones(len(rows)), (rows, number)), shape=(len(rows), len(cells)))
        return on_cells, on_losses, -slope * (relaxed.injection_kw[cell] + move_kw / 2)


def _own_losses_eur_per_kw2(climber: Climber) -> Floats:
    """By cell, how the losses bend in what carries its flow alone. Leaving out the rest only loosens a bound."""
    flows = flow_mw_per_kw(climber.request.groups, climber.book)
    alone = np.diff(flows.indptr) == 1
    return (climber.remainder.losses_eur_per_mw2.ravel().clip(min=0) * alone) @ flows.power(2)


def _steps_of(program: MarketProgram) -> tuple[Ints, Ints]:
    """The step of each row and of each column, or `_MANY_STEPS`.

    Rows that share a variable other than an offer or a cell go together, as do a battery's or a limit's tangents.
    """
    book, matrix = program.book, program.program.matrix
    known = len(program.offers) + len(program.cells)
    step = np.append(book.step, book.cells // book.shape[1])
    shared, direct = matrix[:, known:], sparse.coo_array(matrix[:, :known])
    count, family = connected_components(sparse.block_array([[None, shared], [shared.T, None]]), directed=False)
    first, last = np.full(count, book.day.steps), np.full(count, -1)
    np.minimum.at(first, family[direct.row], step[direct.col])
    np.maximum.at(last, family[direct.row], step[direct.col])
    row_step, own_step = np.split(np.where(first == last, first, _MANY_STEPS)[family], [matrix.shape[0]])
    return row_step, np.append(step, own_step)
