import datetime as dt

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.report.days import DAY, EVE
from tests.report.pages import Page
from tests.store.making import add_run, offer, start
from tests.web.conftest import client_of, scheduled


def states(client):
    return {area["area"]: area for area in client.get("/api/areas").json()}


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_an_empty_store_says_what_to_do_and_is_not_created(store):
    client = client_of(store)
    assert all("lfm run" in Page(client.get(path).text).text for path in ("/", "/history"))
    assert client.get("/api/runs").json() == {"total": 0, "runs": []}
    assert client.get("/healthz").json() == {"status": "ok"}
    assert not store.home.exists()


def test_each_area_shows_tomorrow_with_the_urgent_ones_first(client, days):
    found = states(client)
    assert {name: area["state"] for name, area in found.items()} == {
        "autumn": "missing",
        "cigre-stress": "cleared_with_violations",
        "idle": "cleared_with_violations",
        "rejected": "rejected",
        "cigre": "cleared",
    }
    assert list(found)[-1] == "cigre" and found["cigre-stress"]["run"]["run_id"] == days.ids["stress"]
    text = Page(client.get("/").text).text
    cost_eur = sum(days.summary(name).payments_eur for name in ("base", "stress", "idle"))
    assert "Cleared and safe 1 of 5" in text and f"Cost {cost_eur:,.2f} EUR" in text
    assert "Run missing" in text and "hour 7 (07:00) is missing" in text


@pytest.mark.parametrize(("hours", "tone", "overdue"), [(0, "neutral", False), (2, "warning", False), (5, "bad", True)])
def test_a_scheduled_area_without_a_run_grows_urgent_by_its_local_deadline(store, hours, tone, overdue):
    client = client_of(store, EVE + dt.timedelta(hours=hours), areas=[scheduled("North")])
    north = states(client)["North"]
    assert (north["state"], north["overdue"], north["deadline"]) == ("missing", overdue, "17:00:00")
    page = client.get("/").text
    assert f'class="area {tone}"' in page and ("17:00" if hours else "14:00") in page
    assert metrics(client)["lfm_tomorrow_overdue", "North"] == overdue


def test_tomorrow_is_each_areas_own(store):
    areas = [scheduled("East", "Pacific/Auckland"), scheduled("West", "America/Los_Angeles")]
    found = states(client_of(store, dt.datetime(2026, 7, 14, 13, tzinfo=dt.UTC), areas=areas))
    assert (found["East"]["date"], found["West"]["date"]) == ("2026-07-16", "2026-07-15")


def test_a_study_does_not_clear_the_day(store):
    add_run(store, date=DAY, study=True)
    assert states(client_of(store))["North"]["state"] == "missing"


def test_a_later_run_does_not_hide_the_one_that_counts(store):
    first = add_run(store, date=DAY)
    add_run(store, date=DAY, status="failed")
    north = states(client_of(store))["North"]
    assert (north["state"], north["run"]["run_id"]) == ("cleared", first.run_id)
    assert "A later run" in north["attention"][0] and "failed" in north["attention"][0]


def test_a_run_under_way_shows_as_running_and_as_failed_once_it_dies(store):
    client = client_of(store)
    writer, _ = start(store, date=DAY)
    run_id = writer.run_id
    assert states(client)["North"]["state"] == "running"
    del writer
    assert states(client)["North"]["state"] == "failed"
    assert "cut short" in Page(client.get(f"/runs/{run_id}").text).text
    assert client.get(f"/runs/{run_id}/audit").status_code == client.get(f"/api/runs/{run_id}").status_code == 200


def test_a_miss_stays_in_view_after_midnight(store):
    add_run(store, date=DAY - dt.timedelta(days=2))
    assert states(client_of(store, areas=[scheduled("North")]))["North"]["attention"] == ["Today: run missing."]


def test_metrics_give_no_figures_for_a_day_that_is_not_cleared(store):
    name = 'North "A"\\'
    add_run(store, name, DAY, offers=[offer(accepted_kw=200, price=40)])
    add_run(store, "South", DAY, status="rejected")
    found = metrics(client_of(store))
    assert (found["lfm_tomorrow_safe", name], found["lfm_tomorrow_payments_eur", name]) == (1, 8)
    assert (found["lfm_tomorrow_cleared", "South"], found["lfm_runs_total", "South", "rejected"]) == (0, 1)
    assert ("lfm_tomorrow_payments_eur", "South") not in found
