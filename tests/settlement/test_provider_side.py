"""What a provider is shown of a day, what it acknowledges, and the readings that it sends."""

import datetime as dt
import hashlib
import io
import json

import pandas as pd
import pyarrow as pa
import pytest

from lfm.audit import verify
from lfm.errors import InputRejected
from lfm.export import csv_bytes
from lfm.settlement.settle import settle
from lfm.store.entries import now
from lfm.store.provider_days import delivered_totals
from lfm.workday.acknowledgements import NothingToAcknowledge, acknowledge, acknowledgements
from lfm.workday.provider_day import orders_for, outcomes_for
from lfm.workday.results import public_results
from lfm.workday.submitted_readings import NotApproved, standing_readings, submit_readings
from tests.store.making import DAY, add_run, offer

NORTH = ("North", DAY)
HEADER = "hour,baseline_kw,metered_kw\n"


def approved(store, *offers, **options):
    return store.approve(add_run(store, offers=list(offers), **options).run_id, "newer forecast").run_id


def send(store, provider, text, at=None):
    return submit_readings(store, *NORTH, provider, text.encode(), "meter.csv", at or now())


def net_cents(settled):
    return {account.provider: account.net_cents for account in settled.accounts}


def test_nothing_shows_before_approval(store):
    add_run(store)
    assert orders_for(store, *NORTH, "Mill") is outcomes_for(store, *NORTH, "Mill") is None
    assert public_results(store, *NORTH) is None and acknowledgements(store, *NORTH) == []
    with pytest.raises(NothingToAcknowledge):
        acknowledge(store, *NORTH, "Mill", now())
    with pytest.raises(NotApproved):
        send(store, "Mill", f"{HEADER}18,100,0\n")


def test_superseding_withdraws_orders_and_asks_for_a_new_acknowledgement(store):
    first = approved(store, offer(step=17), offer(step=18), offer(step=19), offer("Dairy"))
    receipt = acknowledge(store, *NORTH, "Mill", now(), first)
    assert receipt.sha256 == hashlib.sha256(csv_bytes(orders_for(store, *NORTH, "Mill").table)).hexdigest()
    assert acknowledge(store, *NORTH, "Mill", now()) == receipt

    second = approved(store, offer(step=17), offer(step=18, accepted_kw=40), offer("Pump", accepted_kw=0))
    mill = orders_for(store, *NORTH, "Mill")
    assert mill.table[["step", "status", "ordered_kw", "withdrawn_kw", "run_id"]].to_numpy().tolist() == [
        [17, "binding", 100, 0, second],
        [18, "binding", 40, 0, second],
        [18, "withdrawn", 0, 100, first],
        [19, "withdrawn", 0, 100, first],
    ]
    for provider, run_id in (("Mill", first), ("Pump", second)):
        with pytest.raises(NothingToAcknowledge):
            acknowledge(store, *NORTH, provider, now(), run_id)
    acknowledge(store, *NORTH, "Dairy", now())
    states = [(a.provider, a.orders, a.withdrawn, bool(a.acknowledged_at)) for a in acknowledgements(store, *NORTH)]
    assert states == [("Dairy", 0, 1, True), ("Mill", 2, 2, False)]

    store.approve(first, "back to the first")
    assert orders_for(store, *NORTH, "Mill").acknowledged_at is None and verify(store).passed


def test_a_reason_holds_nothing_of_the_grid_or_its_values(store):
    worth = {"value_eur_per_mwh": 777.77}
    approved(
        store,
        offer(step=1, **worth),
        offer(step=2, accepted_kw=30, held_by="tap_change", **worth),
        offer(step=3, accepted_kw=0, held_by="min_volume,unsupplied", p_min_kw=80.0, **worth),
        offer("Dairy", price=12.34, **worth),
    )
    outcomes = outcomes_for(store, *NORTH, "Mill")
    assert list(outcomes.outcome) == ["accepted", "cut", "refused"] and "minimum volume of 80 kW" in outcomes.reason[2]
    assert not any(secret in outcomes.to_csv() for secret in ("777", "12.34", "Dairy", "tap", "supply"))
    assert outcomes_for(store, *NORTH, "Nobody").empty


def test_results_by_zone_name_nobody_and_give_no_bid_away(store, lfm, metered):
    zones = {"buses": [{"bus": 4, "zone": "Town"}, {"bus": 5, "zone": "Town"}, {"bus": 6, "zone": None}]}
    town = [offer(), offer("Dairy", price=20, bus=5), offer("Pump", accepted_kw=50, price=10)]
    run_id = approved(store, *town, offer("Idle", accepted_kw=0, price=900), offer("Farm", bus=6), tables=zones)
    assert public_results(store, *NORTH).delivered_kw.isna().all()
    settle(
        store, run_id, metered("hour,provider,baseline_kw,metered_kw\n18,Mill,100,0\n18,Dairy,100,70\n18,Pump,90,0\n")
    )
    text = lfm("results", run_id)[1]
    rows = pd.read_csv(io.StringIO(text)).drop(columns=["time", "end"]).fillna("").to_numpy().tolist()
    assert rows == [["Elsewhere", 18, "up", 100, 100, "", ""], ["Town", 18, "up", 400, 250, 180, 30]]
    assert "2026-03-02T18:00:00+01:00,2026-03-02T19:00:00+01:00" in text


def test_sent_readings_are_settled_without_a_file(store, lfm):
    run_id = approved(store, offer(), offer(step=19), offer("Dairy"))
    assert lfm("settle", run_id)[0] == 2
    (finding,) = send(store, "Mill", f"{HEADER}18,100,0\n").findings
    assert "1 order cannot be settled with this; 19:00 lacks" in finding.message
    assert not send(store, "Mill", f"{HEADER}18,100,0\n19,100,50\n").findings
    assert list(standing_readings(store, *NORTH, "Mill").table.metered_kw) == [0, 50]
    assert (first := settle(store, run_id)).missing == 1 and net_cents(first) == {"Dairy": 0, "Mill": 750}
    send(store, "Dairy", json.dumps([{"time": "2026-03-02T17:00Z", "baseline_kw": 100, "metered_kw": 0}]))
    closed = settle(store, run_id, close=True)
    assert closed.final and net_cents(closed) == {"Dairy": 500, "Mill": 750} and verify(store).passed


def test_a_provider_cannot_send_or_learn_of_another(store):
    approved(store, offer(), offer("Dairy", bus=5))
    said = []
    for row in ("18,Dairy,5", "18,Nobody,5", "18,Mill,5", "18,Mill,99"):
        with pytest.raises(InputRejected) as rejected:
            send(store, "Mill", f"hour,provider,bus,baseline_kw,metered_kw\n{row},100,0\n")
        said.append(str(rejected.value))
    assert said[0] == said[1] and said[2] == said[3].replace("99", "5") and "Dairy" not in "".join(said)
    assert not store.journal(*NORTH).receipts()


def test_readings_sent_before_delivery_stay_provisional(store):
    run_id = approved(store, offer())
    early = send(store, "Mill", f"{HEADER}18,100,0\n", dt.datetime(2026, 3, 2, 17, 30, tzinfo=dt.UTC))
    assert "provisional" in early.findings[0].message and settle(store, run_id).provisional
    send(store, "Mill", f"{HEADER}18,100,0\n")
    assert settle(store, run_id).final


def test_the_dsos_own_readings_go_over_those_that_are_sent(store, metered):
    run_id = approved(store, offer(), offer("Dairy"))
    settle(store, run_id, metered("hour,provider,baseline_kw,metered_kw\n18,Mill,100,80\n"))
    for provider in ("Mill", "Dairy"):
        send(store, provider, f"{HEADER}18,100,0\n")
    settled = settle(store, run_id, close=True)
    assert net_cents(settled) == {"Dairy": 500, "Mill": 100} and "yours stay" in settled.problems[0].message
    assert net_cents(settle(store, run_id, providers=["Mill"])) == {"Dairy": 500, "Mill": 500}
    send(store, "Mill", f"{HEADER}18,100,10\n")
    assert net_cents(settle(store, run_id)) == {"Dairy": 500, "Mill": 450}


def test_readings_that_do_not_fit_a_later_run_stop_no_others(store):
    approved(store, offer(), offer("Dairy"))
    send(store, "Mill", "hour,bus,baseline_kw,metered_kw\n18,4,100,0\n")
    send(store, "Dairy", f"{HEADER}18,100,0\n")
    settled = settle(store, approved(store, offer(bus=5), offer("Dairy")))
    assert net_cents(settled) == {"Dairy": 500, "Mill": 0} and "do not fit this run" in settled.problems[0].message


def test_a_submissions_way_of_counting_does_not_shift_the_dsos_meter_file(store, metered):
    portal = {"name": "portal/Dairy", "role": "offers.portal", "sha256": "", "content": b""}
    from_one = {"role": "offers", "file": "portal/Dairy", "columns_json": '{"hour": "hour"}', "count_from": 1}
    run_id = approved(store, offer(), tables={"sources": [portal], "table_readings": [from_one]})
    assert settle(store, run_id, metered("hour,provider,baseline_kw,metered_kw\n18,Mill,100,0\n")).net_cents == 500


def test_the_audit_covers_the_cache_of_deliveries(store, metered):
    runs = {approved(store, offer())}
    settle(store, *runs, metered("hour,provider,baseline_kw,metered_kw\n18,Mill,100,0\n"))
    assert list(delivered_totals(store.home, store.index(), runs).delivered_kwh) == [100] and verify(store).passed
    (path,) = store.home.glob("cache/delivered*/*")
    table = pa.ipc.open_file(path.read_bytes()).read_all()
    with pa.ipc.new_file(path, table.schema) as file:
        name = "sum:delivered_kwh"
        file.write_table(table.set_column(table.schema.get_field_index(name), name, pa.array([1e6])))
    assert path.name in verify(store).findings[0]
