import time

import pandapower as pp
import pytest
from scipy.optimize import brentq

from lfm.comparison.opf import clear_by_opf
from lfm.pipeline import stages
from tests.cases.days import day_inputs, feeder, offer, solve, switching
from tests.cases.oracle import plain_runpp
from tests.comparison.test_static import ONE_PEAK, PEAK, accepted, chain

NARROW = {"voltage": {"min_pu": 0.95, "max_pu": 1.04}}


def needed_kw(inputs, margin, bus, sign=1, fixed=()):
    """The volume at one bus that brings `margin` to zero, by plain power flows."""
    return brentq(lambda kw: margin(plain_runpp(inputs, PEAK, (*fixed, (bus, sign * kw / 1000)))), 0, 900, xtol=1e-3)


def lowest_voltage(net):
    return net.res_bus["vm_pu"].min() - 0.95


def test_it_buys_the_cheapest_cure():
    offers = [offer(PEAK, 2, 200, 30, provider="cheap"), offer(PEAK, 2, 900, 60), offer(PEAK, 1, 900, 55)]
    inputs = day_inputs(chain([1.0, 1.0]), [*offers, offer(3, 2, 50, 1, provider="idle")], ONE_PEAK, settings=NARROW)
    solved = solve(inputs, "ac-opf")
    rest_kw = needed_kw(inputs, lowest_voltage, 2, fixed=[(2, 0.2)])
    assert accepted(solved) == pytest.approx({"cheap": 200, "bus 2": rest_kw, "bus 1": 0, "idle": 0}, abs=0.1)
    assert solved.figures["status"] == "cleared"


def test_it_curtails_against_an_overvoltage_and_takes_negative_prices():
    offers = [offer(PEAK, 2, 900, 30, "down"), offer(3, 1, 50, -5, "down", provider="pays")]
    inputs = day_inputs(chain([-1.0, -1.0]), offers, ONE_PEAK, settings=NARROW)
    expected_kw = needed_kw(inputs, lambda net: net.res_bus["vm_pu"].max() - 1.04, 2, -1)
    assert accepted(solve(inputs, "ac-opf")) == pytest.approx({"bus 2": expected_kw, "pays": 50}, abs=0.1)


def test_it_holds_overload_limits_behind_phase_shifts_and_planned_taps():
    settings = {"voltage": {"min_pu": 0.5}, "overload": {"trafo_percent": 100}}
    plan = switching([(PEAK, "ext_grid", 0, "vm_pu", 1.03)])
    net = feeder(load_mw=[0.2, 0.2, 0.45])
    inputs = day_inputs(net, [offer(PEAK, 7, 300, 30)], ONE_PEAK, settings=settings, switching=plan)
    after = solve(inputs, "ac-opf").figures["validated"]
    assert after.max_trafo_loading_percent == pytest.approx(100, abs=0.01)


def test_the_networks_own_costs_limits_generators_and_wards_do_not_move():
    net = chain([1.0, 0.7, 0.7])
    pp.create_gen(net, 1, 0.4, 0.985, scaling=0.5, controllable=True, min_p_mw=0, max_p_mw=5, max_q_mvar=5)
    pp.create_xward(net, 2, 0.1, 0.02, 0.05, 0.0, 1.0, 40.0, 0.96)
    pp.create_impedance(net, 0, 1, 0.003, 0.002, sn_mva=0.01, bf_pu=2.0)
    pp.create_poly_cost(net, 0, "ext_grid", 500)
    net.load[["controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = [True, 0.0, 1.0, 0.0, 1.0]
    net.line["max_loading_percent"], net.ext_grid["controllable"] = 1.0, True
    inputs = day_inputs(net, [offer(PEAK, 3, 900, 30)], ONE_PEAK, settings=NARROW)
    assert accepted(solve(inputs, "ac-opf"))["bus 3"] == pytest.approx(needed_kw(inputs, lowest_voltage, 3), abs=0.1)


def test_an_open_line_end_has_no_limit_of_its_own():
    net = chain([2.0, 2.0])
    for opened in ([0], [0, 2]):
        tie = pp.create_line_from_parameters(net, 2, 0, 1, 0.5, 0.4, 200, 0.3)
        for bus in opened:
            pp.create_switch(net, bus, tie, "l", closed=False)
    inputs = day_inputs(net, [offer(PEAK, 2, 1500, 30)], ONE_PEAK, settings={"voltage": {"min_pu": 0.86}})
    figures = solve(inputs, "ac-opf").figures
    assert figures["baseline"].vm_min_pu < 0.85
    assert figures["validated"].vm_min_pu == pytest.approx(0.86, abs=1e-5)


def test_a_step_without_a_solution_buys_nothing_and_is_reported():
    solved = solve(day_inputs(chain([1.0, 1.0]), [offer(PEAK, 2, 50, 30)], ONE_PEAK, settings=NARROW), "ac-opf")
    assert (solved.figures["activated_kwh"], solved.figures["status"]) == (0, "cleared_with_violations")
    assert "no solution in step 19 (19:00)" in solved.problems[0].message


def test_constrained_offers_are_left_out_with_a_warning():
    offers = [offer(PEAK, 2, 900, 1, provider="whole", p_min_kw=900), offer(PEAK, 2, 900, 60)]
    solved = solve(day_inputs(chain([1.0, 1.0]), offers, ONE_PEAK, settings=NARROW), "ac-opf")
    assert accepted(solved)["whole"] == 0 < accepted(solved)["bus 2"]
    assert "offers of 'whole' are left out" in solved.problems[0].message


def test_the_time_limit_is_reported():
    base, _ = stages.baseline(day_inputs(chain([1.0, 1.0]), [offer(PEAK, 2, 900, 30)], ONE_PEAK, settings=NARROW))
    outcome = clear_by_opf(base.grid, base.state, base.limits, base.book, deadline=time.monotonic() - 1)
    assert (outcome.limit_reached, outcome.accepted_kw.sum()) == ("time", 0)
