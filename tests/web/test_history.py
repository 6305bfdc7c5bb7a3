import datetime as dt
import io
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from lfm import Store
from tests.report.days import DAY, altered
from tests.report.pages import Page, amount
from tests.store.making import add_run, offer
from tests.web.conftest import client_of

NEXT = DAY + dt.timedelta(days=1)


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Each run's payment in EUR is a power of two, so a total tells which runs it counted."""
    store = Store(tmp_path_factory.mktemp("history"))

    def run(eur, area, date, **options):
        return add_run(store, area, date, offers=[offer(price=10 * eur)], **options)

    store.approve(run(1, "North", DAY).run_id)
    run(2, "North", DAY)
    run(4, "North", NEXT)
    run(8, "North", NEXT)
    run(16, "North", NEXT, study=True)
    run(32, "South", DAY, status="cleared_with_violations")
    run(64, "South", NEXT, status="failed")
    return client_of(store)


@pytest.mark.parametrize(
    ("query", "listed", "counted"),
    [
        ("", 127, [33, 8]),
        ("area=&from=&to=&status=", 127, [33, 8]),
        ("area=North", 31, [1, 8]),
        (f"from={NEXT}", 92, [8]),
        (f"to={DAY}&area=South", 32, [32]),
        ("status=failed", 64, [33, 8]),
    ],
)
def test_filters_narrow_the_list_and_only_current_runs_count(year, query, listed, counted):
    page = Page(year.get(f"/history?{query}").text)
    assert sum(amount(row[6]) for row in page.tables["runs"]) == listed
    assert sum(run["payments_eur"] for run in year.get(f"/api/runs?{query}").json()["runs"]) == listed
    assert page.series("Cost")["Cost"] == counted and f"Cost {sum(counted)}.00 EUR" in page.text
    assert sum(amount(row[-2]) for row in page.tables["Volume and pay"]) == sum(counted)
    assert pd.read_csv(io.StringIO(year.get(f"/history/providers.csv?{query}").text)).payment_eur.sum() == sum(counted)


def test_lists_come_in_pages(year, monkeypatch):
    monkeypatch.setattr("lfm.web.history.PAGE_ROWS", 3)
    first = Page(year.get("/history?area=North").text)
    second = Page(year.get("/history" + next(link for link in first.links if "page=2" in link)).text)
    assert sorted(amount(row[6]) for page in (first, second) for row in page.tables["runs"]) == [1, 2, 4, 8, 16]
    answer = year.get("/api/runs?offset=5&limit=1").json()
    assert (answer["total"], [run["payments_eur"] for run in answer["runs"]]) == (7, [2])


def test_a_filter_that_matches_nothing_or_is_wrong_says_so(year):
    assert "No run matches" in year.get("/history?area=West").text
    for path in ("/history?from=yesterday", "/history?status=fine", "/history?page=0", "/?date=0001-01-01"):
        answer = year.get(path)
        assert answer.status_code == 422 and "is not right" in answer.text
    assert year.get("/api/runs?from=yesterday").json()["detail"].startswith("from: ")


def test_loss_of_life_is_that_of_the_current_run(client, days):
    with days.open("stress") as view:
        states = view.table("asset_states").query("stage == 'validated'")
    most_hours = states.groupby(["element", "element_index"]).faa.sum().max()
    rows = Page(client.get("/history?area=cigre-stress").text).tables["Accumulated loss of life"]
    assert amount(rows[0][3]) == pytest.approx(most_hours, rel=0.005)
    top = client.get("/api/assets?area=cigre-stress&limit=1").json()["rows"][0]
    assert top["loss_of_life_hours"] == pytest.approx(most_hours)


def test_no_read_fails_while_runs_are_written(days, store):
    def write():
        for number in range(6):
            altered(days, "stress", Store(store.home), area=f"area {number % 2}")

    client, seen = client_of(store), set()
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        while not writing.done():
            runs = client.get("/api/runs").json()["runs"]
            assert all(run["status"] == "cleared_with_violations" for run in runs)
            for path in ("/", "/history", "/metrics", *(f"/runs/{run['run_id']}/offers" for run in runs[:1])):
                assert client.get(path).status_code == 200
            seen.add(len(runs))
        writing.result()
    assert len(seen) > 1 and client.get("/api/runs").json()["total"] == 6
