"""Orders' sizes, the split of equal offers, and the findings on orders."""

import copy
import datetime as dt
import gzip
import json
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest

from lfm.corrections import settings_of_their_time
from lfm.grid.powerflow import Grid
from lfm.market.book import Book
from lfm.market.clearing import clear
from lfm.market.offers import Resource
from lfm.market.request_file import parse_request, request_bytes
from lfm.pipeline.jobs import AreaJob
from lfm.store import Store
from tests.cases.days import day_inputs, feeder, offer, random_case, solve, with_settings
from tests.cases.providers import broken_constraints, resource_case
from tests.store import making

one_feeder = cache(feeder)


@pytest.fixture(autouse=True)
def without_the_second_power_flow(monkeypatch):
    """pandapower's confirmation of each AC solution takes most of a small day's time, and has its own tests."""
    monkeypatch.setattr(Grid, "confirm", lambda *_: None)


def messages(solved, words):
    return [problem.message for problem in solved.problems if words in problem.message]


def exceeded(solved):
    return {(row["step"], row["element"], row["element_index"], row["quantity"]) for row in solved.figures["remaining"]}


def assert_sized(accepted_kw, least_kw=0, step_kw=0):
    ordered_kw = accepted_kw[accepted_kw > 0]
    assert len(ordered_kw) and ordered_kw.min() >= least_kw
    assert not step_kw or not (ordered_kw % step_kw).any()


def assert_valid_and_reproduced(solved):
    book, accepted_kw = solved.base.book, solved.outcome.accepted_kw
    assert broken_constraints(book.offers, accepted_kw, book.resources, book.day) == []
    again = clear(parse_request(request_bytes(solved.outcome.request), "request"), book)
    np.testing.assert_allclose(again.accepted_kw, accepted_kw, atol=1e-6)
    np.testing.assert_allclose(again.benefit_eur, solved.outcome.predicted_benefit_eur, atol=1e-6)


def evening(*rows, **more):
    return day_inputs(copy.deepcopy(one_feeder()), rows or [offer(step, 7, 203.7, 400.0) for step in (18, 19)], **more)


@pytest.mark.parametrize(
    ("inputs", "method", "sizes"),
    [
        (random_case(3), "iterated", {"least_kw": 60}),
        (random_case(0), "one-shot", {"step_kw": 25}),
        (resource_case(4, "battery"), "iterated", {"least_kw": 10, "step_kw": 5}),
        (resource_case(4, "shiftable"), "iterated", {"step_kw": 1}),
    ],
)
def test_sized_orders_keep_limits_and_constraints_and_the_request_reproduces_them(inputs, method, sizes):
    solved = solve(with_settings(inputs, orders=sizes), method)
    assert_sized(solved.outcome.accepted_kw, **sizes)
    assert_valid_and_reproduced(solved)
    unrounded = solved.base.grid.solve(solved.base.book.dispatch_mw(solved.outcome.unrounded_kw))
    before = solved.valuer.remaining(solved.valuer.judge(unrounded)).to_dict("records")
    assert exceeded(solved) <= {(row["step"], row["element"], row["element_index"], row["quantity"]) for row in before}
    assert "not_settled" not in set(solved.dispatch.held_by)
    assert json.loads(gzip.decompress(request_bytes(solved.outcome.request)))["version"] == 2


def test_an_order_is_rounded_up_where_the_nearer_size_would_break_a_limit():
    inputs = evening(settings={"transformers": {"cost_eur_per_mva": 0}, "cables": {"cost_eur_per_km": 0}})
    needed_kw = solve(inputs).outcome.accepted_kw
    step_kw = int(needed_kw.max()) - 2
    solved = solve(with_settings(inputs, orders={"step_kw": step_kw}))
    assert solved.outcome.accepted_kw.tolist() == [2 * step_kw] * 2
    assert solved.figures["status"] == "cleared"
    assert set(solved.dispatch.held_by) == {"order_size"}

    book, request = solved.base.book, solved.outcome.request
    other = Book(
        inputs.offers.assign(price_eur_per_mwh=390.0), (), book.day, request.buses, request.supplied, book.orders
    )
    assert clear(request, other).accepted_kw.tolist() == [2 * step_kw] * 2


def test_rounding_keeps_the_confidence():
    inputs = evening(*(offer(step, 7, 300, 400.0) for step in range(16, 23)))
    solved = solve(with_settings(inputs, orders={"step_kw": 20}, risk={"confidence": 0.9}))
    assert_sized(solved.outcome.accepted_kw, step_kw=20)
    assert solved.figures["risk"].met
    assert_valid_and_reproduced(solved)


def test_a_comparison_method_gives_sized_orders_too():
    solved = solve(
        with_settings(evening(settings={"voltage": {"min_pu": 0.91}}), orders={"step_kw": 10}), "static-nodal"
    )
    assert_sized(solved.outcome.accepted_kw, step_kw=10)


def test_sizes_that_cannot_keep_a_limit_say_so():
    rows = [offer(18, 7, 200, 400.0, provider="p"), offer(19, 7, 200, 400.0, provider="p"), offer(18, 5, 20, 1.0)]
    inputs = evening(*rows, resources=(Resource("p", "energy", energy_kwh=250),))
    solved = solve(with_settings(inputs, orders={"least_kw": 150}))
    assert solved.figures["status"] == "cleared_with_violations"
    assert messages(solved, "no orders of the allowed sizes were found that keep a limit")
    assert messages(solved, "allow no order for 1 of the offers of 'bus 5'")


def twins(resource, names="ab", **terms):
    rows = [offer(step, 7, 200, 400.0, provider=name, **terms) for step in (18, 19) for name in names]
    return evening(*rows, resources=tuple(replace(resource, provider=name) for name in names) if resource else ())


def up_kwh(solved):
    return solved.dispatch.query("direction == 'up'").groupby("provider").accepted_kw.sum()


def test_equal_offers_with_constraints_are_shared_and_the_dispatch_stays():
    inputs = twins(Resource("", "battery", capacity_kwh=400, efficiency=0.9, initial_kwh=300, final_kwh=20))
    solved, before = solve(inputs), solve(with_settings(inputs, orders={"share_ties": False}))
    assert before.dispatch.groupby("step").accepted_kw.agg(np.ptp).max() > 10
    assert solved.dispatch.groupby("step").accepted_kw.agg(np.ptp).max() < 0.01
    book = solved.base.book
    np.testing.assert_allclose(
        book.dispatch_mw(solved.outcome.accepted_kw), before.outcome.state.dispatch_mw, atol=1e-8
    )
    assert_valid_and_reproduced(solved)


def test_what_one_provider_cannot_take_is_shared_by_the_others():
    inputs = twins(Resource("", "energy", energy_kwh=400), "abc")
    kwh = up_kwh(solve(replace(inputs, resources=(Resource("a", "energy", energy_kwh=5), *inputs.resources[1:]))))
    assert kwh["a"] == pytest.approx(5)
    assert kwh["b"] == pytest.approx(kwh["c"], abs=4)  # a hundredth of what each offered


def test_indivisible_equal_offers_take_turns():
    solved = solve(twins(None, p_min_kw=200))
    assert up_kwh(solved).tolist() == [200, 200]
    older = json.loads(gzip.decompress(request_bytes(solved.outcome.request)))
    assert older.pop("orders")["share_ties"]
    assert not parse_request(json.dumps(older).encode(), "request").orders.share_ties


def test_an_older_run_does_not_share():
    stored = evening().settings.model_dump_json(exclude={"orders"})
    assert not settings_of_their_time(stored).orders.share_ties


def test_opposing_purchases_and_up_beyond_the_load_are_flagged():
    rows = [offer(3, 7, 40, -500.0, "down", "lure"), offer(3, 7, 30, -500.0, "up", "cure")]
    rows += [offer(4, 3, 250, -500.0), offer(5, 5, 250, -500.0, provider="cell")]
    rows += [offer(6, 4, 400, -500.0), offer(7, 4, 450, -500.0)]  # two substations of 210 kW lie behind bus 4
    battery = Resource("cell", "battery", capacity_kwh=300, initial_kwh=300)
    solved = solve(evening(*rows, resources=(battery,)))
    assert (solved.dispatch.accepted_kw == solved.dispatch.offered_kw).all()
    (opposed,) = messages(solved, "opposing purchases")
    assert "at bus 7" in opposed and "30.0 kWh of `up` from 'cure' cancel `down` from 'lure'" in opposed
    first, second = messages(solved, "is ordered behind")
    assert first.startswith("`up` of 250.0 kW is ordered behind bus 3, which has 210.0 kW of load")
    assert second.startswith("`up` of 450.0 kW is ordered behind bus 4, which has 420.0 kW") and "other" not in second


def test_a_battery_must_start_where_it_ended(tmp_path):
    emptied, idle = (Resource(name, "battery", capacity_kwh=100, efficiency=0.9, initial_kwh=100) for name in "ab")
    store, resources = Store(tmp_path), [asdict(emptied), asdict(idle)]
    making.add_run(store, offers=[making.offer("a", accepted_kw=90)], tables={"resources": resources})
    job, next_day = AreaJob(tmp_path / "North.toml"), evening(date=making.DAY + dt.timedelta(1))
    (jump,) = job.day_before(store, replace(next_day, resources=(emptied, idle))).notes
    assert "'a' starts with 100.0 kWh, but the orders of 2026-03-02 left it with 0.0 kWh" in jump.message
    assert not job.day_before(store, replace(next_day, resources=(replace(emptied, initial_kwh=0), idle))).notes
