"""`latest` and AREA/DATE."""

import datetime as dt

import pytest

from lfm.store import RunNotFound, StoreError, names
from lfm.workday.binding import proposal
from tests.store.making import DAY, add_run


def test_a_day_names_its_current_run_else_its_latest_attempt_and_never_a_study(store):
    area, name = "Süd/Ost", "Süd/Ost/2026-03-02"
    add_run(store, area, study=True)
    with pytest.raises(RunNotFound, match="only studies"):
        store.find(name)
    failed = add_run(store, area, status="failed")
    assert store.find(name).run_id == failed.run_id
    first, second = add_run(store, area), add_run(store, area)
    add_run(store, area, status="rejected")
    study = add_run(store, area, study=True)
    assert store.find(name).run_id == store.find("sud-ost/2026-03-02").run_id == second.run_id
    store.approve(first.run_id)
    assert store.find(name).run_id == first.run_id
    assert store.find("latest").run_id == study.run_id


def test_today_and_tomorrow_are_those_of_the_areas_zone(store):
    runs = [add_run(store, date=DAY + dt.timedelta(days)).run_id for days in (-1, 0, 1)]
    after_midnight_in_berlin = dt.datetime(2026, 3, 1, 23, 30, tzinfo=dt.UTC)
    found = [
        names.named(f"North/{day}", *store.ended(), after_midnight_in_berlin).run_id
        for day in ("yesterday", "today", "tomorrow")
    ]
    assert found == runs


@pytest.mark.parametrize(
    ("name", "said"),
    [("South/today", "the store has North"), ("North/2.3.2026", "YYYY-MM-DD"), ("North/2026-03-03", "no run for")],
)
def test_a_name_that_finds_nothing_says_why(store, name, said):
    add_run(store)
    with pytest.raises(RunNotFound, match=said):
        store.find(name)


def test_latest_is_approved_only_where_no_other_run_can_be_meant(store):
    def is_refused(why):
        for approve in (store.approve, lambda name: proposal(store, name, dt.datetime.now(dt.UTC))):
            with pytest.raises(StoreError, match=why):
                approve("latest")

    is_refused("there is no run")
    add_run(store, study=True)
    is_refused("is a study")
    add_run(store, "South")
    north = add_run(store)
    is_refused("South waits for approval too")
    store.approve("South/2026-03-02")
    assert store.approve("latest").run_id == north.run_id
