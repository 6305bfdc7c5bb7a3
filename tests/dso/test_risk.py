"""The stated risk and the margin, judged by a full AC power flow of other samples."""

import copy
import datetime as dt
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from scipy.stats import lognorm, norm

from lfm.inputs.model import PastErrors, Quantiles, Regulator
from lfm.market.clearing import clear
from lfm.market.offers import Resource
from lfm.market.request_file import parse_request, request_bytes
from tests.cases.days import day_inputs, feeder, offer, random_case, solve, with_settings
from tests.cases.monte_carlo import monte_carlo, percent_errors
from tests.cases.oracle import plain_runpp

SAMPLES = 4000
SMALL_ERRORS = {"common_error_percent": 2, "own_error_percent": 5}
EVENING_OFFERS = [offer(step, bus, 200, 100.0 + bus) for step in range(16, 22) for bus in (3, 5, 7)]


def judged(inputs, solved, error_mva=None):
    error_mva = percent_errors(inputs, SAMPLES) if error_mva is None else error_mva
    return monte_carlo(inputs, solved.base.book.offers, solved.outcome.accepted_kw, error_mva)


def assert_states_the_true_risk(solved, exceeded):
    assert solved.tables["risk_steps"].probability.to_numpy() == pytest.approx(exceeded.mean(axis=0), abs=0.03)
    assert solved.figures["risk"].day_probability == pytest.approx(exceeded.any(axis=1).mean(), abs=0.03)


def assert_random_case_states_the_true_risk(seed):
    inputs = random_case(seed, offers=14)
    solved = solve(inputs)
    exceeded, aging_eur = judged(inputs, solved)
    risk = solved.figures["risk"]
    assert_states_the_true_risk(solved, exceeded)
    assert (risk.source, risk.met, risk.high) == ("assumed", None, risk.probability > 0.1)
    assert risk.aging_eur < risk.expected_aging_eur == pytest.approx(aging_eur.mean(), rel=0.25)


@pytest.mark.parametrize("seed", [1, 2], ids=["meshed", "sunny"])
def test_the_stated_risk_is_true(seed):
    assert_random_case_states_the_true_risk(seed)


def test_without_errors_a_limit_that_is_just_kept_has_no_risk():
    solved = solve(day_inputs(feeder(), EVENING_OFFERS, settings={"risk": dict.fromkeys(SMALL_ERRORS, 0)}))
    risk = solved.figures["risk"]
    assert solved.figures["validated"].vm_min_pu == pytest.approx(0.9, abs=1e-4)
    assert (risk.probability, risk.step, risk.high) == (0, None, False)
    assert risk.expected_aging_eur == pytest.approx(risk.aging_eur)


def confident_cases():
    sun = [offer(step, bus, 200, 20.0 + bus, "down") for step in range(9, 16) for bus in (3, 5, 7)]
    band = {"voltage": {"min_pu": 0.9, "max_pu": 1.055}}
    short = feeder(km=3, load_mw=0.44)
    return {
        "undervoltage": day_inputs(feeder(), EVENING_OFFERS),
        "both tails": day_inputs(feeder(pv_mw=0.58), EVENING_OFFERS + sun, settings=band),
        "loading": day_inputs(short, EVENING_OFFERS, settings={"overload": {"trafo_percent": 110}}),
        "temperature": day_inputs(short, EVENING_OFFERS, settings={"transformers": {"max_hot_spot_c": 108}}),
        "energy limit": day_inputs(
            feeder(), EVENING_OFFERS, resources=(Resource("bus 7", "energy", energy_kwh=100.0),)
        ),
    }


@pytest.mark.parametrize("name", confident_cases())
def test_the_confidence_is_reached_and_not_by_far(name):
    inputs = with_settings(confident_cases()[name], risk=SMALL_ERRORS | {"confidence": 0.95})
    solved = solve(inputs)
    exceeded, _ = judged(inputs, solved)
    assert solved.figures["risk"].met and solved.figures["settled"]
    assert 0.03 < exceeded.mean(axis=0).max() < 0.06
    assert_states_the_true_risk(solved, exceeded)
    if name == "both tails":
        assert min(exceeded[:, 12].mean(), exceeded[:, 19].mean()) > 0.02

    again = clear(parse_request(request_bytes(solved.outcome.request), "request"), solved.base.book)
    np.testing.assert_allclose(again.accepted_kw, solved.outcome.accepted_kw, atol=1e-6)
    assert again.objective_eur == pytest.approx(solved.objective_eur, abs=0.05)
    assert solved.figures["predicted"].objective_eur == pytest.approx(solved.objective_eur, abs=0.05)


def test_the_money_is_the_forecast_days_and_the_prices_name_the_margin():
    inputs = day_inputs(feeder(), EVENING_OFFERS, settings={"risk": SMALL_ERRORS})
    plain, solved = solve(inputs), solve(with_settings(inputs, risk={"confidence": 0.95}))
    assert solved.figures["voltage_benefit_eur"] == pytest.approx(plain.figures["voltage_benefit_eur"], abs=0.01)
    assert solved.figures["payments_eur"] > plain.figures["payments_eur"]
    final, ex_ante = (solved.tables["dlmp"].query(f"stage == '{stage}'") for stage in ("final", "ex_ante"))
    assert final.margin_eur_per_mwh.tolist() == pytest.approx(final.voltage_eur_per_mwh + final.overload_eur_per_mwh)
    assert final.margin_eur_per_mwh.max() > 50
    without = plain.tables["dlmp"].query("stage == 'ex_ante'").total_eur_per_mwh
    assert (ex_ante.total_eur_per_mwh - ex_ante.margin_eur_per_mwh).tolist() == pytest.approx(without, abs=0.01)


def test_the_missing_flexibility_would_reach_the_confidence():
    few = [row | {"p_max_kw": 40} for row in EVENING_OFFERS]
    settings = {"risk": SMALL_ERRORS | {"confidence": 0.95}}
    short = solve(day_inputs(feeder(), few, settings=settings))
    risk, missing = short.figures["risk"], short.tables["risk_shortfalls"]
    assert (short.figures["status"], risk.met, risk.high) == ("cleared", False, True)
    assert risk.missing_kw == missing.groupby("step").missing_kw.sum().max()
    more = [offer(row.step, row.bus, row.missing_kw, 1.0, provider="new") for row in missing.itertuples()]
    assert solve(day_inputs(feeder(), few + more, settings=settings)).figures["risk"].met


def test_a_margin_never_takes_the_energy_that_a_true_limit_needs():
    offers = [offer(step, 7, 200, 50.0, provider="store") for step in range(16, 22)]
    needed_kwh = solve(day_inputs(feeder(), offers)).figures["activated_kwh"]
    inputs = day_inputs(feeder(), offers, resources=(Resource("store", "energy", energy_kwh=needed_kwh + 1),))
    solved = solve(with_settings(inputs, risk={"confidence": 0.99, "common_error_percent": 10}))
    assert (solved.figures["status"], solved.figures["risk"].met) == ("cleared", False)


def test_generators_can_have_errors_of_their_own():
    band = {"min_pu": 0.8, "max_pu": 1.075}
    inputs = day_inputs(feeder(pv_mw=0.5), settings={"voltage": band, "risk": dict.fromkeys(SMALL_ERRORS, 0)})
    assert solve(inputs).figures["risk"].probability == 0
    solved = solve(with_settings(inputs, risk={"generator_common_error_percent": 15}))
    error_mva = percent_errors(with_settings(inputs, risk={"common_error_percent": 15}), SAMPLES)
    assert_states_the_true_risk(
        solved, judged(inputs, solved, error_mva * (inputs.elements.element == "sgen").to_numpy())[0]
    )
    assert solved.figures["risk"].probability > 0.1


def test_skewed_quantiles_give_their_own_risk():
    inputs = day_inputs(feeder(load_mw=0.36), settings={"risk": {"own_error_percent": 0}})
    levels, factor = np.array([0.05, 0.25, 0.5, 0.75, 0.95]), lognorm(0.6, loc=0.9, scale=0.1)
    injection_mw = factor.ppf(1 - levels)[:, None, None] * inputs.injection_mw
    solved = solve(replace(inputs, quantiles=Quantiles(levels, injection_mw)))
    drawn = factor.ppf(norm.cdf(np.random.default_rng(5).standard_normal(SAMPLES).clip(max=2.5))) - 1
    exceeded, _ = judged(inputs, solved, drawn[:, None, None] * (inputs.injection_mw + 1j * inputs.injection_mvar))
    assert solved.figures["risk"].source == "quantiles" and exceeded.mean(axis=0).max() > 0.1
    assert_states_the_true_risk(solved, exceeded)


@pytest.mark.parametrize("levels", [[0.5], [0.1, 0.5, 0.9]], ids=["a median alone", "empty in the evening"])
def test_where_quantiles_show_no_spread_the_percentages_hold(levels):
    inputs = day_inputs(feeder(load_mw=0.36))
    injection_mw = (1.5 - np.array(levels))[:, None, None] * inputs.injection_mw
    injection_mw[np.array(levels) != 0.5, 12:] = np.nan
    with_them, without = (
        solve(each).tables["risk_steps"]
        for each in (replace(inputs, quantiles=Quantiles(np.array(levels), injection_mw)), inputs)
    )
    assert (
        with_them.probability[19] == pytest.approx(without.probability[19], abs=0.005)
        and without.probability[19] > 0.05
    )


def test_past_errors_give_their_bias_and_their_correlation():
    inputs = day_inputs(feeder(load_mw=0.36))
    truth = with_settings(inputs, risk={"common_error_percent": 6, "own_error_percent": 2})
    error_mva = percent_errors(truth, SAMPLES) + 0.02 * (inputs.injection_mw + 1j * inputs.injection_mvar)
    past_mw = error_mva[:1000].real.copy()
    past_mw[::9, 18:20, 0] = np.nan
    dates = tuple(inputs.day.date - dt.timedelta(days=back) for back in range(1000, 0, -1))
    solved = solve(replace(inputs, past_errors=PastErrors(dates, past_mw)))
    exceeded, _ = judged(inputs, solved, error_mva)
    assert solved.figures["risk"].source == "history" and exceeded.mean(axis=0).max() > 0.1
    assert_states_the_true_risk(solved, exceeded)


def test_a_regulating_tap_answers_to_the_errors():
    """With one common error the outcome depends on one draw, so a sweep of it stands for all samples."""
    net = feeder(load_mw=0.39)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_pos": 0}
    net.trafo.loc[0, [*taps, "tap_changer_type"]] = [*taps.values(), "Ratio"]
    settings = {"risk": {"common_error_percent": 8, "own_error_percent": 0}, "voltage": {"min_pu": 0.895}}
    settings |= {"transformers": {"max_hot_spot_c": 300, "max_top_oil_c": 300}}
    inputs = day_inputs(net, load=1.0, settings=settings)
    set_point_pu = plain_runpp(inputs, 0).res_bus.vm_pu[1] + 0.0095
    stated = solve(replace(inputs, regulators=(Regulator("trafo", 0, 1, set_point_pu, 0.02),))).figures["risk"]

    def exceeds(draw):
        case = copy.deepcopy(net)
        case.load["scaling"] = 1 + 0.08 * draw
        pp.runpp(case, numba=False)
        while case.res_bus.vm_pu[1] < set_point_pu - 0.01:
            case.trafo.loc[0, "tap_pos"] -= 1
            pp.runpp(case, numba=False)
        return case.res_bus.vm_pu.min() < 0.895 - 1e-4

    assert stated.probability == pytest.approx(
        np.mean([exceeds(z) for z in norm.ppf((np.arange(40) + 0.5) / 40)]), abs=0.03
    )
    assert stated.probability < solve(inputs).figures["risk"].probability - 0.1
