import time

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from lfm.comparison.static import clear_static, feeders_by_step, lindistflow_vm_pu, request_volumes
from lfm.errors import InputRejected
from lfm.market.offers import Resource
from lfm.pipeline import stages
from tests.cases.days import day_inputs, feeder, offer, solve, switching
from tests.cases.providers import broken_constraints

PEAK = 19
ONE_PEAK = np.where(np.arange(24) == PEAK, 1.0, 0.3)
KAPPA = np.tan(np.arccos(0.95))
R_OHM, X_OHM, KV = 8.0, 4.0, 20.0


def chain(loads_mw, limits_mva=None):
    """Bus k hangs on bus k − 1, and all loads have a power factor of 0.95."""
    net = pp.create_empty_network(sn_mva=10)
    pp.create_ext_grid(net, pp.create_bus(net, KV))
    for number, mw in enumerate(loads_mw):
        bus, ka = pp.create_bus(net, KV), (limits_mva[number] if limits_mva else 20) / np.sqrt(3) / KV
        pp.create_line_from_parameters(net, bus - 1, bus, 1, R_OHM, X_OHM, 0, ka, type="cs")
        pp.create_load(net, bus, mw, KAPPA * mw)
    return net


def requested_kw(inputs):
    base, _ = stages.baseline(inputs)
    feeders = feeders_by_step(base.grid, base.state, base.limits)
    volumes = request_volumes(base.grid, base.state, base.limits, feeders, np.array([], dtype=int), np.inf)
    assert not volumes.infeasible
    return volumes.requested_kw


def accepted(solved):
    return solved.dispatch.groupby("provider")["accepted_kw"].sum().to_dict()


def awkward_radial_grid():
    """Two external grids, transformers side by side, taps on either side, one fed from below, and three windings."""
    net = pp.create_empty_network(sn_mva=5)
    hv, mv, coupled, end, lv, other_hv, other_mv, other_lv, stepped_up = (
        pp.create_bus(net, kv) for kv in (110, 20, 20, 20, 0.4, 110, 20, 10, 20)
    )
    pp.create_ext_grid(net, hv, 1.02)
    pp.create_ext_grid(net, other_hv, 0.99)
    pp.create_switch(net, mv, coupled, "b")
    taps = {"tap_neutral": 0, "tap_step_percent": 2.0, "tap_changer_type": "Ratio"}
    for mva in (10, 16):
        pp.create_transformer_from_parameters(
            net, hv, mv, mva, 110, 20, 0.5, 12, 0, 0, 150, tap_side="hv", tap_pos=-2, **taps
        )
    pp.create_line_from_parameters(net, end, coupled, 6, 0.4, 0.3, 0, 0.3)
    pp.create_transformer_from_parameters(net, end, lv, 0.6, 20, 0.41, 1, 5, 0, 0, tap_side="lv", tap_pos=1, **taps)
    pp.create_transformer3w_from_parameters(
        net, other_hv, other_mv, other_lv, 110, 21, 10, 20, 12, 8, 10, 11, 12, 0.3, 0.3, 0.3, 0, 0
    )
    pp.create_transformer_from_parameters(
        net, stepped_up, other_lv, 2, 20, 10, 1, 6, 0, 0, tap_side="hv", tap_pos=2, **taps
    )
    for bus, mw in ((end, 0.3), (lv, 0.04), (other_mv, 0.8), (stepped_up, 0.15)):
        pp.create_load(net, bus, mw, 0.4 * mw)
    return net


def test_lindistflow_is_the_first_order_of_pandapowers_power_flow():
    net = awkward_radial_grid()
    base, _ = stages.baseline(day_inputs(net, load=1.0))
    feeders = feeders_by_step(base.grid, base.state, base.limits)
    linear_pu = lindistflow_vm_pu(base.state, feeders, base.grid.no_dispatch())[0]
    pp.runpp(net, numba=False)
    loaded_pu = net.res_bus["vm_pu"].to_numpy()
    net.load["scaling"] = 0.0
    pp.runpp(net, numba=False)
    assert np.abs(net.res_bus["vm_pu"] - loaded_pu).max() > 5e-3
    np.testing.assert_allclose(linear_pu, loaded_pu, atol=6e-5)


def test_transformers_side_by_side_share_their_ratings():
    net = awkward_radial_grid()
    base, _ = stages.baseline(day_inputs(net, settings={"overload": {"trafo_percent": 80}}))
    feeders = feeders_by_step(base.grid, base.state, base.limits)[0]
    assert feeders.limit_mva[feeders.topology.node_of_bus[1]] == pytest.approx(0.8 * 26)


@pytest.mark.parametrize(("sign", "limit_pu"), [(1, 0.95), (-1, 1.04)])
def test_a_request_is_the_least_that_holds_the_voltage(sign, limit_pu):
    settings = {"voltage": {"min_pu": 0.95, "max_pu": 1.04}}
    volumes = requested_kw(day_inputs(chain([sign * 1.0, sign * 1.0]), load=ONE_PEAK, settings=settings))
    drop_per_mw = 2 * (R_OHM + KAPPA * X_OHM) / KV**2
    expected = np.zeros_like(volumes)
    expected[int(sign < 0), PEAK, 1] = 1000 * (3 * drop_per_mw - abs(1 - limit_pu**2)) / (2 * drop_per_mw)
    np.testing.assert_allclose(volumes, expected, atol=1e-3)


def cone_program_kw(loads_mw, limits_mva, error, min_pu):
    """The method with dense matrices and its true cones, by a general optimiser."""
    count, loads_mw = len(loads_mw), np.array(loads_mw)
    below, root = np.triu(np.ones((count, count))), np.diag(error * loads_mw)
    path, z, spread = below.T * 2 * (R_OHM + KAPPA * X_OHM) / KV**2, norm.ppf(0.95), np.linalg.norm(error * loads_mw)
    z1, z2 = norm.ppf(1 - 0.025 / 1.25), norm.ppf(1 - 0.025 / 2.5)

    def margins(x):
        up, down, planned, share, k = x.reshape(5, count)
        response = (below - (below @ share)[:, None]) @ root
        sigma, sigma_u = np.linalg.norm(response, axis=1), np.linalg.norm(path @ response, axis=1)
        flow = below @ (loads_mw - planned)
        cover = [r + a * planned + b * z * spread * share for r, a in ((up, -1), (down, 1)) for b in (1, -1)]
        flows = [k - flow - z1 * sigma, k + flow - z1 * sigma, k - z2 * sigma, limits_mva - np.hypot(1, KAPPA) * k]
        return np.concatenate([*cover, *flows, up, down, 1 - path @ flow - z * sigma_u - min_pu**2])

    constraints = [{"type": "ineq", "fun": margins}, {"type": "eq", "fun": lambda x: x.reshape(5, count)[3].sum()}]
    best = minimize(lambda x: x[: 2 * count].sum(), np.full(5 * count, 0.01), constraints=constraints, tol=1e-10)
    assert best.success
    return 1000 * best.fun


@pytest.mark.parametrize(
    ("limits_mva", "error", "min_pu"), [([9, 9, 9], 0.1, 0.93), ([9, 0.7, 9], 0.2, 0.5), ([1.2, 1.0, 0.38], 0.25, 0.95)]
)
def test_with_forecast_errors_the_requests_are_those_of_the_cone_program(limits_mva, error, min_pu):
    loads_mw = [0.6, 0.5, 0.7]
    settings = {"voltage": {"min_pu": min_pu}, "static": {"forecast_error_percent": 100 * error}}
    inputs = day_inputs(chain(loads_mw, limits_mva), load=np.arange(24) == PEAK, settings=settings)
    exact_kw = cone_program_kw(loads_mw, np.array(limits_mva), error, min_pu)
    assert exact_kw > 100
    assert exact_kw - 1e-3 <= requested_kw(inputs).sum() <= 1.02 * exact_kw


def test_a_meshed_step_is_refused_by_name():
    net = feeder(meshed=True)
    opened = switching([(step, "line", 3, "in_service", 0.0) for step in range(24) if step != 7])
    with pytest.raises(InputRejected, match=r"radial grid, but it has 1 loop at step 7 \(07:00\)"):
        solve(day_inputs(net, switching=opened), "static-nodal")


def test_the_zonal_method_needs_zones():
    with pytest.raises(InputRejected, match=r"set inputs\.zones"):
        solve(day_inputs(feeder()), "static-zonal")


def test_requests_follow_each_steps_topology():
    net = chain([1.0], [0.6])
    pp.create_line_from_parameters(net, 0, 1, 1, R_OHM, X_OHM, 0, net.line.max_i_ka[0])
    volumes = requested_kw(day_inputs(net, load=1.0, switching=switching([(5, "line", 1, "in_service", 0.0)])))
    assert np.flatnonzero(volumes.sum(axis=(0, 2))).tolist() == [5]
    assert volumes.sum() == pytest.approx(1000 * (1 - 0.6 * 0.95), rel=0.01)


def test_a_step_that_no_request_can_hold_is_reported():
    net = chain([0.0], [1.0])
    net.load["q_mvar"] = 1.5
    solved = solve(day_inputs(net, [offer(PEAK, 1, 900, 50)], load=ONE_PEAK), "static-nodal")
    assert solved.figures["activated_kwh"] == 0
    assert "nothing is requested in step 19 (19:00): no volume" in solved.problems[0].message


def short_of_voltage(offers, **fields):
    """About 440 kW is requested at bus 2."""
    settings = {"voltage": {"min_pu": 0.95}} | fields.pop("settings", {})
    return day_inputs(chain([1.0, 1.0]), offers, load=ONE_PEAK, settings=settings, **fields)


def test_a_node_takes_only_its_own_offers_and_a_zone_the_cheapest():
    offers = [offer(PEAK, 2, 100, 80), offer(PEAK, 1, 400, 20), offer(PEAK - 1, 2, 50, 1, provider="early")]
    offers.append(offer(PEAK, 2, 50, 1, "down", provider="wrong way"))
    inputs = short_of_voltage(offers, zones={1: "a", 2: "a"})
    rest_kw = requested_kw(inputs).sum() - 400
    nothing = {"early": 0, "wrong way": 0}
    assert accepted(solve(inputs, "static-nodal")) == {"bus 1": 0, "bus 2": 100} | nothing
    assert accepted(solve(inputs, "static-zonal")) == {"bus 1": 400, "bus 2": pytest.approx(rest_kw)} | nothing
    assert accepted(solve(short_of_voltage(offers, zones={1: "2"}), "static-zonal"))["bus 1"] == 0


def test_offers_above_the_request_price_are_refused():
    offers = [offer(PEAK, 2, 100, 80, provider="dear"), offer(PEAK, 2, 100, 60, provider="cheap")]
    inputs = short_of_voltage(offers, settings={"static": {"request_price_eur_per_mwh": 70}})
    assert accepted(solve(inputs, "static-nodal")) == {"cheap": 100, "dear": 0}


def test_providers_constraints_hold():
    offers = [
        offer(PEAK, 2, 500, 1, provider="too large", p_min_kw=500),
        offer(PEAK, 2, 200, 10, provider="either", group="g"),
        offer(PEAK, 2, 150, 11, provider="either", group="g"),
        offer(PEAK, 2, 200, 20, provider="limited"),
        offer(PEAK, 2, 200, 5, provider="owes"),
    ]
    resources = (Resource("limited", "energy", 70), Resource("owes", "shiftable", payback_hours=3, rebound_kw=200))
    solved = solve(short_of_voltage(offers, resources=resources), "static-nodal")
    assert accepted(solved) == pytest.approx({"too large": 0, "either": 200, "limited": 70, "owes": 0})
    book = solved.base.book
    assert not broken_constraints(book.offers, solved.outcome.accepted_kw, resources, book.day)


def test_the_time_limit_is_reported():
    base, _ = stages.baseline(short_of_voltage([offer(PEAK, 2, 100, 80)]))
    outcome = clear_static(base.grid, base.state, base.limits, base.book, zonal=False, deadline=time.monotonic() - 1)
    assert (outcome.limit_reached, outcome.settled, outcome.accepted_kw.sum()) == ("time", False, 0)
