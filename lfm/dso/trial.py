"""One round of the `iterated` method: a request, its clearing, and what the AC power flow made of it."""

from dataclasses import dataclass

from lfm.arrays import Floats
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

    @property
    def voltage_error_pu(self) -> float:
        return voltage_error_pu(self.predicted_vm_pu, self.judged.state)

    @property
    def moved_mw(self) -> Floats:
        """From the request's origin, by (step, place)."""
        return self.judged.state.dispatch_mw - self.request.origin_mw
