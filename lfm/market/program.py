"""The linear part of an iterated clearing, as matrices: offers, providers' constraints and soft limits.

Columns: accepted offers, cell injections (both in kW), the providers' own variables, one penalty per limit, the
remainder and its pieces (all in EUR), and switches. Rows: cell balances, providers' constraints, limit rows,
remainder ≥ Σ pieces, and two for each switch.

A lean program gives an offer with a minimum volume a switch u, with least·u ≤ accepted ≤ offered·u, in place of a block
of its own. Relaxed or held, a switch is no more than the offer's bounds, so only a MIP that decides it carries it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import BoundType, LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from lfm.arrays import Flags, Floats, Ints
from lfm.market.book import Book
from lfm.market.highs import LazySolver, Program
from lfm.market.providers import define_offers
from lfm.market.request import FlexRequest

_TOLERANCE_EUR = 1e-7
_STEEPEST_EUR_PER_KW = 1e6  # aging at an absurd trial dispatch is steeper than HiGHS can scale
_NEAR_THE_MONEY = 0.15  # cells this close to paying join early, which saves solving again


@dataclass(frozen=True)
class Solution:
    columns: Floats
    accepted_kw: Floats
    injection_kw: Floats
    row_weight: Floats  # each limit row's dual: the share of its excess that counts at the margin
    duals: Floats | None = None  # of all rows, where an LP gave the solution


class MarketProgram:
    def __init__(self, request: FlexRequest, book: Book, pieces: int = 0, *, lean: bool = False) -> None:
        self.book = book
        providers, limits = _compiled(book, lean), request.limits
        self.switched = np.flatnonzero(book.lone_minimum & (book.max_kw > 0) & lean)  # the offers with a switch
        self.least_kw = np.minimum(book.offers["p_min_kw"].to_numpy(), book.max_kw)[self.switched]
        switches = len(self.switched)
        keys, self._limit = np.unique(limits.key, return_inverse=True)
        offers, cells, rows = len(book), len(book.cells), len(limits.key)
        own = len(providers.cost) - offers
        columns = _ranges(offers, cells, own, len(keys), 1, pieces, switches)
        self.offers, self.cells, self.own, self.penalties, self.remainder, self.pieces, self.switches = columns
        self.balances, self.provider_rows, self.limit_rows, self._total, switch_rows = _ranges(
            cells, len(providers.row_lower), rows, 1, 2 * switches
        )
        self.switch_rows = switch_rows.reshape(2, switches)

        self._excess_eur_per_kw = sparse.csr_array(limits.by_cell.tocsc()[:, book.cells] / 1000)
        self._excess_eur = limits.excess_at(-request.origin_mw)
        summed = sparse.csr_array((book.sign, (book.cell, np.arange(offers))), shape=(cells, offers))
        penalty = sparse.csr_array((-np.ones(rows), (np.arange(rows), self._limit)), shape=(rows, len(keys)))
        total = sparse.csr_array(np.append(-1.0, np.ones(pieces))[None])
        switched = sparse.eye_array(offers, format="csr")[self.switched]
        most, least = (
            sparse.diags_array(kw, shape=(switches,) * 2) for kw in (book.max_kw[self.switched], self.least_kw)
        )
        matrix = sparse.block_array(
            [
                [summed, -sparse.eye_array(cells), None, None, None, None],
                [providers.matrix[:, :offers], None, providers.matrix[:, offers:], None, None, None],
                [None, self._excess_eur_per_kw, None, penalty, None, None],
                [None, None, None, None, total, None],
                [switched, None, None, None, None, -most],
                [-switched, None, None, None, None, least],
            ],
            format="csr",
        )
        in_eur = np.zeros(len(keys) + 1 + pieces)
        off = np.zeros(switches)
        self.program = Program(
            matrix=matrix,
            row_lower=np.concatenate([np.zeros(cells), providers.row_lower, np.full(rows + 1 + 2 * switches, -np.inf)]),
            row_upper=np.concatenate([np.zeros(cells), providers.row_upper, -self._excess_eur, [0.0], off, off]),
            cost=np.concatenate(
                [book.price_eur_per_kw, np.zeros(cells + own), np.ones(len(keys) + 1), np.zeros(pieces), off]
            ),
            lower=np.concatenate([np.zeros(offers), book.range_kw[0], providers.lower[offers:], in_eur, off]),
            upper=np.concatenate([book.max_kw, book.range_kw[1], providers.upper[offers:], in_eur + np.inf, off + 1]),
            integer=np.concatenate(
                [np.zeros(offers + cells, dtype=bool), providers.integer[offers:], in_eur > 0, off == 0]
            ),
        )
        self.integers = self.own[providers.integer[offers:]]
        self.has_choices = bool(len(self.integers) or switches)
        self._cheapest_eur_per_kw = _cheapest_eur_per_kw(book, book.max_kw > 0)

        self._solver = LazySolver(self.program, integral=False)
        self._has_cell = np.zeros(cells, dtype=bool)
        in_rows = np.isin(self.offers, providers.matrix.indices) if lean else book.constrained
        self._add_cells(np.bincount(book.cell, in_rows, minlength=cells) > 0)
        self._solver.include(self.provider_rows, self.own)

    def penalty_eur(self, injection_kw: Floats) -> float:
        return float(self.penalties_eur(injection_kw).sum())

    def penalties_eur(self, injection_kw: Floats) -> Floats:
        """By limit."""
        penalty_eur = np.zeros(len(self.penalties))
        np.maximum.at(penalty_eur, self._limit, self._excess_eur + self._excess_eur_per_kw @ injection_kw)
        return penalty_eur

    def switched_on(self, columns: Floats) -> Flags:
        """By switch: whether its offer's volume is nearer to running than to nothing."""
        return columns[self.switched] > self.least_kw / 2

    def bounds_kw(self, may_run: Flags, must_run: Flags) -> tuple[Floats, Floats]:
        """Of the offers with a switch."""
        return self.least_kw * must_run, self.book.max_kw[self.switched] * may_run

    def fix_integers(self, columns: Floats | None) -> None:
        """Hold the yes-or-no choices at these values; with None, relax them."""
        lower, upper = (self.program.lower, self.program.upper) if columns is None else (columns.round(),) * 2
        self._solver.set_bounds(self.integers, lower[self.integers], upper[self.integers])
        if len(self.switched):
            must_run = np.zeros(len(self.switched), dtype=bool) if columns is None else self.switched_on(columns)
            may_run = must_run | (columns is None)
            self._solver.set_bounds(self.switched, *self.bounds_kw(may_run, must_run))
            self._add_cells(np.isin(np.arange(len(self.cells)), self.book.cell[self.switched[must_run]]))
            live = self.book.max_kw > 0
            live[self.switched] = may_run
            self._cheapest_eur_per_kw = _cheapest_eur_per_kw(self.book, live)

    def solve(self, value_eur_per_kw: Floats, lowest_kw: Floats, highest_kw: Floats) -> Solution:
        """The best acceptance if each cell's injection has this value and these bounds."""
        solver = self._solver
        value_eur_per_kw = np.clip(value_eur_per_kw, -_STEEPEST_EUR_PER_KW, _STEEPEST_EUR_PER_KW)
        self._add_cells((lowest_kw > 0) | (highest_kw < 0))
        while True:
            held = self._has_cell
            solver.set_cost(self.cells[held], -value_eur_per_kw[held])
            solver.set_bounds(self.cells[held], lowest_kw[held], highest_kw[held])
            columns, duals = solver.solve()
            row_weight = -duals[self.limit_rows]
            with_limits = value_eur_per_kw - row_weight @ self._excess_eur_per_kw
            gain = np.stack([-with_limits, with_limits]) - self._cheapest_eur_per_kw
            new_rows = self.add_passed_limits(solver, columns)
            if (gain[:, ~held] > 0).any():
                self._add_cells((gain > -_NEAR_THE_MONEY * np.abs(with_limits)).any(axis=0))
            elif not new_rows:
                duals[self.balances[~held]] = with_limits[~held]
                return self.solution(columns, duals)

    def solution(self, columns: Floats, duals: Floats | None = None) -> Solution:
        weight = np.zeros(len(self._limit)) if duals is None else -duals[self.limit_rows]
        return Solution(columns, columns[self.offers], columns[self.cells], weight, duals)

    def accepting(self, accepted_kw: Floats) -> Solution:
        """A solution with these volumes; its yes-or-no choices are not filled in."""
        columns = np.zeros(len(self.program.cost))
        columns[self.offers], columns[self.cells] = accepted_kw, self.book.injection_kw(accepted_kw)
        return self.solution(columns)

    def mip(self) -> LazySolver:
        """A solver without pieces and switches, with the choices integral and the limit rows that have mattered."""
        solver = LazySolver(self.program, integral=True)
        limit_rows = self.limit_rows[self._solver.has_row[self.limit_rows]]
        rows = np.concatenate([self.balances, self.provider_rows, limit_rows, self._total])
        solver.include(rows, np.arange(self.remainder.item() + 1))
        return solver

    def add_passed_limits(self, solver: LazySolver, columns: Floats) -> bool:
        """Give the solver the limit rows that these columns pass unpunished. False if there are none."""
        excess_eur = self._excess_eur + self._excess_eur_per_kw @ columns[self.cells]
        passed = (excess_eur > columns[self.penalties][self._limit] + _TOLERANCE_EUR) & ~solver.has_row[self.limit_rows]
        if passed.any():
            solver.include(self.limit_rows[passed], self.penalties[np.unique(self._limit[passed])])
        return bool(passed.any())

    def _add_cells(self, cells: Flags) -> None:
        new = cells & ~self._has_cell
        if new.any():
            self._solver.include(
                self.balances[new], np.concatenate([self.offers[new[self.book.cell]], self.cells[new]])
            )
            self._has_cell = self._has_cell | new


def has_choices(book: Book) -> bool:
    """Whether clearing these offers takes yes-or-no choices."""
    return bool((book.lone_minimum & (book.max_kw > 0)).any() or provider_rows(book).integer.any())


def _cheapest_eur_per_kw(book: Book, live: Flags) -> Floats:
    """Among these offers, by (down or up, cell)."""
    cheapest = np.full((2, len(book.cells)), np.inf)
    np.minimum.at(cheapest, ((book.sign > 0).astype(int)[live], book.cell[live]), book.price_eur_per_kw[live])
    return cheapest


def _ranges(*sizes: int) -> list[Ints]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


def provider_rows(book: Book) -> Program:
    """The Pyomo constraints, compiled once. The columns are all offers, then the constraints' own variables."""
    return _compiled(book, False)


@lru_cache(maxsize=2)
def _compiled(book: Book, lean: bool) -> Program:
    rows, variables, position = [], [], {}
    entries, right = sparse.coo_array((0, 0)), np.empty(0)
    if book.constrained.any():
        model = pyo.ConcreteModel()
        define_offers(model, book, np.flatnonzero(book.constrained), lean=lean)
        model.nothing = pyo.Objective(expr=0)
        if next(model.component_data_objects(pyo.Constraint), None) is not None:
            compiled = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
            rows, variables, entries, right = (
                compiled.rows,
                compiled.columns,
                compiled.A.tocoo(),
                np.array(compiled.rhs),
            )
            position = {id(variable): offer for offer, variable in model.accepted_kw.items()}
    own = [variable for variable in variables if id(variable) not in position]
    position |= {id(variable): len(book) + number for number, variable in enumerate(own)}
    column = np.array([position[id(variable)] for variable in variables], dtype=np.int64)
    kind = np.array([int(row.bound_type) for row in rows], dtype=np.int64)
    width = len(book) + len(own)
    return Program(
        matrix=sparse.csr_array((entries.data, (entries.row, column[entries.col])), shape=(len(rows), width)),
        row_lower=np.where(kind == BoundType.UPPER, -np.inf, right),
        row_upper=np.where(kind == BoundType.LOWER, np.inf, right),
        cost=np.zeros(width),
        lower=np.array([0.0] * len(book) + [variable.lb for variable in own]),
        upper=np.array([*book.max_kw, *(np.inf if variable.ub is None else variable.ub for variable in own)]),
        integer=np.array([False] * len(book) + [variable.is_integer() for variable in own], dtype=bool),
    )
