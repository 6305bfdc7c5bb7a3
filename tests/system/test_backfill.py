"""`lfm backfill` on real Dask clusters, against the same days run one by one."""

import datetime as dt
import json
import os
import signal

import distributed
import psutil
import pytest

from lfm import Store, run_day
from lfm.audit.verify import verify
from lfm.examples.catalogue import write_example
from tests.flows.helpers import Program

DAYS = [dt.date(2026, 7, day) for day in range(1, 5)]
AREAS = ("cigre", "cigre-stress")


@pytest.fixture(scope="module")
def areas(tmp_path_factory):
    """Each day has its own weather, so a day that starts from the wrong temperatures shows."""
    files = [write_example(name, tmp_path_factory.mktemp(name) / "area") for name in AREAS]
    for file in files:
        file.write_text(file.read_text().replace("weather.csv", "weather-{date}.csv"))
        for date in DAYS:
            rows = "".join(f"{hour},{15 + 2 * date.day + hour / 4},20\n" for hour in range(24))
            file.with_name(f"weather-{date}.csv").write_text(f"hour,ambient_c,soil_c\n{rows}")
    return files


def period(days):
    return "--from", days[0], "--to", days[-1], "--json"


def results(store):
    found = {}
    for area in AREAS:
        for date in DAYS:
            run = store.current_run(area, date)
            with store.open(run.run_id) as view:
                tables = [view.table(name) for name in ("dispatch", "thermal_states")]
            rows = [table.drop(columns="run_id", errors="ignore").to_csv() for table in tables]
            found[area, date] = (run.summary.status, run.summary.objective_eur, *rows)
    return found


@pytest.fixture(scope="module")
def serial(areas, tmp_path_factory):
    home = tmp_path_factory.mktemp("serial")
    for area in areas:
        for date in DAYS:
            run_day(area, date, home=home)
    expected = results(Store(home))
    assert len({objective for _, objective, *_ in expected.values()}) == 8
    return expected


def test_two_workers_equal_the_serial_result_though_one_is_killed(areas, serial, tmp_path):
    store = Store(tmp_path / "store")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        command = ("backfill", *areas, *period(DAYS), "--scheduler", cluster.scheduler_address, "--home", store.home)

        def kill_one_within_a_run():
            for worker in workers:
                worker.suspend()
                if any(file.path.endswith("database.partial") for file in worker.open_files()):
                    worker.kill()
                    return True
                worker.resume()
            return False

        with Program(tmp_path / "log", *command) as backfill:
            backfill.until(lambda: len(store.runs()) >= 2)
            backfill.until(kill_one_within_a_run)
            assert backfill.exit_code() == 0, backfill.stderr
    assert "[8/8]" in backfill.stderr and len(json.loads(backfill.stdout)["days"]) == 8
    assert results(store) == serial
    assert len(store.runs()) == 9 and len(store.runs(status="failed")) == 1
    assert verify(store).passed


def test_a_local_cluster_goes_on_after_a_bad_day_and_mends_the_chain_later(areas, serial, tmp_path):
    store, weather = Store(tmp_path / "store"), areas[0].with_name(f"weather-{DAYS[1]}.csv")
    command = ("backfill", *areas, *period(DAYS), "--workers", 2, "--home", store.home)
    hidden = weather.rename(weather.with_suffix(".hidden"))
    with Program(tmp_path / "1", *command) as first:
        try:
            first.until(store.runs)
            assert {address.ip for address in first.listening()} == {"127.0.0.1"}
            assert first.exit_code() == 2
        finally:
            hidden.rename(weather)
        first.until(lambda: not first.survivors(), or_ended=True)
    assert "Traceback" not in first.stderr and first.hosts == {"127.0.0.1"}
    days = json.loads(first.stdout)["days"][:4]
    assert [day["status"] == "rejected" for day in days] == [False, True, False, False]
    assert weather.name in days[1]["note"] and "steady state" in days[2]["note"]
    assert store.find(days[2]["run_id"]).summary.objective_eur != serial["cigre", DAYS[2]][1]

    with Program(tmp_path / "2", *command) as second:
        assert second.exit_code() == 0
    run_again = [day["date"] for day in json.loads(second.stdout)["days"] if day["status"] != "skipped"]
    assert run_again == [str(date) for date in DAYS[1:4]]
    assert results(store) == serial

    stored = len(store.runs())
    with Program(tmp_path / "3", *command, "--again") as third:
        third.until(lambda: len(store.runs()) > stored)
        os.killpg(third.process.pid, signal.SIGINT)
        assert third.exit_code() == 130
        third.until(lambda: not third.survivors(), or_ended=True)
    assert "Traceback" not in third.stderr, third.stderr
    assert verify(store).passed
