"""What a clearing returns."""

from dataclasses import dataclass

from lfm.arrays import Floats
from lfm.market.highs import Limit
from lfm.market.request import OVERLOAD, VOLTAGE
from lfm.summary import COMPONENTS, Benefits, Money


@dataclass(frozen=True)
class Clearing:
    accepted_kw: Floats  # in the book's order
    benefit_eur: Floats  # by component, as the request predicts it
    payments_eur: float
    gap_eur: float = 0.0  # what other yes-or-no choices could still gain
    limit_reached: Limit | None = None
    value_eur_per_mw: Floats | None = None  # marginal, by (component, step, place), where the solve gives it

    @property
    def objective_eur(self) -> float:
        return float(self.benefit_eur.sum()) - self.payments_eur


def money(benefit_eur: Floats, payments_eur: float) -> Money:
    """Net welfare = benefits − payments; objective = net welfare + the two penalties avoided."""
    return Money(
        payments_eur=payments_eur,
        benefit_eur=Benefits(**dict(zip(COMPONENTS[:VOLTAGE], benefit_eur.tolist(), strict=False))),
        net_welfare_eur=benefit_eur[:VOLTAGE].sum() - payments_eur,
        voltage_benefit_eur=benefit_eur[VOLTAGE],
        overload_benefit_eur=benefit_eur[OVERLOAD],
        objective_eur=benefit_eur.sum() - payments_eur,
    )
