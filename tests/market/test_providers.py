import numpy as np
import pytest

from lfm.market.clearing import clear
from lfm.market.offers import Resource
from lfm.market.request_file import parse_request, request_bytes
from tests.cases.days import day_inputs, feeder, offer, solve, with_settings
from tests.cases.providers import (
    broken_constraints,
    brute_force_eur,
    discrete_case,
    minimum_volume_case,
    resource_case,
)

CASES = {
    "discrete": discrete_case,
    "minimum": minimum_volume_case,
    "energy": lambda seed: resource_case(seed, "energy"),
    "shiftable": lambda seed: resource_case(seed, "shiftable"),
    "battery": lambda seed: resource_case(seed, "battery"),
}
both_methods = pytest.mark.parametrize("method", ["iterated", "one-shot"])


def assert_holds(solved):
    book = solved.base.book
    assert broken_constraints(book.offers, solved.outcome.accepted_kw, book.resources, book.day) == []


def assert_matches_brute_force(kind, seed):
    inputs = CASES[kind](seed)
    solved = solve(inputs)
    assert_holds(solved)
    assert solved.objective_eur == pytest.approx(brute_force_eur(inputs, solved.base.book.offers), abs=0.05)


@pytest.mark.parametrize(("kind", "seed"), [("discrete", 3), ("minimum", 2), ("energy", 1), ("shiftable", 3)])
def test_matches_brute_force(kind, seed):
    assert_matches_brute_force(kind, seed)


@both_methods
@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("seed", [4, 7])
def test_constraints_hold_and_the_request_reproduces_the_dispatch(kind, seed, method):
    solved = solve(CASES[kind](seed), method)
    assert_holds(solved)
    assert "not_settled" not in set(solved.dispatch.held_by)
    again = clear(parse_request(request_bytes(solved.outcome.request), "request"), solved.base.book)
    np.testing.assert_allclose(again.accepted_kw, solved.outcome.accepted_kw, atol=1e-6)


@both_methods
def test_a_rebound_may_not_move_the_violation(method):
    def block(name, rebound_step, price):
        return [
            offer(18, 7, 100, price, block=name, group="g"),
            offer(rebound_step, 7, 100, 0.0, "down", block=name, group="g"),
        ]

    solved = solve(day_inputs(feeder(), block("into the peak", 19, 1.0) + block("into the night", 23, 50.0)), method)
    taken = solved.dispatch.groupby("block").accepted_kw.sum()
    assert taken["into the peak"] == 0
    assert solved.outcome.state.dispatch_mw[23].sum() == pytest.approx(-taken["into the night"] / 2000)
    assert solved.outcome.state.vm_pu[18].min() == pytest.approx(0.9, abs=5e-4)
    assert solved.dispatch.query("block == 'into the peak'").held_by.iloc[0] == "block,exclusive_group"


@both_methods
@pytest.mark.parametrize(
    "resources", [(), (Resource("p", "battery", capacity_kwh=100, efficiency=0.8, initial_kwh=50),)]
)
def test_never_up_and_down_at_once_even_when_both_pay(method, resources):
    offers = [offer(3, 7, 40, -50.0, way, "p") for way in ("up", "down")]
    table = solve(day_inputs(feeder(), offers, resources=resources), method).dispatch
    assert table.accepted_kw.tolist() == [0, 40]
    assert table.held_by[0].startswith("one_direction")


@both_methods
def test_a_battery_recharges_through_its_own_rebound_offers(method):
    battery = Resource("p", "battery", capacity_kwh=200, efficiency=0.9, initial_kwh=20, final_kwh=60, rebound_kw=50)
    solved = solve(day_inputs(feeder(), [offer(18, 7, 100, 30.0, provider="p")], resources=(battery,)), method)
    assert_holds(solved)
    volumes = solved.dispatch.groupby("direction").accepted_kw.sum()
    assert volumes["up"] > 60
    assert volumes["down"] == pytest.approx((volumes["up"] / 0.9 + 40) / 0.9)


@both_methods
def test_a_high_final_charge_cannot_force_a_purchase(method):
    battery = Resource("p", "battery", capacity_kwh=200, final_kwh=200)
    offers = [offer(step, 7, 100, 5000.0, "down", "p") for step in (2, 3)]
    assert solve(day_inputs(feeder(), offers, resources=(battery,)), method).figures["activated_kwh"] == 0


@both_methods
def test_each_constraint_is_named_where_it_holds_an_offer(method):
    offers = [
        offer(18, 7, 100, 5.0, provider="tired"),
        offer(19, 7, 100, 5.0, provider="owing"),
        offer(17, 3, 2000, 5.0, provider="huge", p_min_kw=2000),
    ]
    resources = (Resource("tired", "energy", energy_kwh=30), Resource("owing", "shiftable", payback_hours=2))
    table = solve(day_inputs(feeder(), offers, resources=resources), method).dispatch.set_index("provider")
    assert table.accepted_kw.to_dict() == pytest.approx({"tired": 30, "owing": 0, "huge": 0})
    assert table.held_by.to_dict() == {"tired": "energy_limit", "owing": "payback", "huge": "min_volume"}


def knapsack():
    """Many indivisible offers of like value under one energy limit, which a search cannot settle at its root."""
    sizes = np.random.default_rng(0).uniform(20, 60, (4, 3, 4)).round(3)
    offers = [
        offer(
            17 + step, 3 + 2 * place, sizes[step, place, k], 5.0 + k / 10, provider="p", p_min_kw=sizes[step, place, k]
        )
        for step, place, k in np.ndindex(sizes.shape)
    ]
    return day_inputs(feeder(), offers, resources=(Resource("p", "energy", energy_kwh=500),))


@both_methods
@pytest.mark.parametrize(
    ("limit", "rules"), [("nodes", {"mip_node_limit": 1, "mip_gap_eur": 0}), ("time", {"time_limit_seconds": 1e-6})]
)
def test_a_run_that_reaches_a_limit_returns_a_valid_dispatch_and_says_so(method, limit, rules):
    solved = solve(with_settings(knapsack(), clearing=rules), method)
    assert_holds(solved)
    assert (solved.figures["limit_reached"], solved.figures["settled"]) == (limit, False)
    assert "did not converge" in solved.problems[0].message
    assert solved.figures["gap_eur"] > 0
    assert solved.objective_eur >= (100 if limit == "nodes" else 0)
