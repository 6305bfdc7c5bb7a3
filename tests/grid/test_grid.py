import copy
import datetime as dt
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

from lfm.errors import ComputationFailed
from lfm.grid.powerflow import Grid
from lfm.grid.sensitivities import Sensitivities, Weights
from lfm.grid.shares import FlowShares
from lfm.inputs.model import Regulator
from lfm.market.clearing import clear
from lfm.market.request_file import parse_request, request_bytes
from tests.cases import networks
from tests.cases.days import EVENING, day_inputs, feeder, offer, solve, switching
from tests.cases.oracle import Oracle, injections, plain_runpp

PEAK = 18


def branch_results(net, column):
    return np.nan_to_num(
        np.concatenate([net[f"res_{kind}"][column].to_numpy(float) for kind in ("line", "trafo", "trafo3w")])
    )


def assert_equals_runpp(solved, inputs, steps):
    state, offers = solved.outcome.state, solved.base.book.offers
    for step in steps:
        net = plain_runpp(inputs, step, injections(offers, solved.outcome.accepted_kw, step))
        np.testing.assert_allclose(state.vm_pu[step], net.res_bus.vm_pu, atol=1e-7)
        np.testing.assert_allclose(100 * state.current_pu[step], branch_results(net, "loading_percent"), atol=1e-4)
        assert state.losses_mw[step] == pytest.approx(branch_results(net, "pl_mw").sum(), abs=1e-6)


@pytest.fixture(scope="module", params=networks.NETWORKS)
def with_offers(request):
    net = networks.NETWORKS[request.param]()
    offers = [offer(step, bus, kw, -400.0) for bus, kw in networks.load_buses(net).items() for step in (12, PEAK)]
    inputs = day_inputs(net, offers)
    return inputs, solve(inputs)


def test_validated_state_equals_plain_runpp(with_offers):
    inputs, solved = with_offers
    assert solved.figures["activated_kwh"] > 0
    assert solved.figures["settled"]
    assert_equals_runpp(solved, inputs, [3, 12, PEAK])


def test_sensitivities_match_finite_differences(with_offers):
    inputs, solved = with_offers
    grid, sensitivities = solved.base.grid, solved.linear.sensitivities
    assets = np.eye(len(grid.assets))
    analytic = {
        "vm": sensitivities.gradient(PEAK, Weights(vm_pu=np.eye(len(grid.buses)))),
        "loading": sensitivities.gradient(PEAK, Weights(current_pu=assets)),
        "losses": sensitivities.gradient(PEAK, Weights(losses_mw=np.ones(1))),
    }
    forward = sensitivities.voltage_change_pu(PEAK, np.eye(len(grid.places)))
    np.testing.assert_allclose(forward.T, analytic["vm"], atol=1e-9)
    for row in inputs.offers[inputs.offers.step == PEAK].iloc[[0, -1]].itertuples():
        change_mw, place = row.p_max_kw / 1e5, np.searchsorted(grid.places, row.bus)
        more, less = (plain_runpp(inputs, PEAK, [(row.bus, mw)]) for mw in (change_mw, -change_mw))
        differences = {
            "vm": np.nan_to_num(more.res_bus.vm_pu - less.res_bus.vm_pu),
            "loading": (branch_results(more, "loading_percent") - branch_results(less, "loading_percent")) / 100,
            "losses": branch_results(more, "pl_mw").sum() - branch_results(less, "pl_mw").sum(),
        }
        for name, difference in differences.items():
            expected = difference / (2 * change_mw)
            np.testing.assert_allclose(analytic[name][:, place], expected, atol=2e-3 * np.abs(expected).max() + 1e-6)


@pytest.mark.parametrize("measure", ["current", "apparent_power"])
@pytest.mark.parametrize("build", [networks.untidy, networks.three_winding])
def test_the_dlmp_is_the_slope_of_each_ac_cost(build, measure):
    net = build()
    bus = net.load.bus.iloc[0]
    settings = {"transformers": {"secondary_loading": measure}, "voltage": {"min_pu": 0.97}}
    solved = solve(day_inputs(net, [offer(PEAK, bus, 1, 1e5)], settings=settings))
    grid, valuer = solved.base.grid, solved.valuer
    place = np.searchsorted(grid.places, bus)

    def benefit_eur(mw):
        dispatch_mw = grid.no_dispatch()
        dispatch_mw[PEAK, place] = mw
        return valuer.benefit_eur(valuer.judge(grid.solve(dispatch_mw)))

    slope = (benefit_eur(1e-4) - benefit_eur(-1e-4)) / 2e-4
    ex_ante = solved.outcome.ex_ante
    np.testing.assert_allclose(ex_ante.eur_per_mw[:, PEAK, place], slope.sum(axis=1), rtol=1e-4, atol=1e-4)
    assert ex_ante.later_eur_per_mw[PEAK, place] == pytest.approx(slope[:, PEAK + 1 :].sum(), rel=1e-4)
    assert slope[:, PEAK + 1 :].sum() > 0


def test_shares_are_downstream_sums_on_a_radial_grid_and_divide_on_a_ring():
    def line_shares(net):
        grid = Grid(day_inputs(net))
        (shares,) = FlowShares().flows(grid.solve(grid.no_dispatch()), grid.heats_by_power).shares
        return shares.toarray()[: len(net.line), np.searchsorted(grid.places, [3, 5, 7])]

    assert line_shares(feeder()).tolist() == [[-1, -1, -1], [0, -1, -1], [0, 0, -1]]
    ring = feeder()
    pp.create_line_from_parameters(ring, 1, 6, 13, 0.9, 0.4, 100, 0.045)
    np.testing.assert_allclose(line_shares(ring)[[0, 3]], [[-0.75, -0.5, -0.25], [-0.25, -0.5, -0.75]], atol=1e-6)


@pytest.mark.parametrize(
    ("date", "minutes", "steps"),
    [(dt.date(2026, 3, 29), 60, 23), (dt.date(2026, 10, 25), 30, 50), (dt.date(2026, 3, 29), 15, 92)],
)
def test_short_and_long_days(date, minutes, steps):
    inputs = day_inputs(feeder(), [offer(steps * 3 // 4, 7, 50, 20.0)], settings={"step_minutes": minutes}, date=date)
    solved = solve(inputs)
    assert len(solved.tables["benefits"]) == steps
    assert solved.figures["payments_eur"] == pytest.approx(50 * minutes / 60 * 20 / 1000)
    assert solved.objective_eur == pytest.approx(Oracle(inputs, inputs.offers).objective_eur([50]), abs=1e-4)


def test_a_diverging_step_is_named():
    load = EVENING.copy()
    load[20] = 12
    with pytest.raises(ComputationFailed, match=r"diverged at step 20 \(20:00\)"):
        solve(day_inputs(feeder(), load=load))


def test_a_step_near_voltage_collapse_is_solved():
    load = EVENING.copy()
    load[20] = 2.15
    inputs = day_inputs(feeder(), load=load)
    solved = solve(inputs)
    assert solved.figures["baseline"].vm_min_pu < 0.6
    assert_equals_runpp(solved, inputs, [20])


@pytest.mark.parametrize("step", [PEAK, 3])
def test_pandapower_refuses_a_wrong_state(step):
    grid = Grid(day_inputs(feeder()))
    state = grid.solve(grid.no_dispatch())
    other_mw = state.dispatch_mw.copy()
    other_mw[step, -1] = 0.001
    with pytest.raises(ComputationFailed, match=f"does not confirm the voltages at step {step}"):
        grid.confirm(replace(state, dispatch_mw=other_mw), range(24))


def test_an_evening_outage_changes_the_dispatch():
    offers = [offer(step, bus, 200, 120.0) for step in (18, 19) for bus in (3, 5, 7)]
    plan = switching(
        [(19, "line", 3, "in_service", 0), (20, "line", 3, "in_service", 0), (5, "ext_grid", 0, "vm_pu", 1.02)]
    )
    inputs = day_inputs(feeder(load_mw=0.4, meshed=True), offers, settings={"voltage": {"min_pu": 0.915}})
    usual, cut = solve(inputs), solve(planned := replace(inputs, switching=plan))
    bought_kw = [solved.dispatch.groupby("step").accepted_kw.sum()[19] for solved in (usual, cut)]
    assert bought_kw[1] > bought_kw[0] + 100
    assert_equals_runpp(cut, planned, [5, 6, 18, 19, 20, 21])
    oracle = Oracle(planned, cut.base.book.offers)
    assert cut.objective_eur == pytest.approx(oracle.objective_eur(cut.outcome.accepted_kw), abs=1e-3)


@pytest.mark.parametrize("method", ["iterated", "one-shot"])
def test_offers_at_an_unsupplied_bus_are_left_out(method):
    plan = switching([(19, "line", 2, "in_service", 0)])
    solved = solve(day_inputs(feeder(), [offer(18, 7, 50, -5.0), offer(19, 7, 50, -5.0)], switching=plan), method)
    assert solved.dispatch.accepted_kw.tolist() == [50, 0]
    assert solved.dispatch.held_by.tolist() == ["", "unsupplied"]
    assert "no supply at bus 6, 7 in step 19 (19:00): 420 kWh" in solved.problems[0].message


def controlled_taps(inputs, offers, accepted_kw):
    """pandapower's own controller, step after step."""
    net, taps, voltages = copy.deepcopy(inputs.net), [], []
    DiscreteTapControl(net, 0, 1.02 - 0.0055, 1.02 + 0.0055)
    for step in range(inputs.day.steps):
        plain_runpp(inputs, step, injections(offers, accepted_kw, step), net)
        pp.runpp(net, numba=False, run_control=True)
        taps.append(net.trafo.tap_pos[0])
        voltages.append(net.res_bus.vm_pu.to_numpy().copy())
    return taps, voltages


def test_taps_regulate_as_pandapowers_controller_does_and_answer_to_the_dispatch():
    offers = [offer(step, bus, 400, -300.0) for step in (17, 18, 19) for bus in (3, 5, 7)]
    inputs = day_inputs(networks.regulated(), offers, regulators=(Regulator("trafo", 0, 1, 1.02, 0.011),))
    solved = solve(inputs)
    offers = solved.base.book.offers
    for state, accepted_kw in ((solved.base.state, np.zeros(9)), (solved.outcome.state, solved.outcome.accepted_kw)):
        taps, voltages = controlled_taps(inputs, offers, accepted_kw)
        assert state.tap_positions[:, 0].tolist() == taps
        np.testing.assert_allclose(state.vm_pu, voltages, atol=1e-6)
    assert len(set(solved.base.state.tap_positions[:, 0])) > 1
    assert (solved.base.state.tap_positions != solved.outcome.state.tap_positions).any()


def test_a_planned_tap_holds_and_a_narrow_band_does_not_hunt_for_ever():
    plan = switching([(4, "trafo", 0, "tap_pos", 3)])
    grid = Grid(day_inputs(networks.regulated(), regulators=(Regulator("trafo", 0, 1, 1.02, 0.001),), switching=plan))
    state = grid.solve(grid.no_dispatch())
    assert state.tap_positions[4, 0] == 3
    assert np.abs(np.delete(state.vm_pu[:, 1], 4) - 1.02).max() < 0.011


@pytest.mark.parametrize("method", ["iterated", "one-shot"])
@pytest.mark.parametrize(("offer_bus", "bought_kw"), [(None, 0), (0, 0), (1, 20)], ids=["no places", "slack", "load"])
def test_a_grid_of_one_overhead_line_in_which_nothing_ages(method, offer_bus, bought_kw):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.5, 0.6, 0.1, 0, 0.2, type="ol")
    pp.create_load(net, 1, 0.08)
    solved = solve(day_inputs(net, [] if offer_bus is None else [offer(PEAK, offer_bus, 20, 50.0)]), method)
    assert solved.figures["activated_kwh"] == bought_kw
    assert set(solved.tables["shortfalls"].query("cures").bus) == {1}
    again = parse_request(request_bytes(solved.outcome.request), "request")
    assert clear(again, solved.base.book).accepted_kw.sum() == bought_kw


def test_sensitivities_that_a_later_state_took_over_still_answer_for_their_own():
    grid, by_bus = Grid(day_inputs(feeder()), np.array([7])), Weights(vm_pu=np.eye(8))
    before, dispatch_mw = grid.solve(grid.no_dispatch()), grid.no_dispatch()
    dispatch_mw[PEAK] = 0.3
    after = grid.solve(dispatch_mw, [before])
    first = Sensitivities(before, grid.heats_by_power)
    second = Sensitivities(after, grid.heats_by_power, first)
    back = Sensitivities(before, grid.heats_by_power, first)
    assert not np.allclose(first.gradient(PEAK, by_bus), second.gradient(PEAK, by_bus), rtol=0.01)
    for shared in (first, second, back):
        alone = Sensitivities(shared.state, grid.heats_by_power)
        for step in (3, PEAK):
            np.testing.assert_array_equal(shared.gradient(step, by_bus), alone.gradient(step, by_bus))
