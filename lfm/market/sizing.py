"""Round a clearing to the least size and the step of an order, without giving up a limit that it kept."""

import numpy as np
from scipy import sparse

from lfm.arrays import Flags, Floats
from lfm.errors import ComputationFailed
from lfm.market.adjusting import Adjustment, summing
from lfm.market.book import Book
from lfm.market.highs import Limit, MipRules
from lfm.market.request import Limits, Room, Sizing

KEPT_EUR_PER_KW = 1e3  # above any bid, so that a kept limit is a constraint wherever the offers can meet it
_MOVE_EUR_PER_MWH = 20.0  # stands for the benefit's curvature: of two equally cheap roundings the nearer wins
_SLIGHT = 1e-7  # of a row's steepest slope


def room_of(
    limits: Limits, origin_mw: Floats, allowed_eur: Floats, kept: Flags, kept_eur_per_kw: float = KEPT_EUR_PER_KW
) -> Room:
    """Rows that let each limit's excess reach `allowed_eur`, scaled to kW at the place that moves it most."""
    eur_per_kw = sparse.csr_array(limits.by_cell / 1000)
    steepest = abs(eur_per_kw).max(axis=1).toarray().ravel() if len(limits.key) else np.empty(0)
    (rows,) = np.nonzero(steepest > 0)
    weights = sparse.csr_array(eur_per_kw[rows] / steepest[rows, None])
    weights.data[np.abs(weights.data) < _SLIGHT] = 0
    weights.eliminate_zeros()
    most_kw = (allowed_eur - limits.excess_eur)[rows] / steepest[rows] + weights @ (1000 * origin_mw.ravel())
    return Room(weights, most_kw, np.maximum(steepest, kept * kept_eur_per_kw)[rows])


def joined(*rooms: Room) -> Room:
    return Room(
        sparse.csr_array(sparse.vstack([room.weights for room in rooms])),
        np.concatenate([room.most_kw for room in rooms]),
        np.concatenate([room.penalty_eur_per_kw for room in rooms]),
    )


def in_sizes(book: Book, accepted_kw: Floats, sizing: Sizing, rules: MipRules) -> tuple[Floats, Limit | None]:
    """The allowed orders that lose least against these volumes, and the limit that stopped the search.

    Each tie's volume moves as one. More of it costs what its price exceeds its value by, and less of it the reverse.
    No move ever gains, so this rounds a method's result and does not clear the day again.
    """
    if not accepted_kw.any():
        return accepted_kw, None
    tie, room = book.ties, sizing.room
    _, first = np.unique(tie, return_index=True)
    value_eur_per_kw = book.sign * sizing.value_eur_per_mw[book.step, book.place] / 1000
    loss_eur_per_kw = (book.price_eur_per_kw - value_eur_per_kw)[first].clip(-KEPT_EUR_PER_KW / 10, None)
    move_eur_per_kw = _MOVE_EUR_PER_MWH * book.day.step_hours / 1000

    program = Adjustment(book, accepted_kw, book.max_kw > 0)
    more = program.add_columns(np.maximum(loss_eur_per_kw, 0) + move_eur_per_kw)
    less = program.add_columns(np.maximum(-loss_eur_per_kw, 0) + move_eur_per_kw)
    by_tie = summing(tie, len(first))
    program.add_rows(by_tie @ accepted_kw, by_tie @ accepted_kw, (by_tie, program.offers), (-1.0, more), (1.0, less))
    if len(room.most_kw):
        by_offer = room.weights.tocsc()[:, book.cells[book.cell]] @ sparse.diags_array(book.sign)
        beyond = program.add_columns(room.penalty_eur_per_kw)
        program.add_rows(-np.inf, room.most_kw, (by_offer, program.offers), (-1.0, beyond))
    sized_kw, limit = program.solve(rules)
    if sized_kw is None:
        raise ComputationFailed("the search for orders of the allowed sizes reached a limit of [clearing] without any")
    return sized_kw, limit
