"""The flows against a real Prefect server. They are in one file so that they share it."""

import datetime as dt
import logging
import os
import time
from itertools import pairwise
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from prefect import get_client
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.blocks.system import Secret
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter, LogFilter
from prefect.flow_engine import run_flow
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Scheduled

from flows import daily as daily_module
from flows import day_ahead as day_ahead_module
from flows.daily import DayNotCleared, daily
from flows.day_ahead import NotCleared, day_ahead
from flows.preview import NeedsNotPublished, preview
from flows.service.prefect_session import drain, prefect_session
from lfm import run_day
from lfm.errors import ComputationFailed
from lfm.inputs.area import read_area
from lfm.pipeline import stages
from lfm.summary import STAGES
from lfm.workday import timetable
from lfm.workday.verdict import verdict_of
from tests.flows.helpers import (
    OFFERS,
    SECRET_PATH,
    TOMORROW,
    VIOLATED,
    ZONE,
    kinds,
    stored_bytes,
    web_server,
    write_area,
)
from tests.inputs import town
from tests.inputs.test_feeds import NO_DATA, TOKEN, document, series

PRICES_XML = document(series({1: 50}))


@pytest.fixture(scope="module", autouse=True)
def client():
    with temporary_settings({PREFECT_API_URL: None}), prefect_session(), get_client(sync_client=True) as client:
        yield client


def task_runs(client, flow_run_id, count):
    """The server records them a moment after the flow has returned."""
    drain()
    for _ in range(600):
        runs = client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [flow_run_id]}))
        if len(runs) >= count and all(run.state.is_final() for run in runs):
            break
        time.sleep(0.1)
    return sorted(runs, key=lambda run: run.start_time)


def artifacts(client, flow_run_id):
    found = client.read_artifacts(artifact_filter=ArtifactFilter(flow_run_id={"any_": [flow_run_id]}))
    return [artifact.data for artifact in found if artifact.type == "markdown"]


def logs(client, flow_run_id):
    drain()
    return "\n".join(log.message for log in client.read_logs(LogFilter(flow_run_id={"any_": [flow_run_id]})))


def clear(area, store):
    state = day_ahead(str(area), home=str(store.home), return_state=True)
    return state, state.state_details.flow_run_id


def test_the_seven_tasks_run_in_order_and_the_summary_is_an_artifact(client, store, tmp_path):
    state, flow_run_id = clear(write_area(tmp_path, "<b>[Süd](x)`"), store)
    summary, runs = state.result(), task_runs(client, flow_run_id, 7)
    assert [(run.name.split("-")[0], run.state_name) for run in runs] == [(name, "Completed") for name in STAGES]
    assert all(before.end_time <= after.start_time for before, after in pairwise(runs))
    assert client.read_flow_run(flow_run_id).state.is_completed()
    [markdown] = artifacts(client, flow_run_id)
    assert markdown.startswith("## `` <b>[Süd](x)` `` on 2026-07-08: cleared")
    assert f"{summary.payments_eur:,.2f} EUR" in markdown
    noted = store.sql("SELECT prefect_flow_run_id, prefect_url FROM runs").iloc[0]
    assert noted.prefect_flow_run_id == str(flow_run_id) and noted.isna().prefect_url  # this server has no pages


def test_the_server_knows_which_task_takes_whose_value(client, store, tmp_path):
    _, flow_run_id = clear(write_area(tmp_path), store)
    runs = task_runs(client, flow_run_id, 7)
    names = {run.id: run.name.split("-")[0] for run in runs}
    taken = {names[run.id]: {names[edge.id] for edges in run.task_inputs.values() for edge in edges} for run in runs}
    assert taken == {
        "ingest": set(),
        "baseline": {"ingest"},
        "sensitivities": {"baseline"},
        "aging": {"baseline"},
        "clearing": {"baseline", "sensitivities", "aging"},
        "validation": {"baseline", "aging", "clearing"},
        "reporting": {"validation"},
    }


def test_a_rejected_run_fails_the_flow_run_at_once(client, store, tmp_path):
    state, flow_run_id = clear(write_area(tmp_path, prices="hour,price_eur_per_mwh\n0,1\n"), store)
    with pytest.raises(NotCleared) as stopped:
        state.result()
    assert stopped.value.summary.status == store.runs()[0].summary.status == "rejected"
    recorded = client.read_flow_run(flow_run_id).state
    assert recorded.is_failed() and "prices.csv" in recorded.message
    assert [(run.state_name, run.run_count) for run in task_runs(client, flow_run_id, 1)] == [("Failed", 1)]
    assert "prices.csv" in artifacts(client, flow_run_id)[0]
    said = logs(client, flow_run_id)
    assert "prices.csv" in said and "Traceback" not in said


@pytest.fixture
def feed(monkeypatch):
    monkeypatch.delenv("ENTSOE_API_TOKEN", raising=False)
    monkeypatch.setattr(day_ahead_module.ingest, "retry_delay_seconds", 0)
    Secret(value=TOKEN).save("entsoe-api-token", overwrite=True)
    with web_server() as server:
        yield server


def fed_area(folder, feed):
    area = town.write_area(folder, f'[prices]\nzone = "DE-LU"\n[feeds]\nentsoe_url = "{feed.url}"\n')
    area.write_text(area.read_text().replace("prices.csv", "entsoe"))
    return area


@pytest.mark.parametrize(
    ("answers", "status"),
    [
        ([(503, ""), (429, ""), (200, PRICES_XML)], "cleared"),
        ([(503, "")] * 4, "failed"),
        ([(401, f"no such token {TOKEN}")], "rejected"),
        ([(200, NO_DATA)], "failed"),
    ],
)
def test_ingest_retries_only_passing_faults_and_keeps_the_token(client, store, tmp_path, feed, caplog, answers, status):
    feed.answers += answers
    with caplog.at_level(logging.DEBUG):
        _, flow_run_id = clear(fed_area(tmp_path, feed), store)
    assert [run.summary.status for run in store.runs()] == [status]
    assert len(feed.paths) == task_runs(client, flow_run_id, 1)[0].run_count == len(answers)
    assert all(f"securityToken={TOKEN}" in path for path in feed.paths)
    recorded = client.read_flow_run(flow_run_id).model_dump_json() + logs(client, flow_run_id)
    assert TOKEN not in recorded + caplog.text + artifacts(client, flow_run_id)[0]
    assert TOKEN.encode() not in stored_bytes(store.home)


@pytest.fixture
def while_waiting(monkeypatch):
    """Each time `daily` sleeps, the next of these happens instead. After the last, the deadline has come."""
    events, clock = [], SimpleNamespace(now=None)

    def sleep(_):
        assert clock.now is None, "it waits past its deadline"
        if events:
            events.pop(0)()
        else:
            clock.now = dt.datetime.combine(TOMORROW - timetable.DAY, dt.time(23), ZoneInfo(ZONE))

    monkeypatch.setattr(daily_module, "time", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(daily_module, "now", lambda: clock.now or timetable.now())
    monkeypatch.setattr("flows.attempts._SETTLED_SECONDS", 0.01)
    return events


def nothing():
    pass


def statuses(store):
    return [run.summary.status for run in reversed(store.runs())]


def test_a_late_flow_run_clears_the_day_after_its_scheduled_time(client, store, tmp_path, webhook):
    area = town.write_area(tmp_path, VIOLATED)  # in Berlin, where it is already the 4th; default_date is in July
    scheduled = dt.datetime(2026, 2, 3, 23, 30, tzinfo=dt.UTC)
    given = {"area_file": str(area), "home": str(store.home)}
    flow_run = client.create_flow_run(daily, parameters=given, state=Scheduled(scheduled_time=scheduled))
    summary = run_flow(daily, flow_run, given)
    assert summary.date == dt.date(2026, 2, 5)
    assert summary.run_id in artifacts(client, flow_run.id)[0]
    assert [(alert["kind"], alert["run_id"]) for alert in webhook.took] == [("violations", summary.run_id)]

    again = client.create_flow_run(daily, parameters=given, state=Scheduled(scheduled_time=scheduled))
    assert run_flow(daily, again, given).run_id == summary.run_id
    assert len(store.runs()) == len(webhook.took) == 1


def test_a_bad_file_of_measured_loads_does_not_hold_up_tomorrow(store, tmp_path, caplog):
    area, yesterday = write_area(tmp_path), TOMORROW - dt.timedelta(days=2)
    area.write_text(area.read_text().replace("[inputs]", '[inputs]\nmeasured = "{date}.csv"'))
    run_day(area, yesterday, home=store.home)
    (measured := tmp_path / f"{yesterday}.csv").write_text("nonsense")
    os.utime(measured, (0, 0))
    assert daily(str(area), home=str(store.home)).cleared
    assert f"The measured loads of {yesterday} were not stored" in caplog.text


def test_late_inputs_are_waited_for_in_silence(store, tmp_path, webhook, while_waiting):
    area, offers = write_area(tmp_path, offers=None), tmp_path / "offers.csv"
    while_waiting += [nothing, offers.touch, lambda: offers.write_text(OFFERS)]
    assert daily(str(area), home=str(store.home)).date == TOMORROW
    assert statuses(store) == ["cleared"] and not webhook.took and not while_waiting


def test_unpublished_prices_are_waited_for(store, tmp_path, webhook, feed, while_waiting, monkeypatch):
    monkeypatch.setattr(daily_module, "now", lambda: dt.datetime(2026, 7, 7, 12, 30, tzinfo=dt.UTC))
    feed.answers += [(200, NO_DATA), (503, ""), (200, PRICES_XML), (200, PRICES_XML)]
    while_waiting += [nothing, nothing]
    daily(str(fed_area(tmp_path, feed)), town.DATE, str(store.home))
    assert statuses(store) == ["cleared"] and not webhook.took


@pytest.mark.parametrize("name", ["prices.csv", "area.toml"])
def test_corrected_inputs_clear_the_day_without_a_flood(store, tmp_path, webhook, while_waiting, name):
    area, file = write_area(tmp_path, offers=None), tmp_path / name
    right = file.read_text()

    def spoil():
        (tmp_path / "offers.csv").write_text(OFFERS)
        file.write_text("hour,price_eur_per_mwh\n0,1\n")

    while_waiting += [spoil, nothing, lambda: file.write_text("still wrong"), lambda: file.write_text(right)]
    assert daily(str(area), home=str(store.home)).date == TOMORROW
    assert statuses(store) == ["rejected", "cleared"]
    assert kinds(webhook) == ["rejected", "recovered"] and name in webhook.took[0]["text"]


def test_inputs_that_never_come_are_stored_once_and_named(store, tmp_path, webhook, while_waiting):
    while_waiting += [nothing, nothing]
    with pytest.raises(DayNotCleared):
        daily(str(write_area(tmp_path, offers=None)), home=str(store.home))
    assert statuses(store) == ["rejected"]
    assert kinds(webhook) == ["rejected", "deadline"] and "Missing inputs: offers.csv" in webhook.took[1]["text"]


def test_after_the_deadline_only_inputs_that_can_clear_are_run_again(store, tmp_path, webhook):
    area = str(write_area(tmp_path, deadline="07:00:00", offers=None))
    for _ in range(2):
        with pytest.raises(DayNotCleared, match=r"missing: offers\.csv"):
            daily(area, home=str(store.home))
    (tmp_path / "offers.csv").write_text(OFFERS)
    daily(area, home=str(store.home))
    assert statuses(store) == ["rejected", "cleared"] and kinds(webhook) == ["rejected", "deadline", "recovered"]


def test_a_failed_run_is_tried_again_only_with_other_inputs(store, tmp_path, webhook, while_waiting, monkeypatch):
    def diverge(_):
        raise ComputationFailed("the power flow diverged in step 3")

    monkeypatch.setattr(stages, "baseline", diverge)
    while_waiting += [nothing, lambda: (tmp_path / "offers.csv").write_text(OFFERS.replace("60", "61")), nothing]
    with pytest.raises(DayNotCleared):
        daily(str(write_area(tmp_path)), home=str(store.home))
    assert statuses(store) == ["failed", "failed"]
    assert kinds(webhook) == ["failed", "deadline"] and "step 3" in webhook.took[0]["text"]


def test_a_run_that_hangs_is_stopped_and_frees_its_area(store, tmp_path, webhook, monkeypatch):
    monkeypatch.setattr(daily_module, "_OTHER_STAGES_SECONDS", 1)
    monkeypatch.setattr("lfm.pipeline.jobs.gather_sources", lambda *_: time.sleep(600))
    with pytest.raises(TimeoutError):
        daily(str(write_area(tmp_path, more="[clearing]\ntime_limit_seconds = 1\n")), home=str(store.home))
    assert statuses(store) == ["failed"] and kinds(webhook) == ["failed"]
    assert not store.area_lock("town").is_locked


def test_an_area_file_that_was_never_readable_alerts(store, tmp_path, webhook):
    (area := tmp_path / "north.toml").write_text("name = ")
    with pytest.raises(DayNotCleared):
        daily(str(area), home=str(store.home))
    assert statuses(store) == ["rejected"] and kinds(webhook, "north") == ["rejected"]


def test_blocks_get_alerts_and_a_broken_one_loses_nothing(store, tmp_path, caplog):
    with web_server() as server, caplog.at_level(logging.DEBUG):
        message = {"title": "{{subject}}", "message": "{{body}}"}
        for name in ("down", "ops"):
            block = CustomWebhookNotificationBlock(name=name, url=server.url + SECRET_PATH, json_data=message)
            block.save(name, overwrite=True)
        server.answers.append((500, ""))
        blocks = '[alerts]\nblocks = ["custom-webhook/down", "slack-webhook/none", "nonsense", "custom-webhook/ops"]\n'
        area = write_area(tmp_path, more=VIOLATED + blocks)
        summary = daily(str(area), home=str(store.home))
    assert store.current_run(read_area(area).settings.name, TOMORROW).run_id == summary.run_id
    [alert] = server.took
    assert "violations remain" in alert["title"] and summary.run_id in alert["message"]
    assert "HTTP 500" in caplog.text and "no such block" in caplog.text and SECRET_PATH not in caplog.text


def test_the_deadline_check_clears_again_once_the_files_have_changed(store, tmp_path, webhook):
    offers = OFFERS + "19,Mill,1,50,70\n"
    area = write_area(tmp_path / "area", offers=offers.replace("Acme,1", "Acme,7"))
    first = run_day(area, TOMORROW, home=store.home)
    for mended in (False, True, True):
        if mended:
            area.with_name("offers.csv").write_text(offers)
        daily_module.deadline_check(str(area), str(store.home))
        assert len(store.runs()) == 1 + mended
    # The gate had closed, so the change is told of and does not count.
    second = store.current_run("town", TOMORROW).summary
    assert first.assessment.faulty_providers == second.assessment.faulty_providers == ("Acme",)
    assert "Check the offers: offers.csv changed after gate closure." in [n.text for n in verdict_of(second).notices]


def test_the_preview_publishes_what_is_new_and_its_failure_stops_no_run(store, tmp_path, webhook, monkeypatch):
    monkeypatch.setattr("flows.preview.now", lambda: timetable.now() + dt.timedelta(minutes=1))  # files are still
    area = write_area(tmp_path, run_at="20:00:00", more=VIOLATED + '[market]\nneeds_at = "06:00"\n', load_p=None)
    forecast, sound = tmp_path / "load_p.csv", town.csv(town.hourly(town.LOAD_MW))

    def publications():
        preview(str(area), home=str(store.home))
        return len(list(store.home.glob("needs/*/*/*.json")))

    assert publications() == 0
    forecast.write_text(sound)
    assert [publications(), publications()] == [1, 1] and not webhook.took
    forecast.write_text(sound.replace("1.2,", "much,", 1))
    with pytest.raises(NeedsNotPublished):
        publications()
    assert kinds(webhook) == ["needs"] and "load_p.csv" in webhook.took[0]["text"] and not store.runs()
    forecast.write_text(sound.replace("1.2,", "1.3,", 1))
    assert publications() == 2 and run_day(area, TOMORROW, home=store.home).cleared
