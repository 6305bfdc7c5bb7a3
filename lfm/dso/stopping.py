"""When the rounds are done, and whether their result counts as converged."""

import numpy as np

from lfm.dso.limits import VOLTAGE_TOLERANCE_PU, SoftLimits
from lfm.dso.trial import Trial
from lfm.market.book import Book
from lfm.market.clearing import Appraisal
from lfm.market.prices import PRICE_TOLERANCE_EUR_PER_MWH, offer_values_eur_per_mwh

DONE_GAP_EUR = 0.02
PATIENCE_ROUNDS = 8
_TIE_EUR = 1e-3  # between rounds this close the later wins, since its prediction is the better one
_CONVERGED_GAP_EUR = 0.5
_CONVERGED_CHOICE_SHARE = 1e-3  # of the objective


def improves(trial: Trial, best: Trial, last: Trial) -> bool:
    """Closing in on an asset's rating from above is progress too."""
    if not trial.admissible:
        return last.admissible or trial.new_overload_pu < last.new_overload_pu / 2
    return trial.objective_eur - best.objective_eur > _TIE_EUR


def replaces(trial: Trial, best: Trial) -> bool:
    """Nothing is bought at a loss, however small."""
    return trial.admissible and trial.objective_eur - best.objective_eur > -_TIE_EUR and trial.objective_eur >= 0


def is_done(trial: Trial, appraisal: Appraisal, book: Book, limits: SoftLimits, choosing: bool) -> bool:
    """Whether another round could change nothing that anyone would see."""
    as_predicted = abs(trial.objective_eur - trial.clearing.objective_eur) < DONE_GAP_EUR
    precise = trial.voltage_error_pu < VOLTAGE_TOLERANCE_PU / 10 and appraisal.gap_eur < DONE_GAP_EUR
    # Other choices are only ruled out by a request that was issued at the dispatch it returns.
    stayed = np.abs(trial.moved_mw).max(initial=0) < 1e-3
    if not (precise and as_predicted and (stayed or not choosing)):
        return False
    return not _is_mispriced(trial, appraisal, book) and not _overshoots(trial, limits)


def has_converged(best: Trial, gap_eur: float, has_choices: bool) -> bool:
    """The looser test of a result that the rounds could not improve on."""
    allowed_eur = max(_CONVERGED_GAP_EUR, _CONVERGED_CHOICE_SHARE * best.objective_eur * has_choices)
    return gap_eur <= allowed_eur and best.voltage_error_pu <= VOLTAGE_TOLERANCE_PU


def _overshoots(trial: Trial, limits: SoftLimits) -> bool:
    """Whether the clearing meant to keep a limit that is exceeded. On a small asset that costs only cents."""
    rows = trial.request.limits
    exceeded = set(np.flatnonzero(trial.judged.excess > limits.tolerance).tolist()) & set(rows.key.tolist())
    given_up = rows.key[rows.excess_at(trial.moved_mw) > 1e-6]
    return bool(exceeded - set(given_up.tolist()))


def _is_mispriced(trial: Trial, appraisal: Appraisal, book: Book) -> bool:
    """Whether a free offer was left although it is worth more than its price, or taken although it is worth less."""
    accepted_kw = trial.clearing.accepted_kw
    margin = offer_values_eur_per_mwh(book, appraisal.value_eur_per_mw) - book.offers["price_eur_per_mwh"].to_numpy()
    room_kw = np.where(margin > 0, book.max_kw - accepted_kw, accepted_kw)
    return bool(((np.abs(margin) > PRICE_TOLERANCE_EUR_PER_MWH / 2) & (room_kw > 1e-3) & ~book.constrained).any())
