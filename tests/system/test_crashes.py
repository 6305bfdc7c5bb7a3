"""Real runs that are killed, run out of disk, or share a store."""

import datetime as dt
import multiprocessing
import random
import resource
import shutil
import signal
import subprocess
import time

import pytest

from lfm.audit import verify
from lfm.examples import write_example
from lfm.pipeline.recorded import run_day
from lfm.store import RunWriter, Store, StoreError

# Children fork from a process that has done the imports but has started no solver's threads.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload([__name__, "great_expectations", "pandapower", "pyomo.environ", "highspy"])
PATIENCE_SECONDS = 300


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    return write_example("cigre", tmp_path_factory.mktemp("area"))


def run_and_tell(area, home, pipe):
    """Sends the run's id once it has begun, and again before and after sealing."""
    begin, seal = Store.begin, RunWriter.seal

    def telling_begin(*arguments, **options):
        writer = begin(*arguments, **options)
        RunWriter.seal = telling_seal
        pipe.send(writer.run_id)
        return writer

    def telling_seal(writer, summary):
        pipe.send(writer.run_id)
        record = seal(writer, summary)
        pipe.send(writer.run_id)
        return record

    Store.begin = telling_begin
    run_day(area, home=home)


def started(area, store):
    receiving, sending = PROCESSES.Pipe(duplex=False)
    process = PROCESSES.Process(target=run_and_tell, args=(area, store.home, sending), daemon=True)
    process.start()
    sending.close()

    def next_message():
        assert receiving.poll(PATIENCE_SECONDS)
        return receiving.recv()

    return process, next_message


def check_whole(store, reference):
    """The audit passes, and every run that counts as cleared has all of the reference run's results."""
    assert verify(store).findings == ()
    cleared = [record for record in store.runs() if record.summary.cleared]
    assert reference.run_id in [record.run_id for record in cleared]
    paid = store.sql("SELECT run_id, sum(payment_eur) AS eur FROM dispatch GROUP BY ALL").set_index("run_id").eur
    for record in cleared:
        assert paid[record.run_id] == pytest.approx(reference.payments_eur)
        assert "report.html" in record.files


def test_a_run_killed_at_twenty_random_moments(area, tmp_path):
    store, chance = Store(tmp_path), random.Random(20)
    reference = run_day(area, home=store.home)
    assert reference.payments_eur > 0
    process, next_message = started(area, store)
    begun, sealing, sealed = (next_message() and time.monotonic() for _ in range(3))
    process.join()
    longest = {"computing": sealing - begun, "sealing": sealed - sealing}
    moments = ["computing", "sealing"] * 10
    while moments:
        process, next_message = started(area, store)
        run_id = next_message()
        if moments[-1] == "sealing":
            next_message()
        time.sleep(chance.uniform(0, longest[moments[-1]]))
        process.kill()
        process.join()
        check_whole(store, reference)
        if store.find(run_id).summary.cleared:  # too late: it was in the ledger, and is whole
            longest[moments[-1]] *= 0.9
            continue
        assert process.exitcode == -signal.SIGKILL and store.find(run_id).summary.status == "failed"
        moments.pop()
        if len(moments) % 5 == 0:  # in between, the next run that is killed has to clear up
            following = run_day(area, home=store.home)
            assert following.cleared and store.current_run(following.area, following.date).run_id == following.run_id
            assert all(record.sealed for record in store.runs())
    check_whole(store, reference)
    assert len(store.runs(status="failed")) == 20 and not any((store.home / "open").iterdir())


@pytest.fixture
def disk(tmp_path):
    """A small file system of its own, where this user may mount one."""
    mounted = (
        shutil.which("mount")
        and not subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=256m", "tmpfs", tmp_path], capture_output=True
        ).returncode
    )
    yield tmp_path
    if mounted:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


def run_with_file_limit(area, home, size):
    if size is not None:
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    try:
        return run_day(area, home=home).status
    except StoreError:
        return "failed"


def test_a_disk_that_fills_up(area, disk):
    store, ballast = Store(disk / "store"), disk / "ballast"
    reference = run_day(area, home=store.home)
    sizes = [path.stat().st_size for path in (store.home / "runs" / reference.run_id).iterdir()]
    needed = sum(sizes) if disk.is_mount() else max(sizes)
    for failures, room in enumerate((0, 4096, 20_000, 100_000, needed // 2, needed - 100_000), 1):
        if disk.is_mount():
            ballast.write_bytes(bytes(shutil.disk_usage(disk).free - room))
        with PROCESSES.Pool(1) as pool:
            outcome = pool.apply_async(run_with_file_limit, (area, store.home, None if disk.is_mount() else room))
            assert outcome.get(PATIENCE_SECONDS) == "failed"
        check_whole(store, reference)
        assert len(store.runs(reference.area, reference.date, reference.date, "failed")) == failures
        ballast.unlink(missing_ok=True)
        assert run_day(area, home=store.home).cleared
    check_whole(store, reference)
    assert all(record.sealed for record in store.runs())


def run_together(area, home, name, barrier):
    barrier.wait(PATIENCE_SECONDS)
    assert run_day(area, dt.date(2026, 7, 15), overrides=[f"name={name}"], home=home).cleared


def test_eight_runs_at_once_leave_a_valid_chain(area, tmp_path):
    store, barrier = Store(tmp_path), PROCESSES.Barrier(8)
    reference = run_day(area, home=store.home)
    names = ["north"] * 3 + ["south", "east", "west", "city", "harbour"]
    processes = [
        PROCESSES.Process(target=run_together, args=(area, store.home, name, barrier), daemon=True) for name in names
    ]
    for process in processes:
        process.start()
    while any(process.is_alive() for process in processes):
        check_whole(store, reference)
        assert not store.runs(status="failed")
        time.sleep(0.3)
    assert [process.exitcode for process in processes] == [0] * 8
    check_whole(store, reference)
    assert verify(store).entries == 9
    last, middle, first = store.runs("north")
    assert first.finished_at <= middle.started_at and middle.finished_at <= last.started_at
