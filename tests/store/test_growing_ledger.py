"""A store that reads only what is new knows what one that reads everything knows."""

import copy
import datetime as dt

import pytest

from lfm.store import Store, StoreError
from lfm.store.entries import Settlement
from lfm.store.ledger import split
from lfm.store.store import shared_store
from tests.store.making import DAY, add_run, start

NEXT_DAY = DAY + dt.timedelta(days=1)


def settle(store, run_id, version):
    figures = {"penalty_eur_per_mwh": 0, "net_cents": version, "missing": 0}
    store.ledger.append(Settlement(settlement_id=f"{run_id}-s{version}", run_id=run_id, version=version, **figures))


def known_by(store):
    """In order, since lists of runs and the cache of totals follow it."""
    index = store.index()
    by_area = [(store.runs(area), store.approvals(area)) for area in ("North", "South")]
    return index, list(index.current), by_area


def test_the_index_grows_as_it_would_be_built_and_leaves_the_old_one_alone(store):
    first = add_run(store).run_id
    study = add_run(store, date=NEXT_DAY, study=True).run_id
    steps = [
        lambda: store.approve(study),
        lambda: add_run(store, "South"),
        lambda: store.approve(first),
        lambda: settle(store, first, 1),
        lambda: settle(store, first, 2),
        lambda: add_run(store),
        lambda: add_run(store, date=NEXT_DAY),
        lambda: add_run(store, "South", status="failed"),
    ]
    for step in steps:
        before = store.index()
        as_it_was = copy.deepcopy(before)
        step()
        assert known_by(store) == known_by(Store(store.home))
        assert before == as_it_was != store.index()


def test_an_areas_runs_are_its_part_of_all_runs(store):
    for area in ("North", "South", "North"):
        store.approve(add_run(store, area).run_id, supersede="again")
    cut_short, _ = start(store, "South")
    cut_short._draft.release()
    for area in ("North", "South"):
        assert store.runs(area) == [run for run in store.runs() if run.summary.area == area]
        assert store.approvals(area) == [each for each in store.approvals() if each.area == area]
    assert [run.sealed for run in store.runs("South")] == [False, True]


def test_an_edit_of_an_old_line_is_seen_though_the_ledger_has_grown_too(store):
    edited, other = add_run(store).run_id, add_run(store, "South").run_id
    store.require_intact(edited)
    store.ledger.path.write_bytes(store.ledger.content().replace(b'"payments_eur":5.0', b'"payments_eur":9.0', 1))
    Store(store.home).approve(other)
    with pytest.raises(StoreError, match=r"line 1 of .* was edited"):
        store.require_intact(edited)
    store.require_intact(other)
    assert store.find(edited).summary.payments_eur == 9


def test_a_ledger_that_was_cut_is_read_and_continued_as_it_is(store):
    kept, _ = add_run(store).run_id, add_run(store, "South")
    store.ledger.path.write_bytes(split(store.ledger.content())[0][0] + b"\n")
    settle(store, kept, 1)
    assert [(entry.number, entry.run_id) for entry in store.ledger.entries()] == [(1, kept), (2, kept)]
    assert known_by(store) == known_by(Store(store.home))


def test_the_shared_store_follows_the_home(tmp_path, monkeypatch):
    for name in "ab":
        monkeypatch.setenv("LFM_HOME", str(tmp_path / name))
        assert shared_store().home == (tmp_path / name).resolve()
        assert shared_store() is shared_store(str(tmp_path / name))
