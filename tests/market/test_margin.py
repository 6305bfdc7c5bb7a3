"""The search near the margin, against brute force and against the MIP over all choices."""

import gzip
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from lfm.corrections import settings_of_their_time
from lfm.dso import discrete
from lfm.dso.requests import Requester
from lfm.market import margin, stepwise
from lfm.market.clearing import clear
from lfm.market.offers import Resource
from lfm.market.request_file import parse_request, request_bytes
from lfm.pipeline import stages
from tests.cases.days import day_inputs, feeder, offer, solve, with_settings, without_thermal_limits
from tests.cases.providers import CROWDS, broken_constraints, crowded_case
from tests.market.test_providers import assert_holds, assert_matches_brute_force, knapsack

# A meshed evening in which no limit binds, a meshed noon at negative prices, and a radial evening with undervoltage.
every_crowd = pytest.mark.parametrize(("shape", "seed"), [(shape, seed) for shape in CROWDS for seed in (1, 3, 4)])


@pytest.fixture
def always(monkeypatch):
    """Search near the margin however few the choices are."""
    monkeypatch.setattr(discrete, "_FEW_CHOICES", 0)


def under(request, **terms):
    return replace(request, terms=request.terms.model_copy(update=terms))


@cache
def first_round(shape, seed):
    """A first request, its offers, and what the MIP over all choices makes of them."""
    base, _ = stages.baseline(crowded_case(seed, shape))
    linear, valuer = stages.sensitivities(base)[0], stages.aging(base, None)[0]
    requester = Requester(valuer, linear.shares, linear.flows, base.book.range_mw)
    request = requester.issue("iterated", valuer.baseline, linear.sensitivities)
    return request, base.book, clear(request, base.book)


def assert_valid_and_bounded(clearing, book, plain):
    assert broken_constraints(book.offers, clearing.accepted_kw, book.resources, book.day) == []
    assert clearing.objective_eur + clearing.gap_eur >= plain.objective_eur - 2e-3


@every_crowd
def test_with_no_gap_allowed_it_finds_the_optimum(shape, seed):
    request, book, plain = first_round(shape, seed)
    clearing = clear(under(request, mip_gap_percent=1e-9), book)
    assert_valid_and_bounded(clearing, book, plain)
    assert clearing.objective_eur >= plain.objective_eur - 0.03


@every_crowd
@pytest.mark.parametrize("percent", [0.3, 100])
def test_the_gap_also_bounds_the_choices_that_were_never_searched(shape, seed, percent, monkeypatch):
    monkeypatch.setattr(stepwise, "_MOST_SWITCHES", 2)
    monkeypatch.setattr(margin, "_FIRST_SWITCHES", 2)
    request, book, plain = first_round(shape, seed)
    clearing = clear(under(request, mip_gap_percent=percent), book)
    assert_valid_and_bounded(clearing, book, plain)
    # Either search may leave `mip_gap_eur` in the MIP, and as much again in what its tangents miss.
    assert clearing.gap_eur <= max(1.1 * percent / 100 * plain.objective_eur, 2 * request.terms.mip_gap_eur)


@pytest.mark.parametrize(("shape", "seed"), [("indivisible", 0), ("indivisible", 3), ("mixed", 4)])
def test_the_steps_alone_come_close_where_only_aging_ties_them(shape, seed, monkeypatch):
    monkeypatch.delattr(margin, "Master")
    request, book, plain = first_round(shape, seed)
    clearing = clear(under(request, mip_gap_percent=100), book)
    assert_valid_and_bounded(clearing, book, plain)
    assert clearing.gap_eur < 0.01 * plain.objective_eur


def test_a_huge_avoided_penalty_does_not_widen_the_gap():
    request, book, plain = first_round("blocks", 3)
    inflated = replace(request, limits=replace(request.limits, baseline_eur=request.limits.baseline_eur + 1e6))
    assert clear(under(inflated, mip_gap_percent=0.05), book).gap_eur < 0.01 * plain.payments_eur


@pytest.mark.parametrize(("kind", "seed"), [("discrete", 0), ("discrete", 3), ("minimum", 2)])
def test_matches_brute_force(kind, seed, always):
    assert_matches_brute_force(kind, seed)


@pytest.mark.parametrize(("shape", "seed"), [("mixed", 0), ("battery", 1), ("blocks", 2)])
def test_the_request_reproduces_the_run_and_every_exception_has_its_cause(shape, seed, always):
    solved = solve(crowded_case(seed, shape))
    assert_holds(solved)
    assert solved.figures["settled"] and "not_settled" not in set(solved.dispatch.held_by)
    request = parse_request(request_bytes(solved.outcome.request), "request")
    assert request.terms.mip_gap_percent == 0.05
    np.testing.assert_allclose(clear(request, solved.base.book).accepted_kw, solved.outcome.accepted_kw, atol=1e-6)


@pytest.mark.parametrize(("least_kw", "used_kwh"), [(30, 60), (10, 70)])
def test_an_energy_limit_is_cut_to_whole_offers_only_if_all_are_indivisible(least_kw, used_kwh, always):
    offers = [offer(step, 7, 30, 5.0, provider="p", p_min_kw=least_kw) for step in (17, 18, 19, 20)]
    solved = solve(day_inputs(feeder(), offers, resources=(Resource("p", "energy", energy_kwh=70),)))
    assert solved.figures["activated_kwh"] == pytest.approx(used_kwh)


@pytest.mark.parametrize(
    ("limit", "rules"),
    [
        ("nodes", {"mip_node_limit": 1, "mip_gap_eur": 0, "mip_gap_percent": 1e-9}),
        ("time", {"time_limit_seconds": 1e-6}),
    ],
)
def test_a_search_that_reaches_a_limit_says_so(limit, rules, always):
    solved = solve(with_settings(knapsack(), clearing=rules))
    assert_holds(solved)
    assert (solved.figures["limit_reached"], solved.figures["settled"]) == (limit, False)
    assert solved.figures["gap_eur"] > 0


def test_few_choices_and_older_runs_keep_the_whole_search_and_request_format_1():
    def written(inputs):
        document = json.loads(gzip.decompress(request_bytes(solve(inputs).outcome.request)))
        return document["version"], document["terms"].get("mip_gap_percent")

    few, many = (without_thermal_limits(crowded_case(1, "indivisible", count)) for count in (8, 104))
    stored = json.loads(many.settings.model_dump_json())
    del stored["clearing"]["mip_gap_percent"]
    older = replace(many, settings=settings_of_their_time(json.dumps(stored)))
    assert [written(inputs) for inputs in (few, older, many)] == [(1, None), (1, None), (2, 0.05)]
