import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from lfm.web import layout
from lfm.web.diagram import node_of_buses
from tests.report.days import altered
from tests.web.conftest import client_of


def diagram(client, run_id, quantity="voltage"):
    return client.get(f"/api/runs/{run_id}/diagram?quantity={quantity}").json()


def values(drawing):
    return np.array([stage["values"] for stage in drawing["stages"]], dtype=float)


def test_each_bus_has_its_stored_voltage_and_violations_are_flagged(client, days):
    drawing = diagram(client, days.ids["stress"])
    with days.open("stress") as view:
        stored = view.table("bus_states").pivot(index=["stage", "step"], columns="bus", values="vm_pu")
    assert values(drawing).ravel() == pytest.approx(stored.to_numpy().ravel(), abs=1e-4)
    flagged = {(step, stored.columns[n]) for step, nodes in enumerate(drawing["stages"][1]["flagged"]) for n in nodes}
    assert flagged == {(v.step, v.element_index) for v in days.summary("stress").remaining}


def test_loadings_sit_on_edges_and_prices_on_buses_with_offers(client, days):
    drawing = diagram(client, days.ids["base"], "loading")
    with days.open("base") as view:
        line = view.table("asset_states").query("stage == 'baseline' and element == 'line' and element_index == 1")
        price = view.table("dlmp").query("stage == 'final' and bus == 23")
    edge = next(nth for nth, name in enumerate(drawing["names"]) if name.startswith("line 1 "))
    assert values(drawing)[0, :, edge] == pytest.approx(line.loading_percent.to_numpy(), abs=0.06)
    prices = values(diagram(client, days.ids["base"], "dlmp"))
    assert prices[1, :, 23] == pytest.approx(price.total_eur_per_mwh.to_numpy(), abs=0.06)
    assert np.isnan(prices[:, :, 0]).all()
    assert diagram(client, days.ids["static"], "dlmp")["stages"] == []


def test_a_large_grid_shows_each_substation_with_the_worst_behind_it(days, store):
    """Each of the example's 14 LV buses gets a street of 100 more, the last of which is the weakest."""
    houses = pd.DataFrame(
        [(1000 * bus + n, bus, n) for bus in range(15, 29) for n in range(100)], columns=["house", "bus", "n"]
    )

    def streets(rows):
        lines = {"element_index": houses.house, "from_bus": np.where(houses.n, houses.house - 1, houses.bus)}
        return pd.concat([rows, pd.DataFrame(lines).assign(element="line", to_bus=houses.house, is_open=False)])

    def voltages(rows):
        behind = rows.merge(houses)
        return pd.concat([rows, behind.assign(bus=behind.house, vm_pu=behind.vm_pu - 0.001 * behind.n)[rows.columns]])

    def buses(rows):
        return pd.concat([rows, pd.DataFrame({"bus": houses.house, "vn_kv": 0.4, "is_slack": False})])

    client = client_of(store)
    small = diagram(client, altered(days, "base", store))
    large = diagram(client, altered(days, "base", store, buses=buses, links=streets, bus_states=voltages))
    assert (large["buses"], large["edges"]) == (1429, small["edges"])
    assert large["names"][23].endswith("and 100 buses behind it")
    assert values(large)[..., 15:] == pytest.approx(values(small)[..., 15:] - 0.099, abs=2e-4)


@pytest.mark.parametrize("vn_kv", [0.4, 20])
@pytest.mark.parametrize("reach", [1, 30, 10_000])
def test_a_large_grid_of_one_level_is_joined_into_connected_groups(vn_kv, reach):
    child = np.arange(1, 10_000)
    parent = np.random.default_rng(1).integers(np.maximum(child - reach, 0), child)
    buses = pd.DataFrame({"vn_kv": vn_kv, "is_slack": np.arange(10_000) == 0})
    node = node_of_buses(buses, pd.DataFrame({"one": parent, "other": child, "is_open": False}), most=1000)
    assert 100 < len(set(node)) <= 1001
    assert ((node[child] == child) | (node[child] == node[parent])).all()


@given(st.integers(1, 40), st.integers(0, 1000), st.sampled_from([0.0, 0.5, 1.0]))
def test_no_two_nodes_share_a_place(count, seed, share_known):
    random = np.random.default_rng(seed)
    forest = layout.spanning_forest(count, random.integers(count, size=(count, 2)).tolist(), [0])
    coordinates = np.where(random.random((count, 1)) < share_known, random.integers(6, size=(count, 2)), np.nan)
    mapped = layout.geographic(forest, coordinates)
    assert mapped is None or share_known
    for xy in (layout.schematic(forest), *([] if mapped is None else [mapped])):
        assert (xy >= -1e-6).all() and (xy <= (layout.WIDTH + 1e-6, layout.HEIGHT + 1e-6)).all()
        assert (pdist(xy) > 0.1).all()


def test_a_map_keeps_north_up_and_a_kilometre_the_same_both_ways():
    forest = layout.spanning_forest(3, [(0, 1), (0, 2)], [0])
    origin, east, north = layout.geographic(forest, np.array([(10, 60), (10.02, 60), (10, 60.01)]))
    assert east[0] - origin[0] == pytest.approx(origin[1] - north[1], rel=0.001) and east[0] > origin[0]
