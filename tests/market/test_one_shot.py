import numpy as np
import pytest

from lfm.aging.chords import AGING_FACTOR, FAST_RISE, SLOW_RISE
from lfm.errors import ComputationFailed
from lfm.market.highs import MipRules
from lfm.market.one_shot import OneShot
from lfm.market.prices import PRICE_TOLERANCE_EUR_PER_MWH
from tests.cases.days import day_inputs, feeder, offer, random_case, solve
from tests.cases.oracle import Oracle

RULES = MipRules(0.01, 1000, np.inf)


def assert_epigraphs_tight(solved):
    program = OneShot(solved.outcome.request, solved.base.book)
    program.solve(RULES)
    model, thermal = program.model, program.assets.thermal.model
    assert len(model.states)
    for chords, above, argument in (
        (SLOW_RISE, model.ultimate_slow_k, model.loading_pu),
        (FAST_RISE, model.ultimate_fast_k, model.loading_pu),
        (AGING_FACTOR, model.faa, model.temperature_c),
    ):
        np.testing.assert_allclose(program.values(above), chords(thermal, program.values(argument)), atol=1e-5)
    return program.values(model.loading_pu)


@pytest.mark.parametrize("seed", range(4))
def test_epigraphs_are_tight_and_prices_agree_with_the_dispatch(seed):
    solved = solve(random_case(seed), "one-shot")
    assert_epigraphs_tight(solved)
    table = solved.dispatch
    margin = table.value_eur_per_mwh - table.price_eur_per_mwh
    assert (margin[table.accepted_kw > 0] > -PRICE_TOLERANCE_EUR_PER_MWH).all()
    assert (margin[table.accepted_kw < table.offered_kw] < PRICE_TOLERANCE_EUR_PER_MWH).all()


def test_an_offer_beyond_the_local_load_heats_the_transformer_again():
    solved = solve(day_inputs(feeder(), [offer(18, 3, 1500, -60.0)]), "one-shot")
    assert 840 < solved.dispatch.accepted_kw[0] < 1400
    assert assert_epigraphs_tight(solved).min() < -1


def test_money_comes_from_ac_and_not_from_the_prediction():
    inputs = day_inputs(feeder(), [offer(18, bus, 200, 40.0) for bus in (3, 5, 7)])
    solved = solve(inputs, "one-shot")
    judged_eur = Oracle(inputs, solved.base.book.offers).objective_eur(solved.outcome.accepted_kw)
    assert solved.objective_eur == pytest.approx(judged_eur, abs=1e-4)
    assert abs(solved.figures["predicted"].objective_eur - judged_eur) > 0.5


def test_quarter_hours_buy_what_hours_do():
    def bought(minutes):
        steps = range(17 * 60 // minutes, 21 * 60 // minutes)
        offers = [offer(step, bus, 150, 70.0) for step in steps for bus in (3, 5, 7)]
        return solve(day_inputs(feeder(), offers, settings={"step_minutes": minutes}), "one-shot")

    hourly, quarterly = bought(60), bought(15)
    assert_epigraphs_tight(quarterly)
    assert hourly.figures["activated_kwh"] > 100
    assert quarterly.figures["activated_kwh"] == pytest.approx(hourly.figures["activated_kwh"], rel=0.1)


@pytest.mark.parametrize("method", ["one-shot", "iterated"])
def test_a_day_without_offers_buys_nothing_and_still_has_prices(method):
    solved = solve(day_inputs(feeder()), method)
    assert (solved.figures["activated_kwh"], solved.objective_eur, solved.figures["settled"]) == (0, 0, True)
    assert solved.figures["status"] == "cleared_with_violations"
    assert solved.tables["dlmp"].query("step == 18 and bus == 7").total_eur_per_mwh.min() > 100


@pytest.mark.parametrize("method", ["one-shot", "iterated"])
def test_a_ladder_fills_from_the_bottom_and_ties_share_pro_rata(method):
    ladder = [offer(18, 7, 30, 10.0), offer(18, 7, 30, 20.0), offer(18, 7, 30, 9e3)]
    ties = [offer(18, 7, 200, 150.0, provider="large"), offer(18, 7, 100, 150.0, provider="small")]
    table = solve(day_inputs(feeder(), ladder + ties), method).dispatch
    first, second, large, small, dear = table.accepted_kw
    assert (first, second, dear) == (30, 30, 0)
    assert 0 < small < 100
    assert large == pytest.approx(2 * small)
    np.testing.assert_allclose(table.payment_eur, table.accepted_kw * table.price_eur_per_mwh / 1000)


def test_a_solve_that_is_not_optimal_fails_loudly():
    solved = solve(day_inputs(feeder(), [offer(18, 7, 50, 10.0)]), "one-shot")
    program = OneShot(solved.outcome.request, solved.base.book)
    program.model.lags.add(program.model.accepted_kw[0] >= 60)
    with pytest.raises(ComputationFailed, match="not optimal"):
        program.solve(RULES)
