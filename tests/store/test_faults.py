"""A fault at each step of sealing. tests/system/test_crashes.py does the same to real runs, at random moments."""

import errno
import os
import resource
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from lfm.audit import verify
from lfm.store import Store, StoreError, files, ledger
from tests.store.making import DAY, add_run, start, summary_of


def statuses(store):
    assert verify(store).findings == ()
    return {record.run_id: record.summary.status for record in store.runs()}


@contextmanager
def file_size_limit(size):
    kept = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, kept[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, kept)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_crash_at_any_step_of_sealing_leaves_the_run_whole_or_failed(store, tmp_path, monkeypatch):
    first = add_run(store).run_id
    run, figures = start(store)
    assert run.run_id not in statuses(store)
    # A copy of the folder holds no locks, so it is just what a kill at that moment would leave.
    copies = []
    fsync = os.fsync
    with monkeypatch.context() as patch:
        patch.setattr(
            os, "fsync", lambda fd: (fsync(fd), copies.append(shutil.copytree(store.home, tmp_path / str(len(copies)))))
        )
        run.seal(summary_of(run, **figures))
    outcomes = []
    for crashed in map(Store, copies):
        outcomes.append(statuses(crashed)[run.run_id])
        assert crashed.current_run("North", DAY).run_id == (first if outcomes[-1] == "failed" else run.run_id)
        following = add_run(crashed).run_id
        assert statuses(crashed) == {first: "cleared", run.run_id: outcomes[-1], following: "cleared"}
        assert not any((crashed.home / "open").iterdir())
    assert outcomes[0] == "failed" and outcomes[-1] == "cleared" and outcomes == sorted(outcomes, reverse=True)


@pytest.mark.parametrize(("lost_bytes", "status"), [(1, "cleared"), (2, "failed"), (500, "failed")])
def test_a_torn_append(store, lost_bytes, status):
    add_run(store)
    run, figures = start(store)
    kept = {path: path.read_bytes() for path in (store.ledger.head_path, store.home / "open" / f"{run.run_id}.json")}
    run.seal(summary_of(run, **figures))
    for path, content in kept.items():
        path.write_bytes(content)
    store.ledger.path.write_bytes(store.ledger.content()[:-lost_bytes])
    assert statuses(store)[run.run_id] == status
    add_run(store)
    assert statuses(store)[run.run_id] == status and len(store.runs()) == 3


@pytest.mark.parametrize(("limit", "sealed"), [(0, False), (300_000, True)])
def test_a_run_that_does_not_fit_fails_loudly(store, limit, sealed):
    first = add_run(store).run_id
    run, figures = start(store)
    run.append("bus_states", pd.DataFrame({"vm_pu": np.random.default_rng(0).random(100_000)}))
    with file_size_limit(limit), pytest.raises(StoreError, match="could not keep"):
        run.seal(summary_of(run, **figures))
    assert statuses(store) == {first: "cleared", run.run_id: "failed"}
    assert store.find(run.run_id).sealed == sealed
    assert add_run(store).current


def test_a_run_that_cannot_even_begin_shows_as_failed(store):
    add_run(store)
    with file_size_limit(0), pytest.raises(StoreError, match="could not keep"):
        store.begin("north", DAY, "iterated", study=False)
    assert [record.summary.status for record in store.runs("north", DAY, DAY)] == ["failed"]
    add_run(store)
    assert sorted(statuses(store).values()) == ["cleared", "cleared", "failed"]


def test_an_approval_that_does_not_fit_leaves_no_trace(store):
    run_id = add_run(store).run_id
    before = store.ledger.content()
    with file_size_limit(len(before) + 50), pytest.raises(OSError, match="too large"):
        store.approve(run_id)
    assert store.ledger.content() == before


def test_a_full_disk_after_the_append_does_not_fail_the_run(store, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    add_run(store)
    monkeypatch.setattr(files, "replace_with", full)
    assert add_run(store).current and list(statuses(store).values()) == ["cleared", "cleared"]


def test_a_store_from_a_later_release_is_refused_by_name(store, monkeypatch):
    add_run(store)
    monkeypatch.setattr(ledger, "FORMAT_VERSION", 0)
    with pytest.raises(StoreError, match="later release"):
        Store(store.home).runs()


def test_no_read_fails_while_eight_threads_write(store):
    add_run(store)
    with ThreadPoolExecutor(8) as threads:
        writing = [threads.submit(add_run, Store(store.home), f"area {number % 2}") for number in range(8)]
        while not all(future.done() for future in writing):
            assert set(statuses(store).values()) == {"cleared"}
            assert len(store.sql("FROM dispatch")) >= len(store.provider_totals("North")) == 1
    assert {future.result().run_id for future in writing} < statuses(store).keys()


@pytest.mark.parametrize(("fault", "calls"), [(None, ["full"]), (errno.ENOTSUP, ["full", "plain"]), (errno.EIO, None)])
def test_where_there_is_a_full_sync_it_is_used_and_its_faults_are_not_hidden(tmp_path, monkeypatch, fault, calls):
    made = []

    def control(_, command):
        made.append({51: "full"}[command])
        if fault:
            raise OSError(fault, "no")

    monkeypatch.setattr(files, "fcntl", SimpleNamespace(F_FULLFSYNC=51, fcntl=control))
    monkeypatch.setattr(os, "fsync", lambda _: made.append("plain"))
    with nullcontext() if calls else pytest.raises(OSError, match="no"):
        files.sync(tmp_path)
    assert made == (calls or ["full"])
