"""A store of each released format must open whole, and take new runs."""

import json
import tarfile
from pathlib import Path

import pytest

from lfm.audit import diff, explain, verify
from lfm.audit.statements import statements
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
