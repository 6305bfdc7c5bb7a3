import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.topology import unsupplied_buses

from lfm import Store, run_day
from lfm.examples import write_example
from lfm.inputs.what_if import SwitchChange, WhatIf
from lfm.pipeline.recorded import run_job
from lfm.pipeline.what_if import what_if_job
from lfm.web.diagram.drawing import node_of_buses
from tests.inputs import town
from tests.report.days import altered
from tests.web.conftest import client_of


def diagram(client, run_id, quantity="voltage"):
    return client.get(f"/api/runs/{run_id}/diagram?quantity={quantity}").json()


def values(drawing, items=slice(29)):
    """By stage, step and item; unless told otherwise, of the example's buses."""
    return np.array([stage["values"] for stage in drawing["stages"]], dtype=float)[..., items]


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
    assert values(drawing, edge)[0] == pytest.approx(line.loading_percent.to_numpy(), abs=0.06)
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
    run_id = altered(days, "base", store, buses=buses, links=streets, bus_states=voltages)
    large = diagram(client, run_id)
    assert (large["buses"], large["edges"]) == (1429, small["edges"])
    assert large["names"][23].endswith("and 100 buses behind it")
    assert values(large)[..., 15:] == pytest.approx(values(small)[..., 15:] - 0.099, abs=2e-4)
    assert large["stages"][0]["worst"][19][0]["name"] == "bus 23099"
    assert ["bus", 23050, 23, "bus 23050"] in client.get(f"/api/runs/{run_id}/diagram/elements").json()
    (own,) = client.get(f"/api/runs/{run_id}/diagram/element?element=bus&index=23050").json()
    assert own["value"] == pytest.approx(values(small)[..., 23] - 0.05, abs=2e-4)


@pytest.mark.parametrize("vn_kv", [0.4, 20])
@pytest.mark.parametrize("reach", [1, 30, 10_000])
def test_a_large_grid_of_one_level_is_joined_into_connected_groups(vn_kv, reach):
    child = np.arange(1, 10_000)
    parent = np.random.default_rng(1).integers(np.maximum(child - reach, 0), child)
    buses = pd.DataFrame({"vn_kv": vn_kv, "is_slack": np.arange(10_000) == 0})
    node = node_of_buses(buses, pd.DataFrame({"one": parent, "other": child, "is_open": False}), most=1000)
    assert 100 < len(set(node)) <= 1001
    assert ((node[child] == child) | (node[child] == node[parent])).all()


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """The example with limits of its own for one bus and one cable, and with planned switching."""
    folder = tmp_path_factory.mktemp("planned")
    area = write_example("cigre", folder / "area")
    inputs = '[inputs]\nswitching = "switching.csv"\nvoltage_limits = "limits.csv"\n'
    area.write_text(area.read_text().replace("[inputs]\n", inputs))
    area.with_name("limits.csv").write_text("bus,min_pu,max_pu\n12,0.9,0.98\n")
    # Switch 4 is the open end of line 14, between the two feeders. Line 11 feeds bus 14, and line 5 bus 7.
    area.with_name("switching.csv").write_text(
        "hour,element,index,closed,in_service\n2,switch,4,true,\n2,line,11,,false\n4,line,5,,false\n5,line,5,,true\n"
    )
    overrides = ["clearing.max_rounds=2", "transformers.max_top_oil_c=60", "risk.common_error_percent=0"]
    summary = run_day(area, overrides=overrides, home=folder / "store")
    return client_of(Store(folder / "store")), summary, pp.from_json(area.with_name("network.json"))


def keys_of(drawing, items):
    return {tuple(drawing["keys"][item]) for item in items}


def test_colour_is_only_for_what_is_near_its_own_limit(client, days):
    drawing = diagram(client, days.ids["stress"], "limits")
    with days.open("stress") as view:
        buses = view.table("bus_states").assign(element="bus").rename(columns={"bus": "element_index"})
        assets = view.table("asset_states").merge(view.table("assets"))
    close = pd.concat(
        [
            buses[(buses.vm_pu < 0.91) | (buses.vm_pu > 1.09)],
            assets[(assets.loading_percent > 100.05) | (assets.temperature_c > assets.max_temperature_c - 10)],
        ]
    )
    for stage, drawn in zip(("baseline", "validated"), drawing["stages"], strict=True):
        for step in range(24):
            expected = close[(close.stage == stage) & (close.step == step)]
            coloured = keys_of(drawing, drawn["near"][step] + drawn["flagged"][step])
            assert coloured == set(zip(expected.element, expected.element_index, strict=True))
    before, after = (keys_of(drawing, stage["flagged"][drawing["worst_step"]]) for stage in drawing["stages"])
    assert ("line", 0) in before - after  # too hot, although within its loading limit


def test_what_is_exceeded_after_is_what_the_verdict_found(planned):
    client, summary, _ = planned
    drawing = diagram(client, summary.run_id, "limits")
    flagged = drawing["stages"][1]["flagged"]
    shown = {(step, *key) for step, items in enumerate(flagged) for key in keys_of(drawing, items)}
    found = [each for each in summary.remaining if each.quantity != "unserved_load"]
    assert shown == {(each.step, each.element, each.element_index) for each in found}
    assert "top_oil" in {each.quantity for each in found} and (0, "bus", 12) in shown


def test_the_plan_opens_and_closes_lines_in_its_steps_only(planned):
    client, summary, net = planned
    drawing = diagram(client, summary.run_id, "limits")
    plan = client.get(f"/api/runs/{summary.run_id}/diagram/switching").json()
    changed = {(step, *row["key"], row["item_is_open"]) for step, rows in enumerate(plan) for row in rows}
    assert changed == {(2, "line", 14, False), (2, "line", 11, True), (4, "line", 5, True)}
    assert all(drawing["keys"][row["item"]] == row["key"] for rows in plan for row in rows)
    net.line.loc[5, "in_service"] = False
    dark = {(step, drawing["keys"][row["item"]][1]) for step, rows in enumerate(drawing["unsupplied"]) for row in rows}
    assert dark == {(4, bus) for bus in unsupplied_buses(net)} != set()
    assert drawing["has_switching"] and drawing["unserved_steps"] == [4]


def test_a_what_ifs_switch_shows_although_the_area_has_no_plan(store, tmp_path):
    base = run_day(town.write_area(tmp_path), home=store.home)
    change = SwitchChange(words="open it", index=0, closed=False, first_step=3, end_step=5)
    study = run_job(store, what_if_job(store, WhatIf(base_run_id=base.run_id, changes=(change,))))
    client = client_of(store)
    assert [diagram(client, run.run_id)["has_switching"] for run in (base, study)] == [False, True]
    plan = client.get(f"/api/runs/{study.run_id}/diagram/switching").json()
    changed = {(step, *row["key"], row["is_open"]) for step, rows in enumerate(plan) for row in rows}
    assert changed == {(3, "line", 0, True), (4, "line", 0, True)}


def test_purchases_sit_at_their_buses_with_direction_and_size(client, days):
    drawing = diagram(client, days.ids["long"], "limits")
    dispatch = pd.read_csv(days.file("long", "dispatch.csv")).query("accepted_kw > 0.001")
    shown = {
        (step, drawing["keys"][row["item"]][1], row["direction"]): row["kw"]
        for step, rows in enumerate(drawing["purchases"])
        for row in rows
    }
    assert shown == pytest.approx(dispatch.groupby(["step", "bus", "direction"]).accepted_kw.sum().to_dict(), abs=0.01)
    assert {direction for *_, direction in shown} == {"up", "down"}


def test_it_opens_at_the_worst_that_remains_and_else_at_the_worst_that_was_cured(client, days):
    worst = min(days.summary("stress").remaining, key=lambda each: each.value)
    assert diagram(client, days.ids["stress"], "limits")["worst_step"] == worst.step
    with days.open("base") as view:
        lowest = view.table("step_states").query("stage == 'baseline'").set_index("step").vm_min_pu
    assert diagram(client, days.ids["base"], "limits")["worst_step"] == lowest.idxmin()
