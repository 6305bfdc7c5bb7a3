"""The paper's method: one request at the baseline, cleared once."""

from lfm.dso.outcome import MarginalValue, Outcome, predict_vm_pu
from lfm.dso.requests import Requester
from lfm.grid.sensitivities import Sensitivities
from lfm.market.book import Book
from lfm.market.clearing import clear
from lfm.market.prices import ex_ante_value_eur_per_mw
from lfm.market.remainder import asset_costs, value_at_places


def clear_once(requester: Requester, baseline: Sensitivities, book: Book, deadline: float) -> Outcome:
    request = requester.issue("one-shot", requester.valuer.baseline, baseline)
    clearing = clear(request, book, deadline)
    dispatch_mw = book.dispatch_mw(clearing.accepted_kw)
    ex_ante = ex_ante_value_eur_per_mw(request)
    costs = asset_costs(request.assets, request.groups.flows_mw(dispatch_mw))
    later = value_at_places(request.assets, request.groups, costs.later_eur_per_mw).sum(axis=0)
    return Outcome(
        accepted_kw=clearing.accepted_kw,
        predicted_benefit_eur=clearing.benefit_eur,
        predicted_vm_pu=predict_vm_pu(baseline, dispatch_mw),
        request=request,
        ex_ante=MarginalValue(ex_ante, request.later_eur_per_mw),
        final=MarginalValue(ex_ante if clearing.value_eur_per_mw is None else clearing.value_eur_per_mw, later),
        gap_eur=clearing.gap_eur,
        settled=clearing.limit_reached is None,
        limit_reached=clearing.limit_reached,
    )
