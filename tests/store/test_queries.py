import csv
import datetime as dt
import io
import json
import resource
import shutil

import pandas as pd
import pytest

from lfm.export import csv_text, write_csv
from lfm.store import Store, StoreError, database
from tests.store.making import DAY, add_run, offer

HOSTILE = '=HYPERLINK("x") [bold]\x1b[2J<b>'


def aging(faa, lines=(1, 2)):
    states = [
        {"stage": stage, "step": step, "element": "line", "element_index": line, "faa": faa * line * factor}
        for stage, factor in (("baseline", 100), ("validated", 1))
        for step in (0, 1)
        for line in lines
    ]
    return {
        "asset_states": [state | {"aging_cost_eur": state["faa"] / 10} for state in states],
        "assets": [{"element": "line", "element_index": line, "name": f"L{line}", "kind": "cable"} for line in lines],
    }


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("history"))
    add_run(store, date=dt.date(2026, 2, 28), tables=aging(1))
    add_run(
        store, date=dt.date(2026, 3, 1), offers=[offer(HOSTILE, price=-20)], step_minutes=15, tables=aging(2, (2, 3))
    )
    add_run(store, offers=[offer(accepted_kw=999)], tables=aging(1000, (9,)))
    store.approve(add_run(store, offers=[offer(accepted_kw=30), offer("Idle", accepted_kw=0)], tables=aging(4)).run_id)
    add_run(store, offers=[offer(accepted_kw=777)], tables=aging(1000))
    add_run(store, "South", offers=[offer(accepted_kw=10)])
    return store


@pytest.fixture
def store(history):
    return history


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(*), sum(payment_eur) FROM dispatch",
        "SELECT provider FROM dispatch WHERE accepted_kw > 50 OR step IS NULL ORDER BY ALL",
        "SELECT count(*) FROM dispatch WHERE time >= '2026-03-01 00:00+01' AND provider IN ('Mill', 'Idle')",
        "SELECT count(*) FROM dispatch WHERE run_id > '2026-03-01-z' AND run_id NOT LIKE '%south%'",
        "SELECT count(*) FROM dispatch WHERE value_eur_per_mwh IS NULL AND run_id IS NOT NULL",
        "SELECT sum(a.faa - b.faa) FROM asset_states a JOIN asset_states b USING (run_id, step, element_index)"
        " WHERE a.stage = 'baseline' AND b.stage = 'validated'",
        "SELECT area, sum(accepted_kw) FROM dispatch JOIN runs USING (run_id) GROUP BY ALL ORDER BY ALL",
        "SELECT accepted_kw FROM dispatch ORDER BY accepted_kw DESC LIMIT 2",
        "PIVOT (SELECT stage, step, faa FROM asset_states) ON stage USING sum(faa) ORDER BY step",
    ],
)
def test_sql_agrees_with_duckdb_reading_every_file_at_once(store, query):
    paths = [str(path) for path in store.home.glob("runs/*/*.duckdb")]
    with database.connect() as plain:
        for table in ("runs", "dispatch", "asset_states"):
            if table in query:
                plain.execute(f"CREATE TABLE {table} AS FROM read_duckdb({paths}, table_name='{table}')")
        pd.testing.assert_frame_equal(store.sql(query), plain.sql(query).df(), check_dtype=False)


def test_sql_spans_more_runs_than_may_be_open_at_once(tmp_path):
    store = Store(tmp_path)
    add_run(store)
    (first,) = store.ledger.entries()
    for number in range(299):
        copy = store.ledger.append(first.model_copy(update={"run_id": f"copy-{number}"}))
        (tmp_path / copy.folder).mkdir()
        (tmp_path / copy.database).hardlink_to(tmp_path / first.database)
    kept = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, kept[1]))
    try:
        assert store.sql("SELECT sum(payment_eur) FROM dispatch").iat[0, 0] == 300 * 5
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, kept)


def test_a_filter_on_the_run_opens_only_its_file(store, tmp_path):
    copy = Store(shutil.copytree(store.home, tmp_path / "copy"))
    kept, lost = (record.run_id for record in copy.runs()[:2])
    shutil.rmtree(copy.home / "runs" / lost)
    assert len(copy.sql(f"FROM dispatch WHERE run_id = '{kept}'")) == 1
    with pytest.raises(StoreError, match=f"^cannot read .*{lost}"):
        copy.sql("FROM dispatch")


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM runs",
        "SELECT 1; SELECT 2",
        "SET enable_external_access = true",
        "COPY runs TO '{folder}/out.csv'",
        "EXPLAIN ANALYZE COPY runs TO '{folder}/out.csv'",
        "FROM read_text('{folder}/private.txt')",
        "FROM glob('{folder}/*')",
        "SELECT nothing FROM dispatch",
        "",
    ],
)
def test_sql_only_reads_the_store(store, tmp_path, query):
    (tmp_path / "private.txt").write_text("private")
    with pytest.raises(StoreError):
        store.sql(query.format(folder=tmp_path))
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize("cache", ["kept", "deleted", "damaged", "unwritable"])
def test_totals_count_current_runs_only(store, tmp_path, cache):
    store = Store(shutil.copytree(store.home, tmp_path / "copy"))
    if cache == "damaged":
        for path in store.home.glob("cache/*/*"):
            path.write_bytes(path.read_bytes()[:100])
    elif cache != "kept":
        shutil.rmtree(store.home / "cache")
    if cache == "unwritable":
        (store.home / "cache").touch()
    providers = store.provider_totals().set_index(["area", "provider"])
    assert providers.accepted_kwh.to_dict() == {
        ("North", "Mill"): 130,
        ("North", HOSTILE): 25,
        ("North", "Idle"): 0,
        ("South", "Mill"): 10,
    }
    assert providers.loc["North", "Mill"].to_dict() == pytest.approx(
        {"payment_eur": 6.5, "accepted_kwh": 130, "offered_kwh": 200, "days_activated": 2}
        | {"bid_accepted_kwh": 130, "bid_offered_kwh": 200, "paid_eur": 0, "unsettled_kwh": 30}
    )
    assert store.asset_totals().set_index("name").loss_of_life_hours.to_dict() == {"L2": 22, "L1": 10, "L3": 3}
    assert store.asset_totals("North", DAY).set_index("name").aging_cost_eur.to_dict() == {"L2": 1.6, "L1": 0.8}


def test_totals_come_from_the_cache_that_sealing_left(store, tmp_path):
    copy = Store(shutil.copytree(store.home, tmp_path / "copy", ignore=shutil.ignore_patterns("*.duckdb")))
    assert len(copy.asset_totals()) == 3 and len(copy.provider_totals()) == 4


def test_runs_and_show(store, lfm):
    approved = store.current_run("North", DAY)
    _, out, _ = lfm("runs", "--area", "North", "--limit", 2)
    assert [approved.run_id in line and "approved" in line for line in out.splitlines()] == [False, False, True, False]
    assert len(json.loads(lfm("runs", "--json", "--date", DAY)[1])["runs"]) == 4
    code, out, _ = lfm("show", approved.run_id)
    assert code == 0 and out.startswith("North, 2026-03-02: CLEARED") and "30.0 kWh for 1.50 EUR" in out
    assert json.loads(lfm("show", approved.run_id, "--json")[1])["payments_eur"] == 1.5
    assert lfm("show", "nothing")[0] == 1
    assert lfm("runs", "--status", "good")[0] == 2


def test_sql_prints_text_as_text_and_numbers_as_numbers(store, lfm):
    query = "SELECT provider, step, price_eur_per_mwh AS price, date, sum(step) OVER () AS s"
    query += " FROM dispatch JOIN runs USING (run_id) WHERE price < 0 AND current"
    assert list(csv.reader(io.StringIO(lfm("sql", query, "--csv")[1]))) == [
        ["provider", "step", "price", "date", "s"],
        [f"'{HOSTILE}", "18", "-20.0", "2026-03-01", "18"],
    ]
    assert json.loads(lfm("sql", query, "--json")[1])["rows"] == [
        {"provider": HOSTILE, "step": 18, "price": -20, "date": "2026-03-01", "s": 18}
    ]
    table = lfm("sql", query)[1]
    assert "[bold]" in table and "\x1b" not in table
    assert "dlmp" in lfm("sql", "SHOW TABLES")[1]
    assert lfm("sql", "SELECT INTERVAL 90 SECOND AS took", "--csv")[1].strip().endswith("0:01:30")
    assert lfm("sql", "SELECT FROM WHERE")[0] == lfm("sql", "SELECT 'infinity'::TIMESTAMP")[0] == 1


def test_csv_files_keep_formulas_as_text(tmp_path):
    names = ["=1+1", "-2", "\t@x", 'Süd, "Ost"\n', None]
    times = pd.date_range("2026-10-25 02:00+02:00", periods=5, freq="h").tz_convert("Europe/Berlin")
    frame = pd.DataFrame({"+name": names, "kind": pd.Categorical(names), "time": times, "eur": [-1.5, 0, 1, 2, None]})
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        name, kind, time, eur = zip(*csv.reader(file), strict=True)
    assert name == ("'+name", "'=1+1", "'-2", "'\t@x", names[3], "") and kind[1:] == name[1:]
    assert time[1:3] == ("2026-10-25T02:00:00+02:00", "2026-10-25T02:00:00+01:00")
    assert (eur[1], eur[5]) == ("-1.5", "")


@pytest.mark.parametrize(
    ("column", "written"),
    [
        (pd.Series(["", None, 'a "b"', "c\nd", "\ud800"]), ["", "", 'a "b"', "c\nd", "?"]),
        (pd.Series([None, None]), ["", ""]),
        (pd.Series([1, None], dtype="Int64"), ["1", ""]),
        (pd.Series([0.1 + 0.2, -50.0, float("nan")]), ["0.30000000000000004", "-50", ""]),
        (pd.Series([True, False]), ["True", "False"]),
        (pd.Series([1, True, [1, 2], "-1"]), ["1", "True", "[1, 2]", "'-1"]),
        (pd.Series(pd.to_datetime(["2026-01-01T00:00Z", None])), ["2026-01-01T00:00:00+00:00", ""]),
    ],
)
def test_csv_keeps_every_row_of_every_type(column, written):
    assert list(csv.reader(io.StringIO(csv_text(column.to_frame("a"))))) == [["a"], *([cell] for cell in written)]
