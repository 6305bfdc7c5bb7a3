"""A store of each released format must open whole, and take new runs."""

import json
import tarfile
from pathlib import Path

import pytest

from lfm import clear_request, export_request
from lfm.audit import diff, explain, replay, verify
from lfm.settlement.statements import statements
from lfm.store import Store
from lfm.store.schema import FORMAT_VERSION, RUN_FILE
from tests.fixtures.make_store import contents
from tests.store.making import add_run

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def old(request, tmp_path):
    archive = FIXTURES / f"store-format-{request.param}.txz"
    with tarfile.open(archive) as packed:
        packed.extractall(tmp_path, filter="data")
    return Store(tmp_path / "store"), json.loads(archive.with_suffix(".json").read_text())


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
