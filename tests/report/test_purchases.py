"""Purchases by zone, feeder or provider, and the merit order."""

import numpy as np
import pandas as pd
import pytest

from lfm import Store
from lfm.report.feeders import feeder_heads
from lfm.report.groups import groups_of, stacked_bars
from lfm.report.merit import merit_order
from lfm.report.reading import Reading
from tests.report.days import altered


def links(*rows):
    """Each is an element, its two buses, and optionally "open" or "primary". Its index is its place in the list."""
    return pd.DataFrame(
        {"element": row[0], "element_index": index, "from_bus": row[1], "to_bus": row[2]}
        | {"is_open": "open" in row, "is_primary": "primary" in row}
        for index, row in enumerate(rows)
    )


def buses_by_head(table, slack=0):
    found = {}
    for bus, head in sorted(feeder_heads(table, [slack]).items()):
        found.setdefault(head and head[1], []).append(bus)
    return found


def test_a_feeder_starts_at_coupled_busbars_and_ends_at_an_open_tie():
    station = (("trafo", 0, 1, "primary"), ("switch", 1, 2))
    feeders = (("line", 1, 3), ("line", 3, 4), ("trafo", 4, 5), ("line", 2, 6), ("line", 6, 4, "open"), ("trafo", 2, 7))
    assert buses_by_head(links(*station, *feeders)) == {None: [0, 1, 2], 2: [3, 4, 5], 5: [6], 7: [7]}


def test_a_closed_ring_is_split_in_the_middle():
    ring = (("line", bus, bus + 1) for bus in range(1, 5))
    assert buses_by_head(links(("trafo", 0, 1, "primary"), *ring, ("line", 5, 1))) == {
        None: [0, 1],
        1: [2, 3],
        5: [4, 5],
    }


def test_a_low_voltage_grid_forks_behind_its_transformer_and_a_spare_line_joins_its_neighbour():
    table = links(("trafo", 0, 1), ("line", 1, 2), ("line", 1, 3), ("line", 3, 4, "open"), ("line", 8, 9))
    assert buses_by_head(table) == {None: [0, 1], 1: [2], 2: [3, 4]}


def groups(days, tmp_path, **changes):
    store = Store(tmp_path)
    with store.open(altered(days, "stress", store, **changes)) as view:
        dispatch = view.table("dispatch").merge(view.table("buses")[["bus", "zone"]])
        return groups_of(Reading(view)), dispatch[dispatch.accepted_kw > 1e-6]


def kwh_by_name(found):
    return dict(zip(found.names, found.kw.sum(axis=(1, 2)), strict=True))


def test_purchases_go_by_zone_and_those_in_none_are_kept(days, tmp_path):
    found, bought = groups(days, tmp_path, buses=lambda rows: rows.assign(zone=rows.zone.mask(rows.bus == 23)))
    expected = bought.groupby(("Zone " + bought.zone).fillna("In no zone")).accepted_kw.sum()
    assert found.noun == "zone" and kwh_by_name(found) == pytest.approx(expected.to_dict())
    assert found.names[0] == expected.idxmax() and "In no zone" in found.names


def test_without_zones_they_go_by_feeder(days, tmp_path):
    def buy_all(rows):
        return rows.assign(accepted_kw=rows.offered_kw)

    found, bought = groups(days, tmp_path, buses=lambda rows: rows.assign(zone=None), dispatch=buy_all)
    # CIGRE's second feeder has the MV buses 12 to 14, whose offers are at the LV buses 27 and 28.
    on_second = bought.bus.isin([27, 28])
    expected = {
        "Feeder Line 1-2": bought.accepted_kw[~on_second].sum(),
        "Feeder Line 12-13": bought.accepted_kw[on_second].sum(),
    }
    assert found.noun == "feeder" and kwh_by_name(found) == pytest.approx(expected)


def test_few_providers_are_named(days, tmp_path):
    found, bought = groups(days, tmp_path, dispatch=lambda rows: rows.assign(provider="P" + (rows.bus % 3).astype(str)))
    assert kwh_by_name(found) == pytest.approx(bought.groupby("provider").accepted_kw.sum().to_dict())


def test_groups_beyond_the_colours_are_summed(days, tmp_path):
    found, bought = groups(days, tmp_path, buses=lambda rows: rows.assign(zone=rows.bus.astype(str)))
    bars = stacked_bars(found)
    assert bars[-1]["name"] == f"{bought.bus.nunique() - 8} other zones"
    assert np.nansum([np.array(bar["y"], dtype=float) for bar in bars]) == pytest.approx(
        bought.accepted_kw.sum(), abs=0.2
    )


def merit(store, run_id, step=None, **options):
    with store.open(run_id) as view:
        (picker,) = merit_order(Reading(view), step, **options).blocks
        dispatch = view.table("dispatch")
    nth = 0 if picker.asked else picker.selected
    (figure,) = picker.figures
    return picker, {trace["name"]: trace for trace in figure.traces[nth]}, figure.captions[nth], dispatch


def test_the_merit_order_opens_on_the_dearest_step_with_each_offer_against_its_own_value(days):
    picker, traces, caption, dispatch = merit(days.store, days.ids["base"])
    step = dispatch.groupby("step").payment_eur.sum().idxmax()
    offers = dispatch[dispatch.step == step].sort_values("price_eur_per_mwh")
    assert picker.options[picker.selected].startswith(f"{step}:00") and len(picker.options) == 24
    taken, left, values = traces["Accepted, up"], traces["Refused"], traces["Value at its bus"]
    assert np.dot(taken["width"], taken["y"]) / 1000 == pytest.approx(offers.payment_eur.sum(), abs=0.01)
    assert sum(left["width"]) == pytest.approx((offers.offered_kw - offers.accepted_kw).sum(), abs=0.05)
    assert values["y"] == pytest.approx(offers.value_eur_per_mwh, abs=0.005)
    assert values["x"] == pytest.approx(offers.offered_kw.cumsum() - offers.offered_kw / 2, abs=0.01)
    middle, width, price = np.array(
        sorted(zip(*(taken[key] + left[key] for key in ("x", "width", "y")), strict=True))
    ).T
    assert middle + width / 2 == pytest.approx(width.cumsum(), abs=0.05) and (np.diff(price) >= 0).all()
    assert (
        f"from {offers.value_eur_per_mwh.min():.2f} to {offers.value_eur_per_mwh.max():.2f} EUR/MWh, by bus" in caption
    )


def test_down_runs_to_the_left_and_is_worth_the_negative(days):
    _, traces, _, dispatch = merit(days.store, days.ids["long"], 2, address="/prices")
    offers = dispatch[(dispatch.step == 2) & (dispatch.bus == 15)].set_index("direction")
    assert [traces["Accepted, down"][key] for key in ("x", "width", "y")] == [[-25], [50], [-150]]
    values = dict(zip(traces["Value at its bus"]["x"], traces["Value at its bus"]["y"], strict=True))
    assert values[-25] == pytest.approx(-offers.value_eur_per_mwh["up"], abs=0.005)


def test_a_value_far_above_every_price_is_marked_as_off_the_scale(days):
    picker, traces, _, dispatch = merit(days.store, days.ids["stress"])
    assert picker.selected in {each.step for each in days.summary("stress").remaining}
    highest = dispatch[dispatch.step == picker.selected].value_eur_per_mwh.max()
    above = traces["Value above the scale"]
    assert max(above["y"]) < max(above["customdata"]) == pytest.approx(highest, abs=0.005)


def test_a_method_without_values_claims_none(days):
    _, traces, caption, _ = merit(days.store, days.ids["static"])
    assert set(traces) == {"Accepted, up", "Refused"} and "puts no value" in caption


def test_a_large_book_is_cut_and_says_so(days, tmp_path):
    def multiplied(rows):
        return pd.concat([rows, *(rows.assign(accepted_kw=0.0, payment_eur=0.0, offer_id=f"{n}") for n in range(40))])

    store = Store(tmp_path)
    picker, traces, caption, dispatch = merit(store, altered(days, "base", store, dispatch=multiplied))
    assert len(picker.options) == 1 and "all 24" in picker.note and "Only 400 are drawn" in caption
    assert sum(traces["Accepted, up"]["width"]) == pytest.approx(
        dispatch.groupby("step").accepted_kw.sum().max(), abs=0.05
    )
