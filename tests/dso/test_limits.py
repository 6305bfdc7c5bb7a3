"""Temperature, loading and supply limits, judged by plain `runpp` and the equations written out."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from lfm.market.clearing import clear
from lfm.market.request_file import parse_request, request_bytes
from lfm.settings import METHODS
from tests.cases.days import EVENING, SUN, day_inputs, feeder, offer, solve, switching, with_settings
from tests.cases.oracle import Oracle

ANY_VOLTAGE = {"voltage": {"min_pu": 0.5}}


def hot_case(seed):
    """By `seed` modulo 3, the limit of the hot spot, the top oil or the core lies a few K below the day's peak."""
    random = np.random.default_rng(seed)
    net = feeder(km=random.uniform(2, 5), load_mw=random.uniform(0.36, 0.46, 3), meshed=seed % 4 == 3)
    offers = [
        offer(17 + k % 3, 3 + 2 * (k // 3), round(random.uniform(90, 160)), round(random.uniform(150, 400), 2))
        for k in range(9)
    ]
    inputs = day_inputs(net, offers, settings=ANY_VOLTAGE)
    which = seed % 3
    limit_c = round(Oracle(inputs, inputs.offers).temperatures_c(np.zeros(9))[which].max() - random.uniform(2, 4), 1)
    section, key = [("transformers", "max_top_oil_c"), ("transformers", "max_hot_spot_c"), ("cables", "max_core_c")][
        which
    ]
    return with_settings(inputs, **{section: {key: limit_c}}), which, limit_c


def assert_matches_where_a_temperature_binds(seed):
    inputs, which, limit_c = hot_case(seed)
    solved = solve(inputs)
    oracle, accepted_kw = Oracle(inputs, solved.base.book.offers), solved.outcome.accepted_kw
    assert oracle.temperatures_c(accepted_kw)[which].max() == pytest.approx(limit_c, abs=0.05)
    assert (solved.figures["status"], solved.figures["settled"]) == ("cleared", True)
    assert solved.objective_eur == pytest.approx(oracle.objective_eur(accepted_kw), abs=1e-3)
    assert solved.objective_eur == pytest.approx(oracle.optimum_eur(), abs=0.05)
    again = clear(parse_request(request_bytes(solved.outcome.request), "request"), solved.base.book)
    np.testing.assert_allclose(again.accepted_kw, accepted_kw, atol=1e-6)


def test_matches_a_nonlinear_optimiser_where_a_temperature_binds():
    assert_matches_where_a_temperature_binds(1)


def overloaded(load_mw=0.75, offers=()):
    return day_inputs(feeder(1, km=2, load_mw=load_mw), offers, settings=ANY_VOLTAGE)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "static-zonal"])
def test_every_method_reports_the_limits_with_their_true_values(method):
    inputs = overloaded()
    solved = solve(inputs, method)
    remaining = solved.tables["remaining"].query("element == 'trafo' and element_index == 1")
    oil_c, hot_spot_c, _ = Oracle(inputs, inputs.offers).temperatures_c(np.zeros(0))
    assert solved.figures["status"] == "cleared_with_violations"
    assert set(zip(remaining.quantity, remaining.limit, strict=True)) == {
        ("hot_spot", 140),
        ("top_oil", 115),
        ("loading", 150),
    }
    for quantity, expected_c, limit_c in (("hot_spot", hot_spot_c[:, 1], 140), ("top_oil", oil_c[:, 1], 115)):
        assert remaining[remaining.quantity == quantity].value.tolist() == pytest.approx(
            expected_c[expected_c > limit_c]
        )


def test_the_missing_flexibility_cures_a_temperature():
    missing = solve(overloaded()).tables["shortfalls"]
    assert missing.cures.all()
    offers = [offer(row.step, row.bus, row.missing_kw, 1.0) for row in missing.itertuples()]
    assert solve(overloaded(offers=offers)).figures["status"] == "cleared"
    fewer = [row | {"p_max_kw": 0.9 * row["p_max_kw"]} for row in offers]
    assert solve(overloaded(offers=fewer)).figures["status"] == "cleared_with_violations"


def test_an_assets_own_limit_replaces_the_areas():
    own = {("trafo", 1): {"max_hot_spot_c": 250.0, "max_top_oil_c": 200.0, "emergency_percent": 220.0}}
    inputs = day_inputs(feeder(1, km=2, load_mw=0.75), settings=ANY_VOLTAGE, asset_overrides=own)
    assessment = solve(inputs).figures["assessment"]
    assert (assessment.exceeded.count, assessment.above_rating.count, assessment.hot.count) == (0, 1, 1)


def test_an_overhead_line_may_not_pass_its_rating():
    net = feeder(1, km=2, load_mw=0.3)
    net.line["max_i_ka"] = 0.008
    assert "loading" not in set(solve(day_inputs(net)).tables["remaining"].quantity)
    net.line["type"] = "ol"
    assert set(solve(day_inputs(net)).tables["remaining"][["quantity", "limit"]].itertuples(False)) == {
        ("loading", 100)
    }


@pytest.mark.parametrize(
    ("overload", "peak_percent"), [({}, 100), ({"trafo_percent": 115}, 115), ({"allow_new": True}, None)]
)
@pytest.mark.parametrize("least_kw", [0, 60], ids=["divisible", "with a minimum"])
def test_no_purchase_creates_an_overload(overload, peak_percent, least_kw):
    offers = [offer(12, 3, 400, 0.5, "down", p_min_kw=least_kw)]
    price = np.where(SUN > 0.9, -400.0, 100.0)
    solved = solve(day_inputs(feeder(1, km=2, load_mw=0.3), offers, price=price, settings={"overload": overload}))
    found_percent = solved.figures["validated"].max_trafo_loading_percent
    assert found_percent == pytest.approx(peak_percent, abs=0.02) if peak_percent else found_percent > 120
    assert solved.figures["status"] == "cleared"


def test_an_overload_that_another_method_buys_is_a_violation():
    offers = [offer(12, 3, 300, -500.0, "down")]
    solved = solve(day_inputs(feeder(1, km=2, load_mw=0.3), offers), "ac-opf")
    assert solved.tables["remaining"][["step", "quantity", "limit"]].to_numpy().tolist() == [[12, "new_overload", 100]]


@pytest.mark.parametrize("paper", ["upgraded", "normal"])
def test_no_asset_loses_more_than_its_replacement_cost(paper):
    inputs = with_settings(overloaded(1.2, [offer(19, 3, 10, 150_000.0)]), transformers={"paper": paper})
    solved = solve(inputs)
    assert solved.valuer.baseline.aging.cost_eur.sum(axis=0)[-1] == pytest.approx(40_000, rel=1e-6)
    assert solved.figures["benefit_eur"].secondary_aging < 40_000 and solved.figures["settled"]


def test_buses_joined_by_closed_switches_count_once():
    offers = [offer(step, 7, 200, 2500.0) for step in (18, 19)]
    net = feeder()
    plain = solve(day_inputs(net, offers))
    for _ in range(20):
        pp.create_switch(net, 7, pp.create_bus(net, 0.4), "b")
    coupled = solve(day_inputs(net, offers))
    assert plain.figures["payments_eur"] == coupled.figures["payments_eur"] == 0
    assert coupled.figures["baseline"].voltage_penalty_eur == pytest.approx(
        plain.figures["baseline"].voltage_penalty_eur
    )
    assert coupled.figures["assessment"].exceeded == plain.figures["assessment"].exceeded


@pytest.mark.parametrize(("planned", "unserved", "excused"), [((0, 0), 2, 0), ((1, 0), 1, 1), ((1, 1), 0, 2)])
def test_only_a_planned_outage_excuses_lost_supply(planned, unserved, excused):
    plan = switching([(19, "trafo", 1, "in_service", 0), (19, "trafo", 2, "in_service", 0)])
    solved = solve(day_inputs(feeder(load_mw=0.2), switching=plan.assign(planned=np.array(planned, dtype=bool))))
    assessment, each_kwh = solved.figures["assessment"], 200 * EVENING[19]
    assert (assessment.unserved_kwh, assessment.planned_outage_kwh) == (unserved * each_kwh, excused * each_kwh)
    assert solved.tables["remaining"].quantity.tolist() == ["unserved_load"] * unserved


@pytest.mark.parametrize(
    ("table", "index", "column", "value", "limit"),
    [
        ("bus", 3, "min_vm_pu", 0.99, 0.99),
        ("bus", 1, "max_vm_pu", 0.95, 0.95),
        ("trafo", 1, "max_loading_percent", 60.0, 60),
        ("switch", 0, "in_ka", 0.0045, 10),
    ],
)
def test_a_limit_in_the_network_is_used_or_named(table, index, column, value, limit):
    net = feeder(1, km=2, load_mw=0.3)
    pp.create_switch(net, 1, 0, "l")
    net[table].loc[index, column] = value
    unset, used, ignored = (
        solve(day_inputs(net, settings={"limits": {"from_network": use}})) for use in (None, True, False)
    )
    assert [each.figures["status"] for each in (unset, used, ignored)] == [
        "cleared",
        "cleared_with_violations",
        "cleared",
    ]
    assert used.tables["remaining"].limit.tolist() == pytest.approx([limit] * len(used.tables["remaining"]))
    assert [column in problem.message for problem in unset.problems] == [True]
    assert not ignored.problems


def test_a_switch_whose_current_is_not_known_is_named():
    net = feeder(1, km=2, load_mw=0.3)
    pp.create_switch(net, 3, pp.create_bus(net, 0.4), "b", in_ka=0.1)
    assert "in_ka of switch 0 is not checked" in solve(day_inputs(net)).problems[0].message


def bounds_by_step(inputs, kind):
    limits = solve(inputs).valuer.limits
    return limits.bound[:, limits.span[kind]]


def test_a_voltage_limit_for_one_step_holds_in_that_step_alone():
    inputs = day_inputs(feeder(load_mw=0.1), settings=ANY_VOLTAGE)
    table = inputs.voltage_limits.reindex([0]).assign(step=18, bus=7, min_pu=0.8)
    min_pu = -bounds_by_step(replace(inputs, voltage_limits=table), "undervoltage")[:, 7]
    assert min_pu.tolist() == [0.5] * 18 + [0.8] + [0.5] * 5


def test_buses_count_as_one_only_while_their_switch_is_closed():
    net = feeder(load_mw=0.1)
    switch = pp.create_switch(net, 7, pp.create_bus(net, 0.4), "b", closed=False)
    inputs = day_inputs(net, switching=switching([(18, "switch", switch, "closed", 1.0)]))
    assert np.flatnonzero(np.isinf(bounds_by_step(inputs, "undervoltage")).any(axis=1)).tolist() == [18]


def test_a_baseline_above_its_rating_is_the_limit_in_those_steps_alone():
    solved = solve(day_inputs(feeder(), settings=ANY_VOLTAGE))
    limits, current_pu = solved.valuer.limits, solved.base.state.current_pu
    assert current_pu[0].max() < 1 < current_pu.max() < 1.5
    np.testing.assert_array_equal(limits.bound[:, limits.span["new_overload"]], np.maximum(current_pu, 1))
