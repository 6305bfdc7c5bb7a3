"""From approval through orders and settlement to statements."""

import datetime as dt
import json
from decimal import Decimal

import pandas as pd
import pytest

from lfm.audit import verify
from lfm.day import DeliveryDay
from lfm.errors import InputRejected
from lfm.settings import Files
from lfm.settlement.readings import read_metering
from tests.store.making import DAY, ZONE, add_run, offer

HEADER = "hour,provider,baseline_kw,metered_kw\n"
NAMES = ["Mill", "mill", "../Mill", "=SUM(A1)", "北"]


def approved(store, **options):
    return store.approve(add_run(store, **options).run_id).run_id


def test_each_provider_gets_its_own_orders_only(store, lfm, tmp_path):
    offers = [offer(name, accepted_kw=10.0 + i) for i, name in enumerate(NAMES)]
    run_id = add_run(store, offers=[*offers, offer("Idle", accepted_kw=0), offer(step=3, accepted_kw=1e-9)]).run_id
    code, _, err = lfm("orders", run_id, tmp_path / "out")
    assert code == 1 and "not approved" in err and not (tmp_path / "out").exists()
    assert lfm("approve", run_id)[0] == lfm("orders", run_id, tmp_path / "out")[0] == 0
    tables = [pd.read_csv(path) for path in (tmp_path / "out").iterdir()]
    assert {t.provider.item().lstrip("'"): t.ordered_kw.item() for t in tables} == dict(
        zip(NAMES, range(10, 15), strict=True)
    )
    assert {(t.time.item(), t.status.item()) for t in tables} == {("2026-03-02T18:00:00+01:00", "binding")}
    assert lfm("orders", run_id, store.home / "runs" / "x")[0] == 1


def test_superseding_withdraws_orders_and_settlements(store, lfm, tmp_path, metered):
    first, second = approved(store), add_run(store, offers=[offer("Dairy")]).run_id
    readings = metered(f"{HEADER}18,Mill,100,0\n")
    assert lfm("orders", first, tmp_path)[0] == lfm("settle", first, readings)[0] == 0
    assert lfm("orders", second, tmp_path, "--draft")[0] == 0
    assert lfm("settle", second, readings)[0] == lfm("approve", second)[0] == 1
    code, _, err = lfm("approve", second, "--supersede", "new forecast")
    assert code == 0 and "no longer counts" in err
    assert "new forecast" in lfm("show", first)[1]
    assert lfm("orders", first, tmp_path)[0] == lfm("settle", first, readings)[0] == 1
    err = lfm("orders", second, tmp_path)[2]
    assert "'Mill' had orders" in err and err.count("do not send it") == 2
    _, out, err = lfm("statements", "2026-03")
    assert "0.00 EUR net. NOT FINAL" in out and "Mill" not in out and first in err


def test_a_correction_is_a_new_version(store, lfm, metered):
    run_id = approved(store, offers=[offer(step=step, accepted_kw=2000, price=7) for step in range(5)], penalty=11)
    rows = [f"{step},Mill,10,{7 + step}\n" for step in range(5)]
    header = HEADER.replace("_kw", "_mw")
    code, out, err = lfm("settle", run_id, metered(header + "".join(rows[:3]) + "3,Mill,10,\n"))
    assert code == 0 and "24.00 EUR net" in out and "NOT FINAL" in out and "step 3 (03:00), step 4" in err
    whole = metered(header + "".join(rows))
    result = json.loads(lfm("settle", run_id, whole, "--json", "--reason", "late readings")[1])
    assert [line["net_eur"] for line in result["lines"]] == [14, 14, -4, -22, -33]
    assert (result["version"], result["change_eur"]) == (2, -55)
    assert "version 2 unchanged" in lfm("settle", run_id, whole)[1]
    stored = store.sql(
        "SELECT version, latest, sum(l.net_cents), any_value(s.net_cents) FROM settlement_lines l "
        "JOIN settlements s USING (run_id, version) GROUP BY ALL ORDER BY 1"
    )
    assert stored.to_numpy().tolist() == [[1, False, 2400, 2400], [2, True, -3100, -3100]]
    assert store.sql("SELECT content FROM settlement_sources WHERE version = 2").iat[0, 0] == whole.read_bytes()
    assert "must hold all the day's readings" in lfm("settle", run_id, metered(header + rows[0]))[2]
    assert verify(store).passed
    next(store.home.glob("settlements/*-v3-*/*")).write_bytes(b"")
    assert not verify(store).passed and lfm("statements", "2026-03")[0] == 1


def test_statements_add_up_to_the_cent(store, lfm, metered, tmp_path):
    offers = [offer(name, step, 33.3, 41.7) for name in ("Mill", "=X") for step in (1, 2, 3)]
    rows = [f"{step},{name},50,{17.1 * step}\n" for name in ("Mill", "'=X") for step in (1, 2, 3)]
    nets = {}
    for area, date in (("North", DAY), ("South", DAY), ("North", dt.date(2026, 3, 31)), ("North", dt.date(2026, 4, 1))):
        run_id = approved(store, area=area, date=date, offers=offers, penalty=13.3)
        readings = metered(f"area,{HEADER}" + "".join(f"{area},{row}" for row in rows))
        nets[area, date] = json.loads(lfm("settle", run_id, readings, "--json")[1])["net_cents"]
    month = json.loads(lfm("statements", "2026-03", "--json", "--out", tmp_path / "out")[1])
    # Each day: 48.7 kWh delivered at 41.7 is 2.03 EUR, and 52.5 kWh short at 13.3 is 0.70 EUR.
    assert set(nets.values()) == {2 * 133} and month["net_cents"] == 6 * 133
    for statement, path in zip(month["statements"], month["files"], strict=True):
        assert sum(map(Decimal, pd.read_csv(path, dtype=str).net_eur)) * 100 == statement["net_cents"] == 3 * 133
    assert "2.66 EUR net" in lfm("statements", "2026-03", "--provider", "Mill", "--area", "North")[1]
    assert lfm("statements", "March")[0] == 2


def test_a_day_without_orders_settles_to_nothing(store, lfm, metered, tmp_path):
    run_id = approved(store, offers=[offer(accepted_kw=0)])
    assert "bought nothing" in lfm("orders", run_id, tmp_path)[1]
    assert "0.00 EUR net" in lfm("settle", run_id, metered(f"{HEADER}18,Mill,1,1\n"))[1]
    assert "unchanged" in lfm("settle", run_id, metered(f"{HEADER}18,Mill,1,1\n"))[1]
    assert lfm("statements", "2026-03")[0] == 0


def test_only_how_the_file_is_written_can_be_set(store, lfm, metered):
    run_id, readings = approved(store), metered(f"{HEADER}19,Mill,100,0\n")
    assert "5.00 EUR net" in lfm("settle", run_id, readings, "--set", "files.count_from=1")[1]
    for override in ("settlement.penalty_eur_per_mwh=9", "files.decimal=x"):
        assert lfm("settle", run_id, readings, "--set", override)[0] == 2


def test_a_reading_by_transformer_or_name_settles_that_place_alone(store, lfm, metered):
    tables = {
        "links": [{"element": "trafo", "element_index": 7, "from_bus": 1, "to_bus": 4}],
        "buses": [{"bus": 4, "name": "Yard"}],
        "assets": [{"element": "trafo", "element_index": 7, "name": "Kiosk"}],
    }
    run_id = approved(store, offers=[offer(), offer(bus=5, offer_id="other")], tables=tables)
    for column, place in (("trafo", 7), ("trafo", "Kiosk"), ("bus", "Yard"), ("bus,trafo", "4,7")):
        result = json.loads(lfm("settle", run_id, metered(f"{column},{HEADER}{place},18,Mill,100,0\n"), "--json")[1])
        assert [(line["bus"], line["status"]) for line in result["lines"]] == [(4, "settled"), (5, "missing")]
    assert "not the LV bus" in lfm("settle", run_id, metered(f"bus,trafo,{HEADER}5,7,18,Mill,100,0\n"))[2]


@pytest.mark.parametrize(("readings", "warned"), [("0.5,0.4", True), ("500000,499000", False), ("5e5,4e5", True)])
def test_readings_in_a_wrong_unit_are_pointed_out(store, lfm, metered, readings, warned):
    code, _, err = lfm("settle", approved(store), metered(f"{HEADER}18,Mill,{readings}\n"))
    assert (code, "is the unit right?" in err) == (0, warned)


def read(path, step_minutes=60):
    places = pd.DataFrame({"provider": "Mill", "bus": [4, 5]})
    return read_metering(path, DeliveryDay(DAY, ZONE, step_minutes), places, Files())


@pytest.mark.parametrize(
    "text",
    [
        "time,provider,baseline_kw,metered_kw\n2026-03-02T17:00Z,Mill,10000,8200\n2026-03-03T17:00Z,Mill,1,1\n",
        "step,bidder,baseline_power_mw,p_metered_kw\n18,Mill,10,8200\n",
        "Readings\n\nTime;Provider;Baseline [MW];Metered [MW]\n02.03.2026 18:00;Mill;10,0;8,2\n",
        "time,provider,baseline_kwh,metered_kwh\n18:00,Mill,5000,4000\n18:30,Mill,5000,4200\n19:00,Mill,1,1\n",
    ],
)
def test_forms_of_one_reading(metered, text):
    readings = read(metered(text)).readings
    assert readings[["step", "baseline_kw", "metered_kw"]].to_numpy().tolist() == [[18, 10_000, 8_200]]


def test_a_reading_does_not_spread_into_steps_that_lack_one(metered):
    header = "time,provider,baseline_kw,metered_kw\n"
    assert list(read(metered(f"{header}18:00,Mill,9,8\n19:00,Mill,9,8\n"), 15).readings.step) == [72, 76]
    hourly = "".join(f"{hour:02d}:00,Mill,9,8\n" for hour in range(24))
    assert len(read(metered(header + hourly), 15).readings) == 96


def test_a_misspelt_provider_is_pointed_out(metered):
    (warning,) = read(metered(f"{HEADER}18,MILL,9,8\n")).problems
    assert warning.row == 2 and "meant to be 'Mill'" in warning.message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,provider,baseline,metered\n18,Mill,9,8\n", "does not say its unit"),
        ("hour,provider,metered_kw\n18,Mill,8\n", "baseline_kw is missing"),
        (f"{HEADER}18,Mill,9,8\n18,Mill,9,7\n", "more than one row"),
        (f"{HEADER}18,Mill,9,inf\n", "row 2, column metered_kw: 'inf' is not a number"),
        (f"{HEADER}18,,9,8\n", "provider is missing"),
        (f"bus,{HEADER}6,18,Mill,9,8\n", "no offer at bus '6'"),
        (f"bus,{HEADER}4,18,Mill,9,8\n,18,Mill,9,8\n", "with and without a bus"),
        ("time,provider,baseline_kw,metered_kw\n2026-03-03 18:00,Mill,9,8\n", "no row for 2026-03-02"),
        ("time,provider,baseline_kwh,metered_kwh\n18:00,Mill,9,8\n19:00,Mill,9,8\n", "add a column `end`"),
        ("time,end,provider,baseline_kw,metered_kw\n18:00,18:15,Mill,9,8\n19:00,20:00,Mill,9,8\n", "one resolution"),
        (HEADER, "no row"),
    ],
)
def test_unusable_files_are_refused_with_the_cause(metered, text, message):
    with pytest.raises(InputRejected, match=message):
        read(metered(text), 15)


def test_the_runs_providers_settle_the_code_page(tmp_path):
    (tmp_path / "metered.csv").write_text(f"{HEADER}18,Мельница,9,8\n", encoding="cp1251")
    places = pd.DataFrame({"provider": ["Мельница"], "bus": 4})
    metering = read_metering(tmp_path / "metered.csv", DeliveryDay(DAY, ZONE, 60), places, Files())
    assert list(metering.readings.provider) == ["Мельница"]
