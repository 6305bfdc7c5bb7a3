from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from transformer_thermal_model.cooler import CoolerType
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
from transformer_thermal_model.schemas.thermal_model.initial_state import InitialLoad
from transformer_thermal_model.transformer import PowerTransformer

from lfm.aging.chords import AGING_FACTOR, FAST_RISE, SLOW_RISE, simulate_chords
from lfm.aging.gradient import aging_gradient, marginal_eur_per_pu
from lfm.aging.life import with_knees
from lfm.aging.thermal import aging_factor, power, simulate
from lfm.dso.aging_parameters import aging_parameters, thermal_day
from lfm.grid.assets import asset_table
from tests.cases import networks
from tests.cases.days import day_inputs, feeder, solve

LINE, PRIMARY, SECONDARY = 0, 3, 4  # positions in the feeder's assets


def thermal(loading, carried=None, **options):
    """The feeder's seven assets, all at one loading."""
    inputs = day_inputs(feeder(), **options)
    assets = asset_table(inputs)
    loading_pu = np.tile(np.resize(loading, inputs.day.steps)[:, None], len(assets))
    day = thermal_day(inputs, assets, aging_parameters(inputs, assets), loading_pu, loading_pu > -9, carried)
    return day, loading_pu


def test_hot_spots_match_known_values():
    day, loading_pu = thermal([0.5, 1.4, 1.4, 1.4, 0.5], settings={"transformers": {"loss_ratio": 5}})
    expected = [63.342, 115.762, 128.543, 137.701, 91.843]
    np.testing.assert_allclose(simulate(day, loading_pu).temperature_c[:5, PRIMARY], expected, atol=5e-4)


@pytest.mark.parametrize("minutes", [15, 60])
def test_hot_spots_match_allianders_model(minutes):
    loading = np.random.default_rng(minutes).uniform(0.1, 1.5, 24 * 60 // minutes)
    day, loading_pu = thermal(loading, settings={"step_minutes": minutes, "transformers": {"loss_ratio": 5}})
    specifications = UserTransformerSpecifications(
        load_loss=5000,
        no_load_loss=1000,
        nom_load_sec_side=1000,
        amb_temp_surcharge=0,
        top_oil_temp_rise=55,
        winding_oil_gradient=25,
        hot_spot_fac=1,
        time_const_oil=180,
        time_const_windings=4,
        oil_const_k11=1,
        winding_const_k21=1,
        winding_const_k22=1,
        oil_exp_x=0.8,
        winding_exp_y=1.6,
        end_temp_reduction=0,
    )
    times = pd.date_range("2026-07-01", periods=len(loading) + 1, freq=f"{minutes}min")
    profile = InputProfile.create(times, 1000 * np.append(loading[0], loading), np.full(len(times), 30.0))
    transformer = PowerTransformer(user_specs=specifications, cooling_type=CoolerType.ONAN)
    theirs = Model(profile, transformer, initial_condition=InitialLoad(initial_load=1000 * loading[0])).run()
    np.testing.assert_allclose(
        simulate(day, loading_pu).temperature_c[:, PRIMARY], theirs.hot_spot_temp_profile[1:], atol=1e-9
    )


def test_rated_load_ages_at_the_nominal_rate():
    day, loading_pu = thermal([1.0], soil_c=np.full(24, 12.0))
    aging = simulate(day, loading_pu)
    np.testing.assert_allclose(aging.temperature_c[-1, [LINE, PRIMARY]], [90, 110])
    np.testing.assert_allclose(aging.cost_eur[:, [LINE, PRIMARY]].sum(axis=0), [24 * 13 * 8e4 / 438e3, 24 * 4e5 / 18e4])


def test_normal_paper_ages_four_times_as_fast_at_110_c():
    day, _ = thermal([1.0], asset_overrides={("trafo", 1): {"paper": "normal"}})
    np.testing.assert_allclose(aging_factor(day.model, np.full(7, 110.0))[[PRIMARY, SECONDARY]], [1, 4])


def test_overrides_and_nameplates():
    overrides = {
        ("trafo", 2): {"replacement_cost_eur": 9e3, "ambient_offset_k": 10.0},
        ("line", 2): {"life_hours": 1e5},
    }
    net = networks.untidy()
    net.trafo.loc[3, "pfe_kw"] = 0
    inputs = day_inputs(net, asset_overrides=overrides)
    assets = asset_table(inputs)
    table = aging_parameters(inputs, assets).set_index([assets.element, assets.element_index]).sort_index()
    assert table.replacement_cost_eur["line"][[0, 1]].tolist() == [2 * 13 * 8e4, 0]  # parallel; overhead
    assert table.replacement_cost_eur["trafo"].tolist() == [4e5, 8e4, 9e3, 4e4]
    assert table.life_hours["line"][[0, 2]].tolist() == [438e3, 1e5]
    assert table.ambient_offset_k["trafo"].tolist() == [0, 0, 10, 0]
    assert table.loss_ratio["trafo"][[0, 3]].tolist() == pytest.approx([24 / 5, 5])


def test_lv_losses_only_where_the_lv_lines_are_not_modelled():
    def factors(net, **options):
        base = solve(day_inputs(net, **options)).base
        return base.lv_loss_factor_per_mw[base.grid.assets.kind == "secondary"].tolist()

    assert factors(networks.NETWORKS["cigre_lv"]()) == [0, 0, 0]
    overrides = {("trafo", 1): {"lv_reference": "day_peak"}, ("trafo", 2): {"lv_peak_ratio": 0.08}}
    assert factors(feeder(load_mw=0.2), asset_overrides=overrides) == pytest.approx(
        [0.04 / 0.2, 0.08 / 0.4, 0.04 / 0.4]
    )


def test_carried_temperatures_replace_the_steady_start():
    carried = pd.DataFrame({"element": ["trafo"], "element_index": [0], "slow_rise_k": [80.0], "fast_rise_k": [30.0]})
    steady, warm = (simulate(*thermal([0.5], start)) for start in (None, carried))
    extra_k = warm.temperature_c - steady.temperature_c
    assert extra_k[2, PRIMARY] == pytest.approx((80 - steady.rise_k[0, 0, PRIMARY]) / np.e)
    assert not np.delete(extra_k, PRIMARY, axis=1).any()


def test_gradients_match_finite_differences():
    loading = np.random.default_rng(1).uniform(-1.3, 1.3, 24)
    day, loading_pu = thermal(loading, asset_overrides={("trafo", 1): {"paper": "normal"}})
    gradient = aging_gradient(day, loading_pu, simulate(day, loading_pu))
    for step in (0, 11, 23):
        nudge = 1e-6 * (np.arange(24) == step)[:, None] * np.ones(7)
        slope = (simulate(day, loading_pu + nudge).cost_eur - simulate(day, loading_pu - nudge).cost_eur) / 2e-6
        close = {"rtol": 1e-5, "atol": 1e-8}
        np.testing.assert_allclose(gradient.eur_per_pu[step], slope.sum(axis=0), **close)
        np.testing.assert_allclose(gradient.later_eur_per_pu[step], slope[step + 1 :].sum(axis=0), **close)
        np.testing.assert_allclose(gradient.change_eur(nudge / 1e-6), slope, **close)
        np.testing.assert_allclose(gradient.of_steps(np.full(7, 23), np.arange(7))[:, step], slope[23], **close)


def test_chords_lie_just_above_on_both_sides_of_zero():
    day, loading_pu = thermal(np.random.default_rng(2).uniform(-3, 3, 24))
    for chords, at in ((SLOW_RISE, loading_pu), (FAST_RISE, loading_pu), (AGING_FACTOR, 100 + 30 * loading_pu)):
        assert (chords(day.model, at) >= chords.function(day.model, at)).all()
    error_k = simulate_chords(day, loading_pu).temperature_c - simulate(day, loading_pu).temperature_c
    assert 0 < error_k.max() < 0.01


@pytest.mark.parametrize("seed", range(8))
def test_just_the_assets_that_would_outlive_themselves_get_a_knee(seed):
    random = np.random.default_rng(seed)
    day, loading_pu = thermal(random.uniform(-1.5, 1.5, 24) if seed % 2 else [1.2])
    day = replace(day, start_rise_k=day.start_rise_k * random.uniform(0, 3))
    lost_hours = simulate(day, loading_pu).faa.sum(axis=0) * day.step_hours
    spent = np.arange(7) == seed
    life_hours = lost_hours * np.where(spent, 0.99, 1e9)
    assert np.isfinite(with_knees(day, loading_pu, life_hours).model.knee_c).tolist() == spent.tolist()


def test_the_quick_power_is_the_plain_one():
    base, exponent = np.random.default_rng(3).uniform(0, 2, (5, 5)), np.array([1, 0, 0.8, -0.2, 1])
    np.testing.assert_allclose(power(base, exponent), base**exponent, rtol=1e-15)


def test_an_asset_among_thousands_ages_as_it_does_among_seven():
    day, loading_pu = thermal(np.random.default_rng(0).uniform(0.1, 1.5, 24))
    aging = simulate(day, loading_pu)
    gradient = aging_gradient(day, loading_pu, aging)

    copies = np.random.default_rng(1).integers(7, size=2_345)
    large = simulate(day.take(copies), loading_pu[:, copies])
    whole, later = marginal_eur_per_pu(day.take(copies), loading_pu[:, copies], large)
    for name, values in vars(aging).items():
        np.testing.assert_allclose(getattr(large, name), values[..., copies], rtol=1e-12)
    np.testing.assert_allclose(whole, gradient.eur_per_pu[:, copies], rtol=1e-12)
    np.testing.assert_allclose(later, gradient.later_eur_per_pu[:, copies], rtol=1e-12)
