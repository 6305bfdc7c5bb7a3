"""`lfm run` as a process, with the temporary Prefect server that it starts."""

import json
import os
import signal
import sqlite3
from contextlib import ExitStack, closing

import pytest

from lfm.store import Store, drafts
from tests.flows.helpers import Program, write_area


@pytest.fixture(scope="module")
def prefect_home(tmp_path_factory):
    return tmp_path_factory.mktemp("fresh") / "prefect"


def states(prefect_home, table):
    with closing(sqlite3.connect(prefect_home / "prefect.db")) as database:
        return dict(database.execute(f"SELECT state_name, count(*) FROM {table} GROUP BY 1").fetchall())


def test_three_at_once_on_a_fresh_home_print_one_object_each_and_leave_nothing(tmp_path, prefect_home):
    areas = [write_area(tmp_path / name, name) for name in "ab"] + [write_area(tmp_path / "c", "c", prices="wrong")]
    with ExitStack() as stack:
        runs = [
            stack.enter_context(
                Program(area.parent / "log", "run", area, "--json", "--home", tmp_path, PREFECT_HOME=prefect_home)
            )
            for area in areas
        ]
        for run in runs:
            run.until(lambda run=run: run.family)
        assert [(run.exit_code(), run.stderr) for run in runs] == [(0, ""), (0, ""), (2, "")]
        assert [json.loads(run.stdout)["status"] for run in runs] == ["cleared", "cleared", "rejected"]
        assert not any(run.survivors() for run in runs)
        assert all(run.hosts == {"127.0.0.1"} for run in runs)
    assert states(prefect_home, "flow_run") == {"Completed": 2, "Failed": 1}
    assert states(prefect_home, "task_run") == {"Completed": 14, "Failed": 1}


@pytest.mark.parametrize("moment", ["starting", "running"])
def test_ctrl_c_leaves_no_traceback_and_no_process(tmp_path, prefect_home, moment):
    store = Store(tmp_path / "store")
    with Program(tmp_path / "log", "run", write_area(tmp_path), "--home", store.home, PREFECT_HOME=prefect_home) as run:
        run.until(lambda: run.family if moment == "starting" else drafts.markers(store.home))
        os.killpg(run.process.pid, signal.SIGINT)
        assert run.exit_code() == 130
        assert "Traceback" not in run.stderr and "Error" not in run.stderr and not run.survivors()
    assert [run.summary.status for run in store.runs()] == ([] if moment == "starting" else ["failed"])
