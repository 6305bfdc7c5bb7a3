"""Clearing static requests: fixed volumes at a fixed price, met by offers of the same zone, direction and step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from lfm.arrays import Floats, Ints
from lfm.errors import ComputationFailed
from lfm.market.book import Book
from lfm.market.highs import Limit, MipRules
from lfm.market.providers import define_offers


@dataclass(frozen=True)
class StaticRequests:
    """All that the market learns from the DSO."""

    requested_kw: Floats  # (up or down, step, place)
    zone_of_place: Ints
    price_eur_per_mwh: float


def match_requests(requests: StaticRequests, book: Book, rules: MipRules) -> tuple[Floats, Limit | None]:
    """The accepted kW of each offer, and the limit that stopped the search."""
    by_zone_kw = np.zeros((requests.zone_of_place.max(initial=0) + 1, 2, book.day.steps))
    np.add.at(by_zone_kw, requests.zone_of_place, requests.requested_kw.transpose(2, 0, 1))
    product = np.ravel_multi_index(
        (requests.zone_of_place[book.place], 1 * (book.sign < 0), book.step), by_zone_kw.shape
    )
    accepted_kw, wanted = np.zeros(len(book)), by_zone_kw.flat[product] > 0
    if not wanted.any():
        return accepted_kw, None

    (offers,) = np.nonzero(wanted | book.constrained)
    model = pyo.ConcreteModel()
    define_offers(model, book, offers)
    define_balances(model, pd.Series(offers).groupby(product[offers]).agg(list).to_dict(), by_zone_kw.ravel())
    define_welfare(model, book, requests.price_eur_per_mwh)
    choices = [variable for variable in model.component_data_objects(pyo.Var) if variable.is_binary()]
    found, limit = _solve(model, rules.options() if choices else {})
    if found and choices:  # within its tolerance a MIP lets a refused offer leak a few watts
        for choice in choices:
            choice.bounds = (round(choice.value or 0),) * 2
        _solve(model, {})
    if found:
        accepted_kw[offers] = [model.accepted_kw[offer].value for offer in offers.tolist()]
    return book.tidy(accepted_kw), limit


def define_balances(model: Any, offers_of_product: dict[int, list[int]], requested_kw: Floats) -> None:
    """Σ accepted offers = the accepted request ≤ the request, for each zone, direction and step."""
    model.met_kw = pyo.Var(list(offers_of_product), bounds=lambda _, product: (0, float(requested_kw[product])))
    model.balances = pyo.ConstraintList()
    for product, offers in offers_of_product.items():
        model.balances.add(model.met_kw[product] == pyo.quicksum(model.accepted_kw[offer] for offer in offers))


def define_welfare(model: Any, book: Book, price_eur_per_mwh: float) -> None:
    """Maximise the value of the requests met, less the cost of the offers."""
    value = float(price_eur_per_mwh) * book.day.step_hours / 1000 * pyo.quicksum(model.met_kw.values())
    cost = pyo.quicksum(float(book.price_eur_per_kw[offer]) * kw for offer, kw in model.accepted_kw.items())
    model.welfare_eur = pyo.Objective(expr=value - cost, sense=pyo.maximize)


def _solve(model: Any, options: dict[str, float]) -> tuple[bool, Limit | None]:
    """Whether a solution was loaded. Buying nothing is always allowed, so only a limit can leave none."""
    results = Highs().solve(
        model,
        solver_options={"parallel": "off"} | options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    limit: Limit | None
    match results.termination_condition:
        case TerminationCondition.convergenceCriteriaSatisfied:
            limit = None
        case TerminationCondition.maxTimeLimit:
            limit = "time"
        case TerminationCondition.iterationLimit:
            limit = "nodes"
        case other:
            raise ComputationFailed(f"the static clearing is not optimal: HiGHS says {other.name}")
    if found := results.solution_status != SolutionStatus.noSolution:
        results.solution_loader.load_vars()
    return found, limit
