"""More of the random cases than the quick tests have time for."""

import pytest

from tests.dso.test_iterated import assert_matches_a_nonlinear_optimiser
from tests.dso.test_limits import assert_matches_where_a_temperature_binds
from tests.dso.test_risk import assert_random_case_states_the_true_risk
from tests.market.test_providers import CASES, assert_matches_brute_force


@pytest.mark.parametrize("seed", range(4, 20))
def test_iterated_matches_a_nonlinear_optimiser(seed):
    assert_matches_a_nonlinear_optimiser(seed)


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 7, 11])
def test_iterated_matches_it_where_a_temperature_binds(seed):
    assert_matches_where_a_temperature_binds(seed)


@pytest.mark.parametrize("seed", [0, 3, 4, 6, 7])
def test_the_stated_risk_is_true(seed):
    assert_random_case_states_the_true_risk(seed)


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("seed", [0, 5, 6, 11])
def test_providers_constraints_match_brute_force(kind, seed):
    assert_matches_brute_force(kind, seed)
