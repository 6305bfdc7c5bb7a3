"""One round of the `iterated` method: a request, its clearing, and what the AC power flow made of it."""

from dataclasses import dataclass
from functools import cached_property

from lfm.arrays import Floats
from lfm.dso.limits import LOADING_TOLERANCE_PU
from lfm.dso.outcome import voltage_error_pu
from lfm.dso.valuation import Judgement
from lfm.market.request import FlexRequest
from lfm.market.result import Clearing


@dataclass(frozen=True)
class Trial:
    number: int
    request: FlexRequest
    clearing: Clearing
    predicted_vm_pu: Floats
    judged: Judgement
    objective_eur: float
    new_overload_pu: float = 0.0

    @property
    def admissible(self) -> bool:
        """A dispatch that overloads an asset cannot win, whatever it gains."""
        return self.new_overload_pu <= LOADING_TOLERANCE_PU

    @cached_property
    def voltage_error_pu(self) -> float:
        return voltage_error_pu(self.predicted_vm_pu, self.judged.state)

    @property
    def moved_mw(self) -> Floats:
        """From the request's origin, by (step, place)."""
        return self.judged.state.dispatch_mw - self.request.origin_mw
