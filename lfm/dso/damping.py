"""How far the next round may move each place in each step, so that rounds do not swing back and forth."""

import numpy as np

from lfm.arrays import Flags, Floats

_SMALLEST_FIRST_MOVE_MW = 1e-4


class Damping:
    """Arrays run over (step, place). At first nothing is limited."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.limit_mw = np.full(shape, np.inf)
        self.last_move_mw = np.zeros(shape)

    def follow(self, moved_mw: Floats) -> None:
        """A cell that turns back may go half as far next time; one that presses on against its limit, twice."""
        size_mw = np.abs(moved_mw)
        turns_back = moved_mw * self.last_move_mw < 0
        oscillates = turns_back & (size_mw > 0.5 * np.abs(self.last_move_mw)) & (size_mw > 1e-6)
        presses_on = ~turns_back & (size_mw > 0.99 * self.limit_mw)
        self.limit_mw = np.where(oscillates, size_mw / 2, np.where(presses_on, 2, 1) * self.limit_mw)
        self.last_move_mw = moved_mw

    def halve(self, moved_mw: Floats, steps: Flags) -> None:
        """Allow half of the largest move in each of these steps."""
        largest_mw = np.abs(moved_mw).max(axis=1, keepdims=True)
        self.limit_mw = np.minimum(self.limit_mw, np.where(steps[:, None] & (largest_mw > 0), largest_mw / 2, np.inf))

    @property
    def first_move_mw(self) -> float:
        """Where the market starts its search: moves shrink from round to round."""
        last_mw = float(np.abs(self.last_move_mw).max(initial=0))
        return max(last_mw / 4, _SMALLEST_FIRST_MOVE_MW) if last_mw else np.inf
