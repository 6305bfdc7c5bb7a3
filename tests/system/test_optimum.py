"""More of the random cases than the quick tests have time for."""

import pytest

from tests.cases.days import solve
from tests.cases.oracle import Oracle
from tests.dso.test_iterated import assert_matches_a_nonlinear_optimiser
from tests.dso.test_limits import assert_matches_where_a_temperature_binds, hot_case
from tests.dso.test_risk import assert_random_case_states_the_true_risk
from tests.market.test_providers import CASES, assert_matches_brute_force


@pytest.mark.parametrize("seed", range(2, 10))
def test_iterated_matches_a_nonlinear_optimiser(seed):
    assert_matches_a_nonlinear_optimiser(seed)


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 7])
def test_iterated_matches_it_where_a_temperature_binds(seed):
    assert_matches_where_a_temperature_binds(seed)


def test_heat_that_costs_more_than_its_penalty_to_avoid_remains_and_is_reported():
    """The cable is too hot an hour after the last offer, when little of an earlier purchase's cooling is left."""
    inputs, which, limit_c = hot_case(11)
    solved = solve(inputs)
    oracle, remaining = Oracle(inputs, solved.base.book.offers), solved.tables["remaining"]
    core_c = oracle.temperatures_c(solved.outcome.accepted_kw)[which].max()
    assert solved.figures["status"] == "cleared_with_violations" and core_c > limit_c
    assert remaining[["step", "quantity", "value"]].to_numpy().tolist() == [[20, "core", pytest.approx(core_c)]]
    assert solved.objective_eur == pytest.approx(oracle.optimum_eur(), abs=0.05)


@pytest.mark.parametrize("seed", [0, 3, 4, 6, 7])
def test_the_stated_risk_is_true(seed):
    assert_random_case_states_the_true_risk(seed)


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("seed", [5, 11])
def test_providers_constraints_match_brute_force(kind, seed):
    assert_matches_brute_force(kind, seed)
