"""Meter files that once were settled wrongly, and behaviour that once paid."""

import datetime as dt
import json

import pytest

from lfm.actuals.delivery import delivery_of
from lfm.errors import InputRejected
from lfm.settlement.settle import settle
from lfm.settlement.statements import statements
from lfm.settlement.versions import versions_of
from lfm.store import StoreError
from lfm.workday.day_state import stored_day
from tests.released.surface import APPROVED, unpacked_store
from tests.settlement.test_money import HEADER, approved
from tests.store.making import DAY, add_run, offer

NOON = dt.datetime(2026, 3, 2, 11, tzinfo=dt.UTC)


def said(settled, words):
    return any(words in problem.message for problem in settled.problems)


def test_a_few_hours_count_as_the_runs_tables_do(store, metered):
    counted = {"role": "offers", "file": "offers.csv", "count_from": 1, "columns_json": '{"hour": "hour"}'}
    offers = [offer(step=step, accepted_kw=10.0 * step) for step in range(12, 23)]
    run_id = approved(store, offers=offers, penalty=200, tables={"table_readings": [counted]})
    rows = "".join(f"{step + 1},Mill,900,{900 - 10 * step}\n" for step in range(12, 23))
    assert settle(store, run_id, metered(HEADER + rows)).net_cents == 50 * sum(range(12, 23))


@pytest.mark.parametrize(("date", "shift"), [(dt.date(2026, 3, 29), -1), (dt.date(2026, 10, 25), 1)])
def test_wall_clock_hours_on_a_clock_change(store, metered, date, shift):
    run_id = approved(store, date=date, offers=[offer(step=18 + shift)], penalty=200)
    hours = [0, 1, *[2] * (1 + shift), *range(3, 24)]
    rows = "".join(f"{hour},Mill,900,{800 if hour == 18 else 900}\n" for hour in hours)
    assert settle(store, run_id, metered(HEADER + rows)).net_cents == 500


def test_hours_that_may_be_misread_are_not_settled_in_silence(store, metered):
    counted = {"role": "offers", "file": "o.csv", "count_from": 0, "hours": "elapsed", "columns_json": '{"hour": "h"}'}
    options = {"offers": [offer(step=19), offer(step=20)], "penalty": 200, "tables": {"table_readings": [counted]}}
    run_id = approved(store, date=dt.date(2026, 10, 25), **options)
    by_clock = metered(f"{HEADER}18,Mill,900,800\n19,Mill,900,800\n20,Mill,900,900\n")
    with pytest.raises(InputRejected, match=r"an hour before they were due; set `files\.metering\.hours"):
        settle(store, run_id, by_clock)
    assert settle(store, run_id, by_clock, overrides=["files.metering.hours=clock"], dry_run=True).net_cents == 1000
    assert said(settle(store, approved(store, **options), by_clock, dry_run=True), "an hour before they were due")


def test_an_hourly_meter_is_compared_with_the_hours_energy(store, metered):
    offers = [offer(step=72, accepted_kw=300, price=80), offer(step=73, price=40)]
    run_id = approved(store, offers=offers, penalty=200, step_minutes=15)
    assert settle(store, run_id, metered(f"{HEADER}18,Mill,900,800\n")).net_cents == 700
    half = settle(store, run_id, metered(f"{HEADER}18,Mill,900,850\n"))
    assert (list(half.lines.delivered_kw), half.net_cents) == ([100, 100], 300 - 1000)


def test_rebound_beyond_the_order_is_remarked_and_recorded(store, metered):
    run_id = approved(store, offers=[offer(), offer(step=19, accepted_kw=50, price=0, direction="down")])
    rows = f"{HEADER}3,Mill,500,900\n18,Mill,500,400\n"
    assert not settle(store, run_id, metered(f"{rows}19,Mill,500,552\n20,Mill,500,503\n"), dry_run=True).problems
    settle(store, run_id, metered(f"{rows}19,Mill,500,750\n20,Mill,500,530\n"))
    (message,) = store.sql("SELECT message FROM settlement_problems WHERE message LIKE '%rebound%'").message
    assert "230.0 kWh beyond its orders in step 19 (19:00), step 20" in message


def test_one_reading_is_paid_in_one_area(store, metered):
    north, south = approved(store), approved(store, area="South")
    once = metered(f"{HEADER}18,Mill,500,400\n")
    assert settle(store, north, once).net_cents == 500
    twice = settle(store, south, once)
    assert (twice.net_cents, twice.final, twice.lines.remark.item()) == (0, False, "paid_elsewhere")
    assert said(twice, "paid in 'North'")
    both = metered(f"area,{HEADER}North,18,Mill,1,1\nSouth,18,Mill,500,400\n")
    assert settle(store, south, both, dry_run=True).net_cents == 500
    enough = metered(f"{HEADER}18,Mill,500,300\n")
    assert [settle(store, run_id, enough).net_cents for run_id in (north, south)] == [500, 500]


def test_readings_from_before_delivery_are_never_final(store, lfm, metered, monkeypatch):
    run_id = approved(store, offers=[offer(), offer("Dairy")], penalty=200)
    readings = metered(f"{HEADER}18,Mill,500,400\n18,Dairy,500,400\n")
    with monkeypatch.context() as clock:
        clock.setattr("lfm.settlement.settle.now", lambda: NOON)
        code, out, err = lfm("settle", run_id, readings)
    assert code == 0 and "10.00 EUR net" in out and "NOT FINAL" in out and "provisional" in err
    assert "NOT FINAL" in lfm("statements", "2026-03", "--out", readings.parent)[1]
    assert "NOT FINAL" in next(readings.parent.glob("*.html")).read_text().upper()
    assert store.find(run_id).unsettled_orders == 2 and store.provider_totals().unsettled_kwh.sum() == 200
    assert stored_day(store, "North", DAY, None, NOON).stage == "approved"
    assert settle(store, run_id, close=True, dry_run=True).net_cents == -4000
    assert settle(store, run_id, readings, providers=["Mill"], dry_run=True).provisional
    after = settle(store, run_id, readings)
    assert (after.version, after.final, after.net_cents) == (2, True, 1000)


def test_orders_that_came_after_delivery_cost_no_penalty(store, metered):
    approved(store, offers=[offer(step=step) for step in (36, 37)] + [offer("Bakery")], step_minutes=30)
    offers = [offer(accepted_kw=300), offer("Dairy"), offer("Dairy", 19, price=-40)]
    run_id = store.approve(add_run(store, offers=offers, penalty=200).run_id, "new forecast").run_id
    settled = settle(store, run_id, metered(f"{HEADER}18,Mill,500,420\n18,Dairy,5,9\n"), close=True)
    # The mill had 100 kW of the 300, and delivered 80.
    assert list(settled.lines.late_kw) == [100, 100, 200] and list(settled.lines.net_cents) == [0, 0, 400 - 400]
    assert list(settled.lines.penalised_kw) == [0, 0, 20]
    assert said(settled, "never had 400.0 kWh") and said(settled, "'Bakery' had binding orders")


def test_superseding_before_delivery_binds_in_full(store, metered):
    tomorrow = dt.date.today() + dt.timedelta(days=2)
    approved(store, date=tomorrow, offers=[offer("Dairy")])
    run_id = store.approve(add_run(store, date=tomorrow, penalty=200).run_id, "new forecast").run_id
    assert settle(store, run_id, metered(f"{HEADER}18,Mill,500,500\n")).net_cents == -2000
    with pytest.raises(StoreError, match=f"due by {tomorrow + dt.timedelta(days=10)}"):
        settle(store, run_id, close=True)


def test_a_closed_day_counts_what_is_missing_as_not_delivered(store, lfm, metered):
    run_id = approved(store, offers=[offer(), offer("Dairy"), offer("Bakery", price=-40)], penalty=200)
    assert settle(store, run_id, metered(f"{HEADER}18,Mill,500,400\n")).missing == 2
    assert lfm("settle", run_id)[0] == 2
    closed = json.loads(lfm("settle", run_id, "--close", "--json")[1])
    assert [line["net_eur"] for line in closed["lines"]] == [-24, -20, 5]
    assert (closed["closed"], closed["final"], statements(store, 2026, 3).net_cents) == (True, True, -3900)
    delivery = delivery_of(store, store.find(run_id))
    assert (list(delivery.injections.mw), delivery.payments_eur) == ([0, 0, 0.1], -39)
    assert not settle(store, run_id, close=True).is_new
    late = settle(store, run_id, metered(f"{HEADER}18,Dairy,500,900\n"), providers=["Dairy"])
    assert (late.version, late.closed, late.change_cents) == (3, True, 0)


def test_the_curve_is_the_runs_own(store, metered):
    run_id = approved(store, terms={"rule": "curve", "grace_percent": 10, "multiplier": 2})
    assert settle(store, run_id, metered(f"{HEADER}18,Mill,500,420\n")).net_cents == 350


def test_released_settlements_keep_their_amounts(tmp_path):
    store = unpacked_store(tmp_path)
    query = "SELECT version, offer_id, step, net_cents FROM settlement_lines WHERE version <= 2 ORDER BY ALL"
    lines, before = store.sql(query), versions_of(store, APPROVED)
    (tmp_path / "m.csv").write_bytes(store.sql("SELECT content FROM settlement_sources WHERE version = 2").iat[0, 0])
    provider = statements(store, 2026, 7).statements[0].provider
    corrected = settle(store, APPROVED, tmp_path / "m.csv", providers=[provider], dry_run=True)
    assert corrected.net_cents == before[-1].net_cents
    assert settle(store, APPROVED, close=True).version == 3
    assert versions_of(store, APPROVED)[:2] == before and store.sql(query).equals(lines)
