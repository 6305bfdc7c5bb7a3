"""The linear part of an iterated clearing, as matrices: offers, providers' constraints and soft limits.

Columns: accepted offers, cell injections (both in kW), the providers' own variables, one penalty per limit, the
remainder and its pieces (all in EUR). Rows: cell balances, providers' constraints, limit rows, remainder ≥ Σ pieces.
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


class MarketProgram:
    def __init__(self, request: FlexRequest, book: Book, pieces: int = 0) -> None:
        self.book = book
        providers, limits = provider_rows(book), request.limits
        keys, self._limit = np.unique(limits.key, return_inverse=True)
        offers, cells, rows = len(book), len(book.cells), len(limits.key)
        own = len(providers.cost) - offers
        columns = _ranges(offers, cells, own, len(keys), 1, pieces)
        self.offers, self.cells, self.own, self._penalties, self.remainder, self.pieces = columns
        self._balances, self._provider_rows, self._limit_rows, self._total = _ranges(
            cells, len(providers.row_lower), rows, 1
        )

        self._excess_eur_per_kw = sparse.csr_array(limits.by_cell.tocsc()[:, book.cells] / 1000)
        self._excess_eur = limits.excess_at(-request.origin_mw)
        summed = sparse.csr_array((book.sign, (book.cell, np.arange(offers))), shape=(cells, offers))
        penalty = sparse.csr_array((-np.ones(rows), (np.arange(rows), self._limit)), shape=(rows, len(keys)))
        total = sparse.csr_array(np.append(-1.0, np.ones(pieces))[None])
        matrix = sparse.block_array(
            [
                [summed, -sparse.eye_array(cells), None, None, None],
                [providers.matrix[:, :offers], None, providers.matrix[:, offers:], None, None],
                [None, self._excess_eur_per_kw, None, penalty, None],
                [None, None, None, None, total],
            ],
            format="csr",
        )
        in_eur = np.zeros(len(keys) + 1 + pieces)
        self.program = Program(
            matrix=matrix,
            row_lower=np.concatenate([np.zeros(cells), providers.row_lower, np.full(rows + 1, -np.inf)]),
            row_upper=np.concatenate([np.zeros(cells), providers.row_upper, -self._excess_eur, [0.0]]),
            cost=np.concatenate(
                [book.price_eur_per_kw, np.zeros(cells + own), np.ones(len(keys) + 1), np.zeros(pieces)]
            ),
            lower=np.concatenate([np.zeros(offers), book.range_kw[0], providers.lower[offers:], in_eur]),
            upper=np.concatenate([book.max_kw, book.range_kw[1], providers.upper[offers:], in_eur + np.inf]),
            integer=np.concatenate([np.zeros(offers + cells, dtype=bool), providers.integer[offers:], in_eur > 0]),
        )
        self.integers = np.flatnonzero(self.program.integer)
        self._cheapest_eur_per_kw = np.full((2, cells), np.inf)  # down, up
        live = book.max_kw > 0
        where = ((book.sign > 0).astype(int)[live], book.cell[live])
        np.minimum.at(self._cheapest_eur_per_kw, where, book.price_eur_per_kw[live])

        self._solver = LazySolver(self.program, integral=False)
        self._has_cell = np.zeros(cells, dtype=bool)
        self._add_cells(np.bincount(book.cell, book.constrained, minlength=cells) > 0)
        self._solver.include(self._provider_rows, self.own)

    def penalty_eur(self, injection_kw: Floats) -> float:
        penalty_eur = np.zeros(len(self._penalties))
        np.maximum.at(penalty_eur, self._limit, self._excess_eur + self._excess_eur_per_kw @ injection_kw)
        return float(penalty_eur.sum())

    def fix_integers(self, columns: Floats | None) -> None:
        """Hold the yes-or-no choices at these values; with None, relax them."""
        lower, upper = (self.program.lower, self.program.upper) if columns is None else (columns.round(),) * 2
        self._solver.set_bounds(self.integers, lower[self.integers], upper[self.integers])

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
            row_weight = -duals[self._limit_rows]
            with_limits = value_eur_per_kw - row_weight @ self._excess_eur_per_kw
            gain = np.stack([-with_limits, with_limits]) - self._cheapest_eur_per_kw
            new_rows = self.add_passed_limits(solver, columns)
            if (gain[:, ~held] > 0).any():
                self._add_cells((gain > -_NEAR_THE_MONEY * np.abs(with_limits)).any(axis=0))
            elif not new_rows:
                return self.solution(columns, row_weight)

    def solution(self, columns: Floats, row_weight: Floats | None = None) -> Solution:
        weight = np.zeros(len(self._limit)) if row_weight is None else row_weight
        return Solution(columns, columns[self.offers], columns[self.cells], weight)

    def accepting(self, accepted_kw: Floats) -> Solution:
        """A solution with these volumes; its yes-or-no choices are not filled in."""
        columns = np.zeros(len(self.program.cost))
        columns[self.offers], columns[self.cells] = accepted_kw, self.book.injection_kw(accepted_kw)
        return self.solution(columns)

    def mip(self) -> LazySolver:
        """A solver with all but the pieces, the choices integral, and the limit rows that have mattered so far."""
        solver = LazySolver(self.program, integral=True)
        limit_rows = self._limit_rows[self._solver.has_row[self._limit_rows]]
        rows = np.concatenate([self._balances, self._provider_rows, limit_rows, self._total])
        solver.include(rows, np.arange(len(self.program.cost) - len(self.pieces)))
        return solver

    def add_passed_limits(self, solver: LazySolver, columns: Floats) -> bool:
        """Give the solver the limit rows that these columns pass unpunished. False if there are none."""
        excess_eur = self._excess_eur + self._excess_eur_per_kw @ columns[self.cells]
        passed = (excess_eur > columns[self._penalties][self._limit] + _TOLERANCE_EUR) & ~solver.has_row[
            self._limit_rows
        ]
        if passed.any():
            solver.include(self._limit_rows[passed], self._penalties[np.unique(self._limit[passed])])
        return bool(passed.any())

    def _add_cells(self, cells: Flags) -> None:
        new = cells & ~self._has_cell
        if new.any():
            self._solver.include(
                self._balances[new], np.concatenate([self.offers[new[self.book.cell]], self.cells[new]])
            )
            self._has_cell = self._has_cell | new


def has_choices(book: Book) -> bool:
    """Whether clearing these offers takes yes-or-no choices."""
    return bool(provider_rows(book).integer.any())


def _ranges(*sizes: int) -> list[Ints]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


@lru_cache(maxsize=2)
def provider_rows(book: Book) -> Program:
    """The Pyomo constraints, compiled once. The columns are all offers, then the constraints' own variables."""
    rows, variables, position = [], [], {}
    entries, right = sparse.coo_array((0, 0)), np.empty(0)
    if book.constrained.any():
        model = pyo.ConcreteModel()
        define_offers(model, book, np.flatnonzero(book.constrained))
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
