"""A store of each released format must open whole, and take new runs."""

import json
import tarfile
from pathlib import Path

import pytest

from lfm import clear_request, export_request
from lfm.audit import diff, explain, replay, verify
from lfm.settlement.settle import settle
from lfm.settlement.statements import statements
from lfm.store import Store
from lfm.store.schema import FORMAT_VERSION, RUN_FILE
from lfm.workday.access import Access
from lfm.workday.needs import published_needs
from lfm.workday.provider_day import orders_for
from tests.fixtures.make_store import contents
from tests.store.making import add_run

FIXTURES = Path(__file__).parents[1] / "fixtures"


def unpacked(name, folder):
    with tarfile.open(FIXTURES / f"{name}.txz") as packed:
        packed.extractall(folder, filter="data")
    return Store(folder / "store"), json.loads((FIXTURES / f"{name}.json").read_text())


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def old(request, tmp_path):
    return unpacked(f"store-format-{request.param}", tmp_path)


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_a_day_through_the_portal_keeps_its_receipts_and_accounts(version, tmp_path):
    store, expected = unpacked(f"market-format-{version}", tmp_path)
    (run,) = store.runs()
    day = (run.summary.area, run.summary.date)
    (tmp_path / "receipt.json").write_text(json.dumps(expected["receipt"]))
    audit = verify(store, receipts=[tmp_path / "receipt.json"])
    assert audit.passed and "was cleared with it" in audit.notes[0] and replay(store, run.run_id).passed
    assert Access(store.home).named("Mill").may_see(run.summary.area)
    assert len(published_needs(store, *day).rows) == expected["needs"] > 0 and store.journal(*day).closure()
    assert orders_for(store, *day, "Mill").acknowledged_at
    again = settle(store, run.run_id, dry_run=True)
    assert (again.is_new, again.net_cents) == (False, expected["net_cents"]) and again.net_cents


def test_everything_stored_is_still_read(old):
    store, expected = old
    found = contents(store)
    for key in ("head", "runs", "net_cents"):
        assert found[key] == expected[key]
    for table, counts in expected["values"].items():
        assert found["values"][table].items() >= counts.items()


def test_an_old_store_is_audited_and_written_to(old):
    store, expected = old
    superseded, approved = (store.find(approval.run_id) for approval in store.approvals())
    with store.open(approved.run_id) as view:
        tables = {name: view.table(name) for name in RUN_FILE}
        assert view.summary.payments_eur == pytest.approx(tables["dispatch"].payment_eur.sum())
    best_paid = store.provider_totals().iloc[0]
    assert explain(store, approved.run_id, best_paid.provider).payment_eur == pytest.approx(best_paid.payment_eur)
    assert diff(store, superseded.run_id, approved.run_id).settings
    date = approved.summary.date
    assert statements(store, date.year, date.month).net_cents == expected["net_cents"]
    add_run(store)
    assert verify(store, expected["head"]).findings == ()
    assert all(record.sealed for record in store.runs()) and len(store.runs()) == len(expected["runs"]) + 1


def test_every_cleared_run_replays(old):
    store, _ = old
    results = [replay(store, run.run_id) for run in store.runs() if run.summary.cleared]
    assert len(results) >= 2
    assert [(result.passed, result.figures, result.tables) for result in results] == [(True, (), ())] * len(results)


def test_days_that_the_first_release_called_safe_replay_under_its_rules(tmp_path):
    """That release cleared the demo area with four changes of `tests/cases/unsafe.py`, which name the areas."""
    with tarfile.open(FIXTURES / "unsafe-days-format-1.txz") as packed:
        packed.extractall(tmp_path, filter="data")
    store = Store(tmp_path / "store")
    runs = {run.summary.area: run.summary for run in store.runs()}
    bought = runs["reward_losses"]
    assert bought.baseline.max_trafo_loading_percent < 102 < 140 < bought.validated.max_trafo_loading_percent
    assert {area: replay(store, run.run_id).passed for area, run in runs.items()} == dict.fromkeys(
        ("reward_losses", "burn_out", "cut_line", "add_empty_busbars"), True
    )


def test_every_stored_request_clears_to_its_runs_dispatch(old, tmp_path):
    store, _ = old
    cleared = [run.summary for run in store.runs() if run.summary.cleared]
    assert {summary.method for summary in cleared} == {"iterated", "one-shot"}
    for summary in cleared:
        with store.open(summary.run_id) as view:
            (tmp_path / "offers.csv").write_bytes(view.table("sources").set_index("role").content["offers"])
        export_request(store, summary.run_id, tmp_path / "request.json")
        result = clear_request(tmp_path / "request.json", tmp_path / "offers.csv")
        assert result.activated_kwh == pytest.approx(summary.activated_kwh, abs=0.01)
        assert result.predicted.objective_eur == pytest.approx(summary.predicted.objective_eur, abs=0.005)
