"""The authors' two days, against figures from an independent implementation of their method."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from lfm.aging.chords import simulate_chords
from lfm.inputs.area import read_area
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.market.request import CABLE_AGING
from lfm.pipeline import stages
from tests.cases.days import solve, with_settings, without_thermal_limits
from tests.cases.monte_carlo import monte_carlo, percent_errors
from tests.cases.oracle import Oracle
from tests.market.test_one_shot import assert_epigraphs_tight

DAYS = ("base", "stress")
TRAFO_0, TRAFO_2, LINE_0, LINE_9 = 15, 17, 0, 9  # positions among the assets


@pytest.fixture(scope="module")
def inputs(shared):
    def read(day):
        area = read_area(shared / "published" / f"{day}.toml")
        date = area.settings.default_date
        return read_inputs(area.settings, date, gather_sources(area, date))

    return {day: read(day) for day in DAYS}


@pytest.fixture(scope="module")
def paper(inputs):
    by_power = {"secondary_loading": "apparent_power"}
    return {day: solve(with_settings(inputs[day], transformers=by_power), "one-shot") for day in DAYS}


def baseline_figures(solved):
    aging, load_mw = solved.valuer.baseline.aging, -solved.base.grid.inputs.injection_mw.sum(axis=1)
    return {
        "energy_mwh": load_mw.sum(),
        "peak_mw": load_mw.max(),
        "voltage_penalty_eur": solved.figures["baseline"].voltage_penalty_eur,
        "trafo_0_hot_spot_c": aging.temperature_c[:, TRAFO_0].max(),
        "trafo_0_eur": aging.cost_eur[:, TRAFO_0].sum(),
        "line_0_hours": aging.faa[:, LINE_0].sum(),
        "line_0_eur": aging.cost_eur[:, LINE_0].sum(),
        "line_9_eur": aging.cost_eur[:, LINE_9].sum(),
        "trafo_2_hours": aging.faa[:, TRAFO_2].sum(),
    }


@pytest.mark.parametrize(
    ("figure", "expected"),
    {
        "energy_mwh": ("808.62", "811.27"),
        "peak_mw": ("44.29", "44.86"),
        "voltage_penalty_eur": ("719.74", "4329.57"),
        "trafo_0_hot_spot_c": ("123.08", "125.22"),
        "trafo_0_eur": ("446.14", "487.97"),
        "line_0_hours": ("3.56", "18.24"),
        "line_0_eur": ("1.83", "9.39"),
        "line_9_eur": ("1.48", "11.51"),
        "trafo_2_hours": ("12.2", "19.4"),
    }.items(),
)
def test_baseline(paper, figure, expected):
    for day, text in zip(DAYS, expected, strict=True):
        rounding = 0.5 * 10 ** -len(text.partition(".")[2])
        assert baseline_figures(paper[day])[figure] == pytest.approx(float(text), rel=1e-3, abs=rounding)


@pytest.mark.parametrize(
    ("day", "kwh", "peak_kw", "payments_eur", "dlmp"),
    [("base", 1387, 557, 90.0, 74.7), ("stress", 3457, 1368, 243.8, 118.2)],
)
def test_the_papers_clearing(paper, day, kwh, peak_kw, payments_eur, dlmp):
    figures = paper[day].figures
    assert [figures["activated_kwh"], figures["peak_kw"], figures["payments_eur"]] == pytest.approx(
        [kwh, peak_kw, payments_eur], rel=0.03
    )
    (price,) = paper[day].tables["dlmp"].query("stage == 'ex_ante' and step == 19 and bus == 15").itertuples()
    assert price.total_eur_per_mwh - price.voltage_eur_per_mwh == pytest.approx(dlmp, rel=0.01)
    assert_epigraphs_tight(paper[day])


@pytest.mark.parametrize(("day", "expected_eur", "rounding"), [("base", 6.45, 0.005), ("stress", 37.0, 0.05)])
def test_all_cables_match_once_overhead_lines_age_too(inputs, day, expected_eur, rounding):
    """The reference figure counts the three overhead lines as cables. lfm does not, which is 0.002 EUR less."""
    net = copy.deepcopy(inputs[day].net)
    net.line["type"] = "cs"
    ours_eur, all_eur = (
        stages.aging(stages.baseline(case)[0], None)[0].baseline.cost_eur[CABLE_AGING].sum()
        for case in (inputs[day], replace(inputs[day], net=net))
    )
    assert all_eur == pytest.approx(expected_eur, abs=rounding)
    assert 0 < all_eur - ours_eur < 0.003


def test_chord_temperatures_are_within_a_hundredth_of_a_kelvin(paper):
    valuer = paper["base"].valuer
    chords = simulate_chords(valuer.thermal, valuer.baseline.state.loading_pu)
    error_k = np.abs(chords.temperature_c - valuer.baseline.aging.temperature_c)[:, [TRAFO_0, LINE_0]]
    assert 0 < error_k.max() < 0.01


@pytest.mark.parametrize(
    ("day", "least_eur", "status"), [("base", 733.2, "cleared"), ("stress", 4390.5, "cleared_with_violations")]
)
def test_iterated_reaches_the_ac_optimum(inputs, day, least_eur, status):
    solved = solve(inputs[day])
    offers, accepted_kw = solved.base.book.offers, solved.outcome.accepted_kw
    judged_eur = Oracle(inputs[day], offers).objective_eur(accepted_kw)
    assert Oracle(without_thermal_limits(inputs[day]), offers).objective_eur(accepted_kw) >= least_eur
    assert solved.objective_eur == pytest.approx(judged_eur, abs=0.005)
    assert solved.figures["status"] == status
    assert solved.figures["voltage_error_pu"] <= 1e-4
    assert set(solved.tables["shortfalls"].step) == ({19} if day == "stress" else set())


@pytest.mark.parametrize(("day", "papers_eur"), [("base", 733.47), ("stress", 4391.16)])
def test_the_thermal_limits_change_only_the_stress_days_objective(inputs, day, papers_eur):
    limited, free = solve(inputs[day]), solve(without_thermal_limits(inputs[day]))
    assert free.objective_eur == pytest.approx(papers_eur, abs=0.005)
    assert limited.outcome.accepted_kw == pytest.approx(free.outcome.accepted_kw, abs=1.0)
    for key in ("net_welfare_eur", "voltage_benefit_eur"):
        assert limited.figures[key] == pytest.approx(free.figures[key], abs=0.01)
    assert limited.figures["status"] == free.figures["status"]
    assert (limited.figures["overload_benefit_eur"] > 0) == (day == "stress")


@pytest.mark.parametrize(("confidence", "risk", "most_eur"), [(None, (0.55, 0.65), 92), (0.95, (0.03, 0.07), 225)])
def test_the_base_day_with_small_forecast_errors(inputs, confidence, risk, most_eur):
    day = with_settings(
        inputs["base"], risk={"confidence": confidence, "common_error_percent": 2, "own_error_percent": 5}
    )
    solved = solve(day)
    exceeded, _ = monte_carlo(day, solved.base.book.offers, solved.outcome.accepted_kw, percent_errors(day, 3000))
    assert risk[0] < exceeded.mean(axis=0).max() <= risk[1] and solved.figures["payments_eur"] <= most_eur
    assert solved.tables["risk_steps"].probability.to_numpy() == pytest.approx(exceeded.mean(axis=0), abs=0.03)


def test_indivisible_offers(inputs):
    offers = inputs["base"].offers
    solved = solve(replace(inputs["base"], offers=offers.assign(p_min_kw=offers.p_max_kw)))
    assert Oracle(inputs["base"], solved.base.book.offers).objective_eur(solved.outcome.accepted_kw) >= 725
    assert set(solved.dispatch.accepted_kw) == {0, 120}
