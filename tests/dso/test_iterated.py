import itertools

import numpy as np
import pandas as pd
import pytest

from lfm.dso import limit_rows
from lfm.inputs.model import Regulator
from lfm.market.clearing import clear
from lfm.market.prices import PRICE_TOLERANCE_EUR_PER_MWH
from lfm.market.request_file import parse_request, request_bytes
from tests.cases import networks
from tests.cases.days import SUN, day_inputs, feeder, offer, random_case, solve, with_settings, without_thermal_limits
from tests.cases.oracle import Oracle, injections, plain_runpp

EVENING_OFFERS = [offer(step, bus, 300, 200.0 + bus) for step in range(17, 21) for bus in (3, 5, 7)]


def assert_matches_a_nonlinear_optimiser(seed):
    inputs = random_case(seed)
    solved = solve(inputs)
    oracle = Oracle(inputs, solved.base.book.offers)
    assert solved.objective_eur == pytest.approx(oracle.objective_eur(solved.outcome.accepted_kw), abs=1e-3)
    assert solved.objective_eur == pytest.approx(oracle.optimum_eur(), abs=0.05)


@pytest.mark.parametrize("seed", range(2))
def test_matches_a_nonlinear_optimiser_on_plain_runpp(seed):
    assert_matches_a_nonlinear_optimiser(seed)


@pytest.mark.parametrize("seed", range(100, 112))
def test_settles_with_consistent_prices_and_a_request_that_reproduces_it(seed):
    solved = solve(random_case(seed, offers=14))
    figures, table = solved.figures, solved.dispatch
    assert figures["settled"]
    assert figures["objective_eur"] >= 0
    assert figures["gap_eur"] < 0.05
    assert figures["voltage_error_pu"] < 1e-4
    margin = table.value_eur_per_mwh - table.price_eur_per_mwh
    assert (margin[table.accepted_kw > 1e-3] > -PRICE_TOLERANCE_EUR_PER_MWH).all()
    assert (margin[table.accepted_kw < table.offered_kw - 1e-3] < PRICE_TOLERANCE_EUR_PER_MWH).all()
    again = clear(parse_request(request_bytes(solved.outcome.request), "request"), solved.base.book)
    np.testing.assert_allclose(again.accepted_kw, solved.outcome.accepted_kw, atol=1e-6)


@pytest.mark.parametrize("least_share", [0, 1], ids=["divisible", "indivisible"])
@pytest.mark.parametrize("seed", [3, 8])
def test_at_negative_prices_a_large_purchase_is_found_where_a_small_one_loses(seed, least_share):
    random = np.random.default_rng(seed)
    net = feeder(3, random.uniform(5, 12), random.uniform(0.1, 0.3, 3), random.uniform(0.1, 0.45, 3), meshed=seed % 2)
    offers = [
        offer(
            12 + k % 2,
            3 + 2 * int(random.integers(3)),
            round(random.uniform(50, 200)),
            round(random.uniform(0, 20), 1),
            random.choice(["up", "down"]),
            f"p{k}",
        )
        for k in range(6)
    ]
    offers = [row | {"p_min_kw": least_share * row["p_max_kw"]} for row in offers]
    price = np.where(SUN > 0.9, random.uniform(-150, -20), 100)
    inputs = day_inputs(net, offers, price=price, settings={"voltage": {"max_pu": 1.05}})
    solved = solve(inputs)
    oracle = Oracle(inputs, solved.base.book.offers)
    corners_eur = [oracle.objective_eur(oracle.offers.p_max_kw * on) for on in itertools.product([0, 1], repeat=6)]
    assert solved.objective_eur >= max(corners_eur) - 0.01
    assert solved.figures["settled"]


def test_a_run_stopped_early_says_so_and_its_gap_covers_what_it_missed():
    inputs = day_inputs(feeder(), EVENING_OFFERS)
    whole, stopped = solve(inputs), solve(with_settings(inputs, clearing={"max_rounds": 1}))
    assert (stopped.figures["settled"], stopped.figures["limit_reached"]) == (False, "rounds")
    assert "did not converge" in stopped.problems[0].message
    assert 0.05 < whole.objective_eur - stopped.objective_eur <= stopped.figures["gap_eur"]


@pytest.mark.parametrize("offered_kw", [1540, 3000], ids=["worse", "diverges"])
def test_never_worse_than_buying_nothing(offered_kw):
    """A request at light load knows nothing of how fast the voltage falls, so its first clearing goes too far."""
    inputs = day_inputs(feeder(load_mw=0.1), [offer(3, 7, offered_kw, -300.0, "down")], price=-100.0)
    settings = {"transformers": {"cost_eur_per_mva": 0}, "cables": {"cost_eur_per_km": 0}}
    inputs = with_settings(without_thermal_limits(inputs), voltage={"penalty_eur_per_pu_hour": 1000}, **settings)
    stopped, whole = solve(with_settings(inputs, clearing={"max_rounds": 1})), solve(inputs)
    (first,) = stopped.outcome.rounds
    assert first.predicted_objective_eur > 0
    assert first.objective_eur is None if offered_kw == 3000 else first.objective_eur < 0
    assert (stopped.objective_eur, stopped.figures["activated_kwh"]) == (0, 0)
    assert not clear(stopped.outcome.request, stopped.base.book).accepted_kw.any()
    assert whole.objective_eur > 100


def test_limits_and_penalties_differ_by_bus_step_and_direction():
    own = pd.DataFrame(
        [
            (18, 5, 0.95, np.nan, np.nan, np.nan),
            (19, 7, np.nan, np.nan, 0.0, np.nan),
            (19, 5, 0.5, np.nan, np.nan, np.nan),
        ],
        columns=["step", "bus", "min_pu", "max_pu", "under_penalty_eur_per_pu_hour", "over_penalty_eur_per_pu_hour"],
    )
    settings = {"voltage": {"penalty_eur_per_pu_hour": 0, "under_penalty_eur_per_pu_hour": 1e5}}
    solved = solve(day_inputs(feeder(), EVENING_OFFERS, voltage_limits=own, settings=settings))
    assert solved.outcome.state.vm_pu[18, 5] == pytest.approx(0.95, abs=1e-5)
    assert [(row["step"], row["element_index"]) for row in solved.figures["remaining"]] == [(19, 7)]


@pytest.mark.parametrize("method", ["iterated", "one-shot"])
def test_overload_limits_are_held(method):
    settings = {"overload": {"line_percent": 70, "penalty_eur_per_mwh": 5000}, "voltage": {"min_pu": 0.8}}
    overrides = {("trafo", 1): {"max_loading_percent": 80.0}}
    solved = solve(day_inputs(feeder(), EVENING_OFFERS, settings=settings, asset_overrides=overrides), method)
    highest = solved.outcome.state.current_pu.max(axis=0)[[0, 4]]
    np.testing.assert_allclose(highest, [0.7, 0.8], atol=1e-4 if method == "iterated" else 0.03)
    assert solved.figures["overload_benefit_eur"] > 1000


@pytest.mark.parametrize("sunny", [False, True])
def test_the_missing_kw_cure_what_remains_and_fewer_do_not(sunny):
    net = feeder(pv_mw=0.7 * sunny, load_mw=0.2 if sunny else 0.42)
    inputs = day_inputs(net, [offer(18, 7, 10, 50.0)], settings={"voltage": {"max_pu": 1.1}})
    solved = solve(inputs)
    missing, step = solved.tables["shortfalls"], 12 if sunny else 18
    assert solved.figures["status"] == "cleared_with_violations"
    assert set(missing.step) == {row["step"] for row in solved.figures["remaining"]}
    assert missing.cures.all()
    assert set(missing.direction) == {"down" if sunny else "up"}
    bought = injections(solved.base.book.offers, solved.outcome.accepted_kw, step)
    for share, cured in ((1, True), (0.85, False)):
        more = [
            (row.bus, share * row.missing_kw / (-1000 if sunny else 1000))
            for row in missing[missing.step == step].itertuples()
        ]
        assert plain_runpp(inputs, step, [*bought, *more]).res_bus.vm_pu.between(0.9 - 1e-4, 1.1 + 1e-4).all() == cured


def test_a_violation_that_no_place_reaches_is_called_incurable():
    solved = solve(day_inputs(feeder(load_mw=0.1), settings={"voltage": {"max_pu": 0.99, "min_pu": 0.5}}))
    assert solved.tables["shortfalls"].empty
    assert "would cure every step" in solved.problems[-1].message


def test_bundled_limits_lead_to_the_same_optimum(monkeypatch):
    inputs = day_inputs(feeder(8, km=2, load_mw=0.33), [offer(18, bus, 60, 300.0) for bus in range(3, 19, 2)])
    inputs = with_settings(inputs, voltage={"min_pu": 0.93})
    apart = solve(inputs)
    monkeypatch.setattr(limit_rows, "_MOST_PASSED", 2)
    monkeypatch.setattr(limit_rows, "_BUNDLES", 2)
    bundled = solve(inputs)
    assert (bundled.outcome.request.limits.key < 0).any()
    assert bundled.objective_eur == pytest.approx(apart.objective_eur, abs=0.05)


def test_stops_just_short_of_moving_a_tap_for_the_worse():
    random = np.random.default_rng(3)
    offers = [
        offer(step, bus, round(random.uniform(50, 200)), round(random.uniform(30, 150)))
        for step in range(16, 22)
        for bus in (3, 5, 7)
    ]
    regulators = (Regulator("trafo", 0, 1, round(random.uniform(0.98, 1.02), 3), 0.012),)
    solved = solve(
        day_inputs(networks.regulated(), offers, regulators=regulators, settings={"voltage": {"min_pu": 0.92}})
    )
    first, second = (each.objective_eur for each in solved.outcome.rounds[:2])
    assert second < first - 50 < solved.objective_eur - 75
    assert solved.figures["settled"]
    assert min(step.tap_leeway_pu.min() for step in solved.outcome.state.steps) < 2e-5
