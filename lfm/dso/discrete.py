"""What makes the objective jump from round to round: providers' yes-or-no choices, and taps.

Both are free at first. Once rounds stop improving, those of the best dispatch are held, and only the volumes move on.
"""

import numpy as np

from lfm.arrays import Flags, Floats
from lfm.dso.stopping import DONE_GAP_EUR
from lfm.dso.trial import Trial
from lfm.market.book import Book
from lfm.market.highs import Limit
from lfm.market.program import has_choices
from lfm.market.request import Cuts, FlexRequest
from lfm.market.result import Clearing
from lfm.settings import Clearing as ClearingSettings

_PATIENCE_ROUNDS = 3
_DONE_SHARE = 1e-4  # of the objective
_FEW_CHOICES = 100  # offers; up to here the whole search is quick, so no share of the objective is given up


class DiscreteSearch:
    def __init__(self, book: Book, settings: ClearingSettings, has_taps: bool) -> None:
        self.has_choices = has_choices(book)
        self.gap_percent = settings.mip_gap_percent if book.offers_with_choices > _FEW_CHOICES else 0.0
        self.holding = False
        self.bound_eur = -np.inf  # no other choices reach a higher objective
        self.limit_reached: Limit | None = None
        self._left_open_eur = 0.0  # by the market's own search, which another round would not close
        self.has_taps = has_taps
        self._taps_seen: list[Floats] = []

    @property
    def choosing(self) -> bool:
        return self.has_choices and not self.holding

    def note_clearing(self, clearing: Clearing) -> None:
        if self.choosing:
            self.bound_eur = clearing.objective_eur + clearing.gap_eur
            self.limit_reached = clearing.limit_reached
            self._left_open_eur = clearing.gap_eur if self.gap_percent else 0.0

    def note_taps(self, trial: Trial) -> None:
        self._taps_seen.append(trial.judged.state.tap_positions)

    def should_hold(self, number: int, best: Trial, idle_rounds: int) -> bool:
        if self.holding or not (self.has_choices or self.has_taps):
            return False
        little_eur = max(DONE_GAP_EUR, _DONE_SHARE * best.objective_eur) + self._left_open_eur
        little_is_left = self.choosing and number > 1 and self.bound_eur - best.objective_eur < little_eur
        return little_is_left or idle_rounds >= _PATIENCE_ROUNDS

    def steps_off_held_taps(self, trial: Trial, best: Trial) -> Flags:
        return self.holding & (trial.judged.state.tap_positions != best.judged.state.tap_positions).any(axis=1)

    def tap_bound(self, best: Trial) -> Flags:
        """The steps in which another round had other taps than the best."""
        taps = best.judged.state.tap_positions
        return (np.array([taps, *self._taps_seen]) != taps).any(axis=(0, 2))


def benefit_cuts(earlier: FlexRequest, request: FlexRequest) -> Cuts:
    """The earlier cuts and the earlier origin's tangent, restated at the new origin, where each must still hold."""
    eur_per_mw = np.concatenate([earlier.cuts.eur_per_mw, earlier.value_eur_per_mw.sum(axis=0)[None]])
    benefit_eur = np.append(earlier.cuts.benefit_eur, earlier.origin_benefit_eur.sum())
    benefit_eur = benefit_eur + (eur_per_mw * (request.origin_mw - earlier.origin_mw)).sum(axis=(1, 2))
    valid = benefit_eur >= request.origin_benefit_eur.sum()
    return Cuts(benefit_eur[valid], eur_per_mw[valid])
