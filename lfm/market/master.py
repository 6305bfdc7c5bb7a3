"""The MIP that proposes choices. It bounds each piece of the remainder from below by tangents.

A piece is one group's losses, or one asset's aging, in one step. Tangents of their sum would have to meet every
combination of steps; those of the pieces need only a few points. Losses at a negative price are concave and
count as their tangent here, which never overstates a gain.
"""

import numpy as np
from scipy import sparse

from lfm.arrays import Floats, Ints
from lfm.market.book import Book
from lfm.market.remainder import Remainder
from lfm.market.request import Groups
from lfm.market.sequential import Climber, Point

_WORTH_A_TANGENT_EUR = 2e-4
_MOST_TANGENTS = 1_500  # at one point, the worst underestimated first
_SLIGHT_EUR_PER_MW = 1e-4
_STEEPEST_EUR_PER_KW = 1e4


def piece_count(remainder: Remainder) -> int:
    return remainder.losses_eur_per_mw2.size + remainder.assets.active_pu.size


def flow_mw_per_kw(groups: Groups, book: Book) -> sparse.csr_array:
    """By (step × group, cell)."""
    by_step = sparse.block_diag([groups.shares[layout] for layout in groups.layout_of_step], format="csc")
    return sparse.csr_array(by_step[:, book.cells]) / 1000


class Master:
    def __init__(self, climber: Climber) -> None:
        self._climber, self._program = climber, climber.program
        request, program, book = climber.request, climber.program, climber.book
        self.solver = program.mip()
        self.solver.set_cost(program.cells, -climber.value_eur_per_kw)
        self.solver.set_bounds(program.cells, climber.lowest_kw, climber.highest_kw)
        self._flow_mw_per_kw = flow_mw_per_kw(request.groups, book)

        # A cut on the benefit is one on the whole remainder, which is the origin's tangent less the benefit.
        slope = request.value_eur_per_mw.sum(axis=0) - request.cuts.eur_per_mw
        at_origin_eur = request.origin_benefit_eur.sum() - request.cuts.benefit_eur
        self._cut_eur = at_origin_eur - (slope * request.origin_mw).sum(axis=(1, 2))
        self._cut_eur_per_kw = slope.reshape(len(slope), request.origin_mw.size)[:, book.cells] / 1000
        self._add(np.repeat(program.remainder, len(slope)), sparse.csr_array(self._cut_eur_per_kw), self._cut_eur)

    def objective_eur(self, point: Point) -> float:
        cut_eur = self._cut_eur + self._cut_eur_per_kw @ point.solution.injection_kw
        return point.linear_eur - float(cut_eur.max(initial=point.bend.total_eur))

    def count_concave_losses_from(self, point: Point) -> float:
        """Take their tangent at this point instead of at the origin. Returns the EUR that the MIP's cost then omits."""
        slope = 2 * np.minimum(self._climber.remainder.losses_eur_per_mw2, 0) * point.bend.flows_mw
        self.solver.set_cost(self._program.cells, slope.ravel() @ self._flow_mw_per_kw - self._climber.value_eur_per_kw)
        along_eur = slope.ravel() @ self._flow_mw_per_kw @ point.solution.injection_kw
        return float(point.bend.losses_eur.clip(max=0).sum() - along_eur)

    def add_tangents(self, point: Point, columns: Floats | None = None) -> float:
        """For the pieces that are larger at this point than `columns` took them to be. Returns by how many EUR."""
        remainder, bend, program = self._climber.remainder, point.bend, self._program
        steps, groups = bend.flows_mw.shape
        cost_eur = np.concatenate([bend.losses_eur.ravel(), remainder.aging_by_step_eur(bend).ravel()])
        missed_eur = cost_eur - (0 if columns is None else columns[program.pieces])
        worst = np.argsort(-missed_eur, kind="stable")[:_MOST_TANGENTS]
        pieces = np.sort(worst[missed_eur[worst] > _WORTH_A_TANGENT_EUR])

        flow = pieces[pieces < steps * groups]
        slope = 2 * (remainder.losses_eur_per_mw2 * bend.flows_mw).ravel()[flow]
        losses = sparse.csr_array((slope, (np.arange(len(flow)), flow)), shape=(len(flow), steps * groups))
        step, asset = np.divmod(pieces[len(flow) :] - steps * groups, max(len(remainder.assets.group), 1))
        slope = bend.costs.of_steps(step, asset) - remainder.tangent.of_steps(step, asset)
        row, earlier = np.nonzero(np.abs(slope) > _SLIGHT_EUR_PER_MW)
        flow = earlier * groups + remainder.assets.group[asset[row]]
        aging = sparse.csr_array((slope[row, earlier], (row, flow)), shape=(len(step), steps * groups))

        eur_per_kw = sparse.csr_array(sparse.vstack([losses, aging]) @ self._flow_mw_per_kw)
        # A piece is never negative, so a tangent that is too steep for HiGHS may be flattened towards zero.
        scale = _STEEPEST_EUR_PER_KW / np.maximum(abs(eur_per_kw).sum(axis=1), _STEEPEST_EUR_PER_KW)
        constant_eur = scale * (cost_eur[pieces] - eur_per_kw @ point.solution.injection_kw)
        self.solver.include(np.empty(0, dtype=np.int64), program.pieces[pieces])
        self._add(program.pieces[pieces], sparse.csr_array(eur_per_kw * scale[:, None]), constant_eur)
        return float(missed_eur[pieces].sum())

    def _add(self, above: Ints, eur_per_kw: sparse.csr_array, constant_eur: Floats) -> None:
        """Rows: the column `above` ≥ constant + slope · injection."""
        slopes, count = eur_per_kw.tocoo(), len(above)
        rows = np.concatenate([np.arange(count), slopes.row])
        columns = np.concatenate([above, self._program.cells[slopes.col]])
        shape = (count, len(self._program.program.cost))
        matrix = sparse.csr_array((np.concatenate([np.ones(count), -slopes.data]), (rows, columns)), shape=shape)
        self.solver.add_rows(matrix, constant_eur, np.full(count, np.inf))
