"""A persistent HiGHS model that holds only the rows and columns of a larger program that turn out to matter."""

import time
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from lfm.arrays import Flags, Floats, Ints
from lfm.errors import ComputationFailed

Limit = Literal["nodes", "time"]

_HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")
_STATUS = highspy.HighsModelStatus
_LIMITS: dict[Any, Limit] = {_STATUS.kTimeLimit: "time", _STATUS.kSolutionLimit: "nodes"}


@dataclass(frozen=True)
class Program:
    """Minimise cost·x with row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags


@dataclass(frozen=True)
class MipRules:
    """The gap and the node limit give the same result on every replay; the deadline (`time.monotonic`) does not."""

    gap_eur: float
    node_limit: int
    deadline: float

    def options(self) -> dict[str, float]:
        # Restarts and sub-MIP heuristics cost most of the time here, and the search nearly always has a good start.
        plain = dict.fromkeys(["mip_allow_restart", *(f"mip_heuristic_run_{name}" for name in _HEURISTICS)], False)
        seconds = min(max(self.deadline - time.monotonic(), 0.0), 1e9)
        return plain | {
            "mip_abs_gap": self.gap_eur,
            "mip_rel_gap": 0.0,
            "mip_max_nodes": self.node_limit,
            "time_limit": seconds,
        }


class LazySolver:
    """A column that is left out stays at zero."""

    def __init__(self, program: Program, *, integral: bool) -> None:
        self._program, self._integral = program, integral
        self._highs = highspy.Highs()
        for option, value in {"output_flag": False, "parallel": "off", "presolve": "on" if integral else "off"}.items():
            self._highs.setOptionValue(option, value)
        self._columns = self._rows = np.empty(0, dtype=np.int64)
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        self._position = np.full(len(program.cost), -1, dtype=np.int32)
        self._row_position = np.empty(0, dtype=np.int64)
        self.has_row = np.zeros(len(program.row_lower), dtype=bool)

    def include(self, rows: Ints, columns: Ints) -> None:
        program, highs = self._program, self._highs
        columns, rows = columns[self._position[columns] < 0], rows[~self.has_row[rows]]
        if len(columns):
            entries = program.matrix[self._rows][:, columns].tocsc()
            bounds = (program.cost[columns], self._lower[columns], self._upper[columns])
            at_rows = self._row_position[entries.indices].astype(np.int32)
            _check(highs.addCols(len(columns), *bounds, entries.nnz, entries.indptr[:-1], at_rows, entries.data))
            self._position[columns] = len(self._columns) + np.arange(len(columns))
            self._columns = np.concatenate([self._columns, columns])
            if self._integral and len(integer := self._position[columns[program.integer[columns]]]):
                _check(highs.changeColsIntegrality(len(integer), integer, np.ones(len(integer), dtype=np.uint8)))
        if len(rows):
            self._row_position = np.concatenate([self._row_position, highs.getNumRow() + np.arange(len(rows))])
            self.add_rows(program.matrix[rows], program.row_lower[rows], program.row_upper[rows])
            self._rows = np.concatenate([self._rows, rows])
            self.has_row[rows] = True

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        """Rows over the program's columns. Columns included later get no entry in them."""
        entries = matrix[:, self._columns]
        _check(
            self._highs.addRows(
                len(lower), lower, upper, entries.nnz, entries.indptr[:-1], entries.indices, entries.data
            )
        )

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        _check(self._highs.changeColsCost(len(columns), self._position[columns], cost))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """A column that is left out gets its bounds when it is included."""
        self._lower[columns], self._upper[columns] = lower, upper
        held = columns[self._position[columns] >= 0]
        _check(self._highs.changeColsBounds(len(held), self._position[held], self._lower[held], self._upper[held]))

    def solve(self) -> tuple[Floats, Floats]:
        """The optimal columns and the rows' duals."""
        if not len(self._columns):
            return np.zeros(len(self._position)), np.zeros(len(self.has_row))
        self._highs.run()
        if self._highs.getModelStatus() != _STATUS.kOptimal:  # a warm start can stall where a cold one does not
            self._highs.clearSolver()
            self._highs.run()
        self._require_optimal()
        solution = self._highs.getSolution()
        duals = np.zeros(len(self.has_row))
        duals[self._rows] = np.array(solution.row_dual)[self._row_position]
        return self._values(solution), duals

    def solve_mip(self, rules: MipRules, start: Floats | None) -> tuple[Floats | None, float, Limit | None]:
        """The best columns found, the bound on the objective, and the limit that stopped the search."""
        highs = self._highs
        for option, value in rules.options().items():
            highs.setOptionValue(option, value)
        integer = self._columns[self._program.integer[self._columns]]
        if start is not None and len(integer):
            highs.setSolution(len(integer), self._position[integer], start[integer].round())
        highs.run()
        limit = _LIMITS.get(highs.getModelStatus())
        if limit is None:
            self._require_optimal()
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        # Without an integer column HiGHS solves an LP, and leaves the MIP's bound unset.
        bound = info.mip_dual_bound if len(integer) else -np.inf if limit else info.objective_function_value
        return self._values(highs.getSolution()) if found else None, bound, limit

    def _values(self, solution: Any) -> Floats:
        values = np.zeros(len(self._position))
        values[self._columns] = solution.col_value
        return values

    def _require_optimal(self) -> None:
        if (status := self._highs.getModelStatus()) != _STATUS.kOptimal:
            raise ComputationFailed(
                f"the clearing is not optimal: HiGHS says {self._highs.modelStatusToString(status)}"
            )


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise ComputationFailed("HiGHS refused the clearing problem; a price, penalty or volume is out of its range")
