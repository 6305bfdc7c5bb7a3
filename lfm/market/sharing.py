"""Share equal offers fairly where constraints or order sizes stand in the way of plain pro rata."""

import numpy as np
import pandas as pd
from scipy import sparse

from lfm.arrays import Flags, Floats
from lfm.errors import ComputationFailed
from lfm.market.adjusting import Adjustment, summing
from lfm.market.book import Book
from lfm.market.highs import MipRules

_PARTLY_KW = 1e-3
_TANGENTS = np.linspace(0, 1, 101)  # of the square, at these shares of what a provider offered
_STEP_WEIGHT = 0.01  # the day's shares come first, and then each step's
_GAP_KW = 1e-3


def shared(book: Book, accepted_kw: Floats, rules: MipRules) -> Floats | None:
    """The same volume in every tie, so the same dispatch and total pay. None if the search found no split.

    An offer's due is its tie's volume pro rata. The split minimises Σ d²/w + |d| over the providers, with d a
    provider's volume of the day less its due, and w what it offered in those ties.
    """
    tie = book.ties
    taken_kw, offered_kw = (np.bincount(tie, kw)[tie] for kw in (accepted_kw, book.max_kw))
    free = _contested(book) & (taken_kw > _PARTLY_KW) & (taken_kw < offered_kw - _PARTLY_KW)
    (offers,) = np.nonzero(free)
    due_kw = book.max_kw[offers] * taken_kw[offers] / offered_kw[offers]
    if np.allclose(accepted_kw[offers], due_kw, rtol=0, atol=_PARTLY_KW):
        return accepted_kw

    program = Adjustment(book, accepted_kw, free)
    ties, number = np.unique(tie[offers], return_inverse=True)
    by_tie = summing(number, len(ties))
    program.add_rows(by_tie @ accepted_kw[offers], by_tie @ accepted_kw[offers], (by_tie, offers))
    above, below = (program.add_columns(np.full(len(offers), _STEP_WEIGHT)) for _ in range(2))
    program.add_rows(due_kw, due_kw, (1.0, offers), (-1.0, above), (1.0, below))

    number, providers = pd.factorize(book.offers["provider"].to_numpy()[offers])
    by_provider, each = summing(number, len(providers)), np.ones(len(providers))
    ahead, behind, square = (program.add_columns(each) for _ in range(3))
    program.add_rows(by_provider @ due_kw, by_provider @ due_kw, (by_provider, offers), (-1.0, ahead), (1.0, behind))
    slopes = sparse.kron(-2 * _TANGENTS[:, None], sparse.diags_array(each))
    repeated = sparse.kron(np.ones((len(_TANGENTS), 1)), sparse.diags_array(each))
    intercepts = -np.outer(_TANGENTS**2, by_provider @ book.max_kw[offers]).ravel()
    program.add_rows(intercepts, np.inf, (repeated, square), (slopes, ahead), (slopes, behind))
    try:
        split_kw, _ = program.solve(MipRules(_GAP_KW, rules.node_limit, rules.deadline))
    except ComputationFailed:  # the clearing's own split is valid, if not fair
        return None
    return split_kw if split_kw is None or book.orders.has_sizes else book.tidy(split_kw)


def _contested(book: Book) -> Flags:
    """The offers in ties of several providers, unless `Book.tidy` has shared them already."""
    live = book.max_kw > 0
    rivals = book.offers["provider"].where(live).groupby(book.ties).transform("nunique").to_numpy() > 1
    is_plain = np.bincount(book.ties, book.constrained & live)[book.ties] == 0
    return live & rivals & (book.orders.has_sizes | ~is_plain)
