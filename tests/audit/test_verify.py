import json
import shutil

import duckdb
import pyarrow as pa
import pytest

from lfm.audit import verify
from lfm.store import Store, StoreError
from tests.store.making import add_run, start


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Three runs, then the approval of the second."""
    store = Store(tmp_path_factory.mktemp("original"))
    run_ids = [add_run(store, area).run_id for area in ("North", "South", "West")]
    store.approve(run_ids[1])
    return store, run_ids


@pytest.fixture
def store(original, tmp_path):
    return Store(shutil.copytree(original[0].home, tmp_path / "store"))


@pytest.fixture
def run_ids(original):
    return original[1]


def rewrite(store, change):
    lines = store.ledger.path.read_bytes().splitlines(keepends=True)
    store.ledger.path.write_bytes(b"".join(change(lines)))


def findings(store, head=None):
    result = verify(store, head)
    assert result.passed == (not result.findings)
    return "\n".join(result.findings)


def test_an_untouched_store_passes_and_prints_its_head(store, lfm):
    code, out, _ = lfm("audit", "verify")
    last = json.loads(store.ledger.path.read_text().splitlines()[-1])
    assert code == 0 and "4 ledger lines and 6 files" in out and f"Head: {last['hash']}" in out


def test_an_edited_payment_is_named_and_cannot_be_acted_on(store, run_ids, lfm, tmp_path):
    with duckdb.connect(store.file(run_ids[1], f"{run_ids[1]}.duckdb")) as file:
        file.execute("UPDATE dispatch SET payment_eur = payment_eur + 0.01")
    code, out, _ = lfm("audit", "verify")
    assert code == 1 and f"{run_ids[1]}.duckdb was edited" in out
    for question in (("explain", run_ids[1], "--provider", "Mill"), ("diff", run_ids[0], run_ids[1])):
        code, out, err = lfm("audit", *question)
        assert (code, out) == (1, "") and "changed after it was sealed" in err
    for command in (["approve", run_ids[1]], ["orders", run_ids[1], tmp_path / "orders"]):
        code, _, err = lfm(*command)
        assert code == 1 and "changed after it was sealed" in err


def test_removed_and_added_files_are_named(store, run_ids):
    runs = store.home / "runs"
    (runs / run_ids[0]).rename(runs / "forged")
    (runs / run_ids[1] / "extra.csv").write_text("x")
    (store.home / "loose.duckdb").touch()
    found = findings(store)
    assert f"{run_ids[0]}.duckdb was removed" in found
    for name in ("runs/forged/report.html", f"{run_ids[1]}/extra.csv", "loose.duckdb"):
        assert f"{name} is in no entry" in found


def test_a_marker_does_not_excuse_a_file_in_a_sealed_run(store, run_ids):
    (store.home / "runs" / run_ids[0] / "extra.csv").touch()
    (store.home / "open" / f"{run_ids[0]}.json").touch()
    assert "extra.csv" in findings(store)
    add_run(store)
    assert findings(store).count("\n") == 0 and "extra.csv" in findings(store)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (
            lambda x: [x[0], x[1].replace(b'"payments_eur":5.0', b'"payments_eur":6.0'), *x[2:]],
            "line 2 (run {1}) was edited",
        ),
        (lambda x: [x[0], *x[2:]], "follows entry 2, which was removed"),
        (lambda x: x[1:], "runs/{0}/report.html is in no entry"),
        (lambda x: [x[0], x[2], x[1], x[3]], "line 2 (run {2}) is out of order"),
        (lambda x: [*x, x[3]], "line 5 (approval of {1}) was added"),
        (lambda x: [*x[:2], b"\xff nonsense\n", *x[2:]], "line 3 was edited or added"),
        (lambda x: x[:3], "removed from its end"),
        (lambda x: [*x[:3], x[3][:-20]], "removed from its end"),
        (lambda x: [], "removed from its end"),
    ],
)
def test_changes_to_the_ledger_are_named(store, run_ids, change, expected):
    rewrite(store, change)
    assert expected.format(*run_ids) in findings(store)


def test_a_damaged_line_stops_readers_rather_than_hiding_an_approval(store):
    rewrite(store, lambda lines: [*lines[:3], b"{}\n"])
    with pytest.raises(StoreError, match=r"line 4 .* is damaged"):
        store.runs()


def test_an_approval_moved_to_another_run_gives_no_orders(store, run_ids, lfm, tmp_path):
    moved = [(run_ids[1].encode(), run_ids[0].encode()), (b"South", b"North")]
    rewrite(store, lambda lines: [*lines[:3], lines[3].replace(*moved[0]).replace(*moved[1])])
    code, _, err = lfm("orders", run_ids[0], tmp_path / "orders")
    assert code == 1 and "line 4" in err


def test_later_runs_do_not_cover_a_cut(store):
    rewrite(store, lambda lines: lines[:3])
    add_run(store)
    assert "removed from its end" in findings(store)
    store.ledger.head_path.unlink()
    add_run(store)
    assert "head was removed" in findings(store)


def test_only_a_head_kept_elsewhere_shows_a_careful_rewrite(store, lfm):
    kept = verify(store).head
    rewrite(store, lambda lines: lines[:3])
    store.ledger.head_path.write_text(verify(store).head)
    assert lfm("audit", "verify")[0] == 0
    assert lfm("audit", "verify", "--head", kept)[0] == 1
    assert lfm("audit", "verify", "--head", "")[0] == 2


def test_an_earlier_head_still_holds_after_more_runs(store):
    kept = verify(store).head
    add_run(store)
    under_way, _ = start(store)
    result = verify(store, kept.upper())
    assert result.passed and result.notes == (
        f"{under_way.run_id} is under way",
        "the given head is that of entry 4 of 5",
    )


def test_forged_totals_are_found(store):
    path = next(store.home.glob("cache/providers*/north*"))
    table = pa.ipc.open_file(path.read_bytes()).read_all()
    column = table.schema.get_field_index("sum:payment_eur")
    with pa.ipc.new_file(path, table.schema) as file:
        file.write_table(table.set_column(column, "sum:payment_eur", pa.array([1e6])))
    assert path.name in findings(store)
    path.unlink()
    assert not findings(store)


def test_a_mistyped_store_does_not_pass(tmp_path):
    with pytest.raises(StoreError, match="no store"):
        verify(Store(tmp_path / "nowhere"))
