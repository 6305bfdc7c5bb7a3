"""A mixed-integer program that changes a cleared result within the providers' constraints and the orders' sizes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lfm.arrays import Flags, Floats, Ints
from lfm.market.book import Book
from lfm.market.highs import LazySolver, Limit, MipRules, Program
from lfm.market.program import provider_rows

_GAP_SHARE = 0.01  # of what the adjustment costs, which is itself small
_NOISE_KW = 1e-6


@dataclass(frozen=True)
class _WithHeuristics(MipRules):
    """Unlike the clearing's own search, this one has no good start."""

    def options(self) -> dict[str, float]:
        limits = {name: value for name, value in super().options().items() if "heuristic" not in name}
        return limits | {"mip_rel_gap": _GAP_SHARE}


class Adjustment:
    """The first columns are the accepted offers in kW. Those that are not `free` stay as they are."""

    def __init__(self, book: Book, accepted_kw: Floats, free: Flags) -> None:
        self._book, self._accepted_kw, self._free = book, accepted_kw, free
        providers = provider_rows(book)
        self.offers = np.arange(len(book))
        lower, upper = providers.lower.copy(), providers.upper.copy()
        lower[self.offers[~free]] = upper[self.offers[~free]] = accepted_kw[~free]
        self._columns = [(providers.cost, lower, upper, providers.integer)]
        self._rows = [(sparse.coo_array(providers.matrix), providers.row_lower, providers.row_upper)]
        self._width = len(lower)
        self._define_sizes(self.offers[free])

    def add_columns(self, cost: Floats, upper: Floats | float = np.inf, *, integer: bool = False) -> Ints:
        """From 0 upwards."""
        count = len(cost)
        self._columns.append((cost, np.zeros(count), np.full(count, upper, dtype=float), np.full(count, integer)))
        self._width += count
        return np.arange(self._width - count, self._width)

    def add_rows(
        self, lower: Floats | float, upper: Floats | float, *terms: tuple[sparse.sparray | Floats | float, Ints]
    ) -> None:
        """lower ≤ Σ factors · columns ≤ upper. Factors that are no matrix give each row its own column."""
        parts = []
        for factors, columns in terms:
            matrix = factors if sparse.issparse(factors) else sparse.diags_array(factors * np.ones(len(columns)))
            part = sparse.coo_array(matrix)
            parts.append(sparse.coo_array((part.data, (part.row, columns[part.col])), (part.shape[0], self._width)))
        rows = sparse.coo_array(sum(parts[1:], parts[0]))
        self._rows.append((rows, np.full(rows.shape[0], lower), np.full(rows.shape[0], upper)))

    def _define_sizes(self, offers: Ints) -> None:
        """accepted = step·n with a whole n, and least·u ≤ accepted ≤ offered·u with a binary u."""
        rules, max_kw, no_cost = self._book.orders, self._book.max_kw[offers], np.zeros(len(offers))
        if rules.step_kw:
            steps = self.add_columns(no_cost, np.round(max_kw / rules.step_kw), integer=True)
            self.add_rows(0.0, 0.0, (1.0, offers), (-rules.step_kw, steps))
        if rules.least_kw > rules.step_kw:
            runs = self.add_columns(no_cost, 1.0, integer=True)
            self.add_rows(0.0, np.inf, (1.0, offers), (-rules.least_kw, runs))
            self.add_rows(-np.inf, 0.0, (1.0, offers), (-max_kw, runs))

    def solve(self, rules: MipRules) -> tuple[Floats | None, Limit | None]:
        """The accepted kW, or None if a limit stopped the search before it found any."""
        cost, lower, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        blocks, row_lower, row_upper = zip(*self._rows, strict=True)
        wide = [sparse.coo_array((rows.data, rows.coords), (rows.shape[0], self._width)) for rows in blocks]
        matrix = sparse.csr_array(sparse.vstack(wide))
        program = Program(matrix, np.concatenate(row_lower), np.concatenate(row_upper), cost, lower, upper, integer)
        solver = LazySolver(program, integral=True)
        solver.include(np.arange(matrix.shape[0]), np.arange(self._width))
        columns, _, limit = solver.solve_mip(_WithHeuristics(rules.gap_eur, rules.node_limit, rules.deadline), None)
        if columns is not None and integer.any():  # within its tolerance a MIP lets a refused offer leak a few watts
            solver.set_bounds(np.flatnonzero(integer), columns[integer].round(), columns[integer].round())
            columns, _, _ = solver.solve_mip(MipRules(0.0, rules.node_limit, np.inf), None)
        return None if columns is None else self._cleaned(columns[self.offers]), limit

    def _cleaned(self, solved_kw: Floats) -> Floats:
        rules, max_kw = self._book.orders, self._book.max_kw
        if rules.step_kw:
            solved_kw = (np.round(solved_kw / rules.step_kw) * rules.step_kw).round(9)
        for bound_kw in (self._book.offers["p_min_kw"].to_numpy(), rules.least_kw, max_kw, 0.0):
            solved_kw = np.where(np.abs(solved_kw - bound_kw) < _NOISE_KW, bound_kw, solved_kw)
        return np.where(self._free, np.clip(solved_kw, 0, max_kw), self._accepted_kw)


def summing(group: Ints, groups: int) -> sparse.csr_array:
    """The matrix that adds up the members of each group."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))
