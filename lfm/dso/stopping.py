"""When the rounds are done, and whether their result counts as converged."""

import numpy as np

from lfm.dso.trial import Trial
from lfm.dso.valuation import VOLTAGE_TOLERANCE_PU
from lfm.market.book import Book
from lfm.market.clearing import Appraisal
from lfm.market.prices import PRICE_TOLERANCE_EUR_PER_MWH, offer_values_eur_per_mwh

DONE_GAP_EUR = 0.02
PATIENCE_ROUNDS = 8
_TIE_EUR = 1e-3  # between rounds this close the later wins, since its prediction is the better one
_CONVERGED_GAP_EUR = 0.5
_CONVERGED_CHOICE_SHARE = 1e-3  # of the objective


def improves(trial: Trial, best: Trial) -> bool:
    return trial.objective_eur - best.objective_eur > _TIE_EUR


def replaces(trial: Trial, best: Trial) -> bool:
    """Nothing is bought at a loss, however small."""
    return trial.objective_eur - best.objective_eur > -_TIE_EUR and trial.objective_eur >= 0


def is_done(trial: Trial, appraisal: Appraisal, book: Book, choosing: bool) -> bool:
    """Whether another round could change nothing that anyone would see."""
    as_predicted = abs(trial.objective_eur - trial.clearing.objective_eur) < DONE_GAP_EUR
    precise = trial.voltage_error_pu < VOLTAGE_TOLERANCE_PU / 10 and appraisal.gap_eur < DONE_GAP_EUR
    # Other choices are only ruled out by a request that was issued at the dispatch it returns.
    stayed = np.abs(trial.moved_mw).max(initial=0) < 1e-3
    return precise and as_predicted and not _is_mispriced(trial, appraisal, book) and (stayed or not choosing)


def has_converged(best: Trial, gap_eur: float, has_choices: bool) -> bool:
    """The looser test of a result that the rounds could not improve on."""
    allowed_eur = max(_CONVERGED_GAP_EUR, _CONVERGED_CHOICE_SHARE * best.objective_eur * has_choices)
    return gap_eur <= allowed_eur and best.voltage_error_pu <= VOLTAGE_TOLERANCE_PU


def _is_mispriced(trial: Trial, appraisal: Appraisal, book: Book) -> bool:
    """Whether a free offer was left although it is worth more than its price, or taken although it is worth less."""
    accepted_kw = trial.clearing.accepted_kw
    margin = offer_values_eur_per_mwh(book, appraisal.value_eur_per_mw) - book.offers["price_eur_per_mwh"].to_numpy()
    room_kw = np.where(margin > 0, book.max_kw - accepted_kw, accepted_kw)
    return bool(((np.abs(margin) > PRICE_TOLERANCE_EUR_PER_MWH / 2) & (room_kw > 1e-3) & ~book.constrained).any())
