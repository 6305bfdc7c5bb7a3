"""The baseline methods, the check of stated baselines, and their accuracy."""

import datetime as dt
import json
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from lfm.day import DeliveryDay
from lfm.pipeline.operator import clear_request, export_request
from lfm.pipeline.recorded import run_day
from lfm.settlement.like_days import from_like_days, is_working
from lfm.settlement.nominations import Sighting, gate_of, nomination_of
from lfm.settlement.profiles import profile_kw
from lfm.settlement.settle import settle
from tests.inputs import town
from tests.store.making import DAY, ZONE, add_run, offer

DECLARED = "hour,provider,baseline_kw,metered_kw\n"
METERED = "hour,provider,metered_kw\n"


def registered(**methods):
    row = {"bus": 4, "max_up_kw": 500.0, "max_down_kw": 0.0}
    return {"register": [row | {"provider": name, "baseline": method} for name, method in methods.items()]}


@pytest.fixture
def settled(store, tmp_path):
    """Settles a new run, which by default orders 100 kW of Mill at 18:00 for 5 EUR."""

    def run(text, **options):
        run_id = store.approve(add_run(store, **options).run_id).run_id
        (tmp_path / "metered.csv").write_text(text)
        return settle(store, run_id, tmp_path / "metered.csv")

    return run


def said(problems):
    return " | ".join(problem.message for problem in problems)


def test_the_registers_method_goes_over_the_files_baseline(settled):
    result = settled(
        f"{DECLARED}18,Mill,900,-60\n18,Dairy,300,200\n",
        offers=[offer(), offer("Dairy")],
        tables=registered(Mill="zero", Dairy="declared"),
    )
    lines = result.lines[["provider", "baseline_kw", "baseline_source", "net_cents"]]
    assert lines.to_numpy().tolist() == [["Dairy", 300, "declared", 500], ["Mill", 0, "zero", 300]]
    assert "baseline of 'Mill' does not count" in said(result.problems)


@pytest.mark.parametrize(
    ("readings", "source", "net_cents", "finding"),
    [
        ("500,400", "declared", 500, ""),
        ("9000,8900", "declared", 500, "9,000 kW in step 18 (18:00), behind 600 kVA; check it"),
        ("9000,400", "implausible", 0, "9,000 kW in step 18 (18:00), behind 600 kVA; it does not count"),
    ],
)
def test_a_declared_baseline_is_held_against_the_transformer(settled, readings, source, net_cents, finding):
    trafo, line = {"element": "trafo", "element_index": 0}, {"element": "line", "element_index": 0}
    grid = {
        "links": [trafo | {"from_bus": 1, "to_bus": 3}, line | {"from_bus": 3, "to_bus": 4}],
        "assets": [trafo | {"rating_mva": 0.6}, line | {"rating_mva": 9.0}],
    }
    result = settled(f"{DECLARED}18,Mill,{readings}\n", tables=grid)
    assert (result.lines.baseline_source.item(), result.net_cents) == (source, net_cents)
    assert finding in said(result.problems) and ("not plausible" in said(result.problems)) == bool(finding)


def test_the_published_accuracy_example(settled, lfm, tmp_path):
    nominated, metered, capacity = [-3, 2.5, -1, 3, -2], [-5, 1, 1, 2.5, -1.5], [4, 5, 3, 5, 2.5]
    # 7 MW on offer is cut to the registered 5. The step with an order must not count.
    offers = [offer(step=i, accepted_kw=0, offered_kw=1000.0 * (7 if mw == 5 else mw)) for i, mw in enumerate(capacity)]
    tables = registered(Mill="declared")
    tables["register"][0]["max_up_kw"] = 5000.0
    rows = "".join(f"{hour},Mill,{a},{b}\n" for hour, (a, b) in enumerate(zip(nominated, metered, strict=True)))
    text = f"hour,provider,baseline_mw,metered_mw\n{rows}18,Mill,1,0.9\n"
    again = "settle", settled(text, offers=[*offers, offer()], tables=tables).run_id, tmp_path / "metered.csv"
    (error,) = json.loads(lfm("baselines", "2026-03", "--json")[1])["baseline_errors"]
    assert (round(error["net_error_percent"], 2), round(error["absolute_error_percent"], 1)) == (7.69, 33.3)
    assert (error["readings"], error["within_limits"]) == (5, False)
    assert json.loads(lfm(*again, "--json")[1])["baseline_errors"] == [error]
    assert lfm(*again)[1].split()[-4:] == ["5", "7.69", "33.33", "NO"]
    assert "No settlement" in lfm("baselines", "2026-04")[1] and lfm("baselines", "March")[0] == 2


def test_like_days_come_from_stored_days_without_orders(settled, store, tmp_path):
    sunday, tables = dt.date(2026, 3, 1), registered(Mill="like_days")

    def past(days_back, level_kw, hours=24, accepted_kw=0.0):
        text = METERED + "".join(f"{hour},Mill,{level_kw + hour}\n" for hour in range(hours))
        offers = [offer(accepted_kw=accepted_kw) if accepted_kw else offer("Dairy", accepted_kw=0)]
        return settled(text, date=sunday - dt.timedelta(days=days_back), offers=offers, tables=tables)

    past(1, 900, accepted_kw=100.0)
    past(2, 900)  # a Friday
    partial = past(7, 300, hours=23)
    for days_back, level_kw in ((8, 100), (14, 200), (57, 700)):
        past(days_back, level_kw)
    few = settled(f"{METERED}18,Mill,188\n", date=sunday, tables=tables)
    assert (few.lines.baseline_source.item(), few.lines.delivered_kw.item()) == ("too_few_days", 0)
    assert "has 3 like days" in said(few.problems)

    (tmp_path / "whole.csv").write_text(METERED + "".join(f"{hour},Mill,{300 + hour}\n" for hour in range(24)))
    assert settle(store, partial.run_id, tmp_path / "whole.csv").version == 2
    enough = settle(store, few.run_id, tmp_path / "metered.csv")
    assert (enough.lines.baseline_kw.item(), enough.net_cents, enough.version) == (268, 400, 2)
    used = store.sql(f"SELECT like_days FROM settlement_readings WHERE run_id = '{few.run_id}' AND version = 2")
    assert used.like_days.item() == "2026-02-15 2026-02-22"


@pytest.mark.parametrize(("days", "expected_kw"), [(4, None), (5, 2), (9, 4), (12, 4.5)])
def test_a_working_day_takes_the_mean_of_five_to_ten(days, expected_kw):
    profiles = [(DAY - dt.timedelta(days=i + 1), np.full(96, float(i))) for i in range(days)]
    found = from_like_days(profiles, DeliveryDay(DAY, ZONE, 60), working=True).baseline_kw
    assert found is None if expected_kw is None else list(found) == [expected_kw] * 24
    assert is_working(DAY, ()) and not is_working(DAY, [DAY])


@pytest.mark.parametrize(
    ("date", "half_hours"), [(town.AUTUMN, [1, 2, 1, 2, *range(3, 49)]), (town.SPRING, [1, 2, *range(5, 49)])]
)
def test_the_published_mapping_of_clock_change_days(date, half_hours):
    profiles = [(date, np.repeat(np.arange(1.0, 49), 2))] * 4
    assert list(from_like_days(profiles, DeliveryDay(date, "Europe/London", 30), False).baseline_kw) == half_hours


def test_buses_add_up_only_if_none_is_missing_and_a_total_is_never_split():
    rows = pd.DataFrame({"bus": [4, 5, 4, np.nan], "step": [0, 0, 1, 2], "kw": [1.0, 2, 3, 9]})
    np.testing.assert_equal(profile_kw(rows, "kw", np.nan, [4, 5], 3), [3, np.nan, 9])
    np.testing.assert_equal(profile_kw(rows, "kw", 4, [4, 5], 3), [1, 3, np.nan])
    np.testing.assert_equal(profile_kw(rows[rows.bus != 5], "kw", 4, [4], 3), [1, 3, 9])


def on_eve(date, hour):
    return dt.datetime.combine(date, dt.time(), ZoneInfo(ZONE)) + dt.timedelta(hours=hour - 24)


@pytest.mark.parametrize(
    ("closure", "runs", "expected_kw", "frozen", "finding"),
    [
        (None, {10: 100, 13: 200}, [200], True, ""),
        (None, {10: 100, 14.01: 200, 16: 200}, [200], True, ""),
        (None, {14.01: 100, 14.1: 900}, [100], True, "has changed"),
        (None, {10: 100, 15: 900}, [100], True, "has changed"),
        (None, {10: None, 15: 100}, [100], True, ""),
        (None, {14.01: None, 15: 900}, [], True, "none counts"),
        (None, {15: 100, 30: None}, [100], True, "has changed"),
        (None, {10: None, 24: 900}, [900], False, "after delivery began"),
        ("12:00", {11: 100, 12.01: 900}, [100], True, "after gate closure at 2026-03-01 12:00"),
    ],
)
def test_which_nomination_is_frozen(closure, runs, expected_kw, frozen, finding):
    def table(kw):
        return pd.DataFrame(
            {"provider": ["Mill" if kw else "Dairy"], "bus": np.nan, "step": 18, "baseline_kw": kw or 1}
        )

    sightings = [Sighting(str(hour), on_eve(DAY, hour), table(kw)) for hour, kw in runs.items()]
    gate = gate_of({"market": {"gate_closure": closure}}, DeliveryDay(DAY, ZONE, 60))
    found = nomination_of("Mill", sightings, gate, sightings[-1].run_id)
    assert (list(found.values.baseline_kw), found.frozen, len(found.problems)) == (expected_kw, frozen, bool(finding))
    assert finding in said(found.problems)


def test_a_nomination_from_after_the_day_is_marked(settled):
    nominations = [{"provider": "Mill", "step": 18, "baseline_kw": 300.0}]
    result = settled(f"{METERED}18,Mill,200\n", tables=registered(Mill="nomination") | {"nominations": nominations})
    assert (result.lines.baseline_source.item(), result.net_cents) == ("late_nomination", 500)
    assert "is not frozen" in said(result.problems)


def test_an_hourly_meter_is_compared_with_the_hours_nominations(settled):
    nominated_kw = {68: 100.0, 69: 300.0, 70: 100.0, 71: 300.0} | dict.fromkeys(range(72, 76), 200.0)
    nominations = [{"provider": "Mill", "step": step, "baseline_kw": kw} for step, kw in nominated_kw.items()]
    tables = registered(Mill="nomination") | {"nominations": nominations}
    result = settled(f"{METERED}17,Mill,200\n18,Mill,175\n", offers=[offer(step=73)], step_minutes=15, tables=tables)
    (error,) = result.baseline_errors
    assert (result.lines.delivered_kw.item(), error.readings, error.absolute_error_percent) == (100, 4, 0)


def test_from_the_areas_files_to_pay_against_the_frozen_nomination(store, tmp_path, monkeypatch):
    monkeypatch.setattr("lfm.store.store.now", lambda: on_eve(town.DATE, 11))
    nominations = [{"provider": "Acme", "step": 19, "baseline_kw": 100.0}]
    first = add_run(store, "town", town.DATE, offers=[offer(accepted_kw=0, bus=3)], tables={"nominations": nominations})
    monkeypatch.setattr("lfm.store.store.now", lambda: on_eve(town.DATE, 13))
    area = town.write_area(
        tmp_path,
        '[market]\ngate_closure = "12:00"\n[clearing]\nmethod = "one-shot"\n',
        offers="hour,provider,bus,p_max_kw,price_eur_per_mwh\n19,Acme,3,10,1\n20,Acme,3,10,1\n19,Other,3,10,0\n",
        providers="provider,trafo,max_up_kw,max_down_kw,baseline\nAcme,Kiosk,10,0,nomination\n",
        nominations="hour,provider,baseline_kw\n19,Acme,200\n",
    )
    second = run_day(area, home=store.home)
    assert "'Other' is left out: the provider is not in the register" in said(second.problems)
    assert "has none for its offers in step 20" in said(second.problems)
    assert f"that of run {first.run_id} counts" in said(second.problems)
    export_request(store, second.run_id, tmp_path / "request.json")
    apart = clear_request(tmp_path / "request.json", tmp_path / "offers.csv")
    assert {row["provider"] for row in apart.dispatch} == {"Acme"}

    (tmp_path / "metered.csv").write_text(f"{METERED}19,Acme,96\n20,Acme,96\n")
    result = settle(store, store.approve(second.run_id).run_id, tmp_path / "metered.csv")
    assert list(result.lines.status) == ["settled", "missing"]
    assert result.lines.loc[0, ["baseline_kw", "delivered_kw", "baseline_source"]].tolist() == [100, 4, "nomination"]
    assert "after gate closure" in said(result.problems)
