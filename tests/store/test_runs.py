import datetime as dt
import math
import pickle
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np
import pandas as pd
import pytest

from lfm.errors import Problem
from lfm.store import AlreadyApproved, RunNotFound, Store, StoreError, writer
from lfm.store.schema import RUN_FILE
from lfm.summary import Violation
from tests.store.making import DAY, ZONE, add_run, start, summary_of


def test_frames_come_back_as_written(store):
    run, _ = start(store)
    times = pd.date_range("2026-10-25 01:00", periods=3, freq="h", tz=ZONE)
    prices = pd.DataFrame({"price_eur_per_mwh": [1.5, np.nan, -2], "time": times}, index=[7, 8, 9])
    with ThreadPoolExecutor(1) as other_thread:
        other_thread.submit(run.append, "prices", prices).result()
    run.append("taps", pd.DataFrame({"stage": pd.Categorical(["baseline"]), "step": [3]}))
    run.append("sources", pd.DataFrame({"content": [b"\x00\xff"]}))
    run.append("rounds", pd.DataFrame())
    with run.view(summary_of(run, peak_kw=3)) as unsealed:
        assert unsealed.summary.peak_kw == 3
        assert len(unsealed.table("prices")) == 3
    run.seal(summary_of(run))
    with store.open(run.run_id) as view:
        assert list(view.table("prices").time) == list(times)
        assert str(view.table("prices").time.dt.tz) == ZONE
        assert list(view.query("SELECT count(price_eur_per_mwh), count(step) FROM prices").iloc[0]) == [2, 0]
        assert view.query("SELECT step FROM taps WHERE stage = ?", ["baseline"]).step.item() == 3
        assert view.table("sources").content.item() == b"\x00\xff"
        assert view.info["step_minutes"] == 60 and "duckdb" in view.info["versions_json"]
    with pytest.raises(StoreError, match="has ended"):
        run.append("prices", prices)


def test_a_misspelt_column_is_not_dropped(store):
    run, _ = start(store)
    with pytest.raises(duckdb.BinderException, match="prize"):
        run.append("prices", pd.DataFrame({"prize": [1.0]}))


def test_the_ledger_keeps_counts_and_the_file_keeps_everything(store):
    run, _ = start(store)
    problems = [Problem("warning", "w" * 900, "caf\udce9.csv", row) for row in range(2000)] + [Problem("error", "e")]
    remaining = [Violation(step=0, element="bus", element_index=i, value=math.nan, limit=0.9) for i in range(2000)]
    sealed = run.seal(summary_of(run, problems=problems, remaining=remaining, gap_eur=math.inf))
    (listed,) = Store(store.home).runs()
    assert store.ledger.path.stat().st_size < 6000
    assert (listed.error_count, listed.warning_count, listed.remaining_count) == (1, 2000, 2000)
    assert listed.summary.problems[0].message == "e"
    with store.open(run.run_id) as view:
        assert len(view.summary.problems) == len(view.table("problems")) == len(sealed.summary.problems) == 2001
        assert len(view.summary.remaining) == 2000


@pytest.mark.parametrize("area", ["../../etc", "北区", "a'; DROP TABLE runs; --", "x" * 500, "line\nbreak"])
def test_any_area_name_is_safe(store, area):
    with store.area_lock(area):
        record = add_run(store, area)
    assert store.file(record.run_id, f"{record.run_id}.duckdb").parent.parent == store.home / "runs"
    assert store.current_run(area, DAY).summary.area == area
    assert list(store.provider_totals().area) == [area]


def test_reading_creates_nothing(store):
    assert store.runs() == [] and store.current_run("North", DAY) is None
    assert store.sql("FROM dispatch").empty and store.provider_totals().empty and store.asset_totals().empty
    assert not store.home.exists()


def test_a_moved_store_finds_its_reports(store, tmp_path):
    run_id = add_run(store).run_id
    moved = pickle.loads(pickle.dumps(Store(shutil.move(store.home, tmp_path / "moved"))))
    with moved.open(run_id) as view:
        assert view.summary.report == moved.find(run_id).summary.report == str(moved.file(run_id, "report.html"))
    assert moved.file(run_id, "report.html").read_text() == "<p>report</p>"
    with pytest.raises(StoreError, match="no file"):
        moved.file(run_id, "../../ledger.jsonl")


def test_filters_and_finding(store):
    north = add_run(store).run_id
    south = add_run(store, "South", DAY + dt.timedelta(1)).run_id
    run = store.begin("?", None, "iterated", study=False)
    undated = run.seal(summary_of(run, "?", None, "rejected")).run_id

    def ids(**filters):
        return [record.run_id for record in store.runs(**filters)]

    assert ids() == [undated, south, north]
    assert ids(area="North") == ids(date_to=DAY) == [north]
    assert ids(date_from=DAY + dt.timedelta(1)) == [south]
    assert ids(status="rejected") == [undated]
    assert store.find("2026-03-03").run_id == store.find(south[-8:]).run_id == south
    for vague, message in (("2026", "2 runs match"), ("", "no run"), ("../x", "no run")):
        with pytest.raises(RunNotFound, match=message):
            store.find(vague)


def test_which_run_is_current(store):
    def current():
        assert [record.run_id for record in store.runs() if record.current] == [store.current_run("North", DAY).run_id]
        return store.current_run("North", DAY).run_id

    study = add_run(store, study=True).run_id
    assert store.current_run("North", DAY) is None
    first = add_run(store).run_id
    second = add_run(store, status="cleared_with_violations").run_id
    failed = add_run(store, status="failed").run_id
    assert current() == second
    assert store.approve(first).approved
    store.approve(first)
    add_run(store)
    assert current() == first
    for reason in (None, "  "):
        with pytest.raises(AlreadyApproved, match=first):
            store.approve(study, supersede=reason)
    with pytest.raises(StoreError, match="nothing to approve"):
        store.approve(failed, supersede="why not")
    store.approve(study, supersede="better forecast", by="desk")
    assert current() == study and store.find(first).superseded and not store.find(first).approved
    assert [(a.run_id, a.supersedes, a.reason) for a in store.approvals()] == [
        (first, None, None),
        (study, first, "better forecast"),
    ]


def test_only_one_of_two_racing_approvals_wins(store):
    run_ids = [add_run(store).run_id for _ in range(2)]
    with ThreadPoolExecutor(2) as threads:
        outcomes = [threads.submit(Store(store.home).approve, run_id) for run_id in run_ids]
    assert sorted(type(outcome.exception()).__name__ for outcome in outcomes) == ["AlreadyApproved", "NoneType"]


def test_an_area_is_held_by_one_thread_at_a_time(store):
    entered = threading.Event()

    def enter():
        with Store(store.home).area_lock("North"):
            entered.set()

    waiting = threading.Thread(target=enter)
    with store.area_lock("North"), store.area_lock("North"), store.area_lock("north"):
        waiting.start()
        assert not entered.wait(0.2)
    waiting.join()
    assert entered.is_set()


def test_files_from_before_a_table_or_column_existed_read_as_null(store, monkeypatch):
    older = {name: sql for name, sql in RUN_FILE.items() if name != "taps"} | {"prices": "step INTEGER"}
    with monkeypatch.context() as patch:
        patch.setattr(writer, "RUN_FILE", older)
        old = add_run(store, tables={"prices": [{"step": 0}]})
    add_run(store, tables={"prices": [{"step": 0, "price_eur_per_mwh": 9.0}], "taps": [{"step": 1}]})
    with store.open(old.run_id) as view:
        assert view.table("taps").empty and view.table("prices").price_eur_per_mwh.isna().all()
    assert list(store.sql("SELECT count(*), sum(price_eur_per_mwh) FROM prices").iloc[0]) == [2, 9]
    assert len(store.sql("FROM taps")) == 1
